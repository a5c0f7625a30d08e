"""The folder that a run writes to: who may use it, and where unfinished work is kept."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from lattice._errors import InputError
from lattice.analysis._measures import BUILT_IN
from lattice.io.results._results import check_format
from lattice.io.results._whole_files import DRAFT_PREFIX, whole_file

WORK_VERSION = 3
"""The format of unfinished work: its owner, its checkpoint and its finished batches."""

_OUTPUTS = (
    "result.nc",
    "experiment.toml",
    "summary.csv",
    "figure.png",
    "observed.png",
    "observed-contacts.png",
    "movie.mp4",
    "movie.gif",
    "electrodes.edf",
    *(f"{name}.png" for name in BUILT_IN),
)
"""Every file that some experiment writes. Other files in the folder are the user's, and are never touched."""

_UNFINISHED = "unfinished"
_OWNER = "owner.json"  # in the unfinished work: the fingerprint of its plan, and its format
_LOCK = ".lock"
_SOFT_LOCK = ".writer"
_SOFT_LOCK_TIMEOUT = 0.3  # s, for a second attempt: the first only clears the file of a process that has died


class ResultsFolder:
    """Everything is made in `outputs`, and moved to `path` only when all of it is there."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / _UNFINISHED
        self.outputs = self.work / "outputs"
        # The work has this name while it is made or removed, so that under its own it is always whole.
        self._draft = path / f"{DRAFT_PREFIX}{_UNFINISHED}"

    @property
    def has_work(self) -> bool:
        return any(file.is_file() and file.name != _OWNER for file in self.work.rglob("*"))

    def read_owner(self) -> dict[str, str]:
        """What is known of the unfinished work, or nothing if there is none."""
        try:
            return json.loads((self.work / _OWNER).read_text())
        except (OSError, ValueError):
            return {}

    def begin_work(self, fingerprint: str) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)
        (self._draft / self.outputs.name).mkdir(parents=True)
        with whole_file(self._draft / _OWNER) as file:
            file.write_text(json.dumps({"format_version": WORK_VERSION, "fingerprint": fingerprint}))
        self._draft.rename(self.work)

    def resume_work(self) -> None:
        """Clear away the half-written files of the interrupted run."""
        self.outputs.mkdir(exist_ok=True)
        for draft in self.work.rglob(f"{DRAFT_PREFIX}*"):
            draft.unlink()

    def discard_work(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)
        self.work.rename(self._draft)
        shutil.rmtree(self._draft)

    def publish(self) -> list[Path]:
        """Replace the outputs of any earlier experiment by the new ones, and return those."""
        names = sorted(file.name for file in self.outputs.iterdir() if not file.name.startswith(DRAFT_PREFIX))
        for name in _OUTPUTS:
            (self.path / name).unlink(missing_ok=True)
        for name in names:
            try:  # a link leaves the work whole, in case this is interrupted
                os.link(self.outputs / name, self.path / name)
            except OSError:
                with whole_file(self.path / name) as draft:
                    shutil.copyfile(self.outputs / name, draft)
        self.discard_work()
        return [self.path / name for name in names]


@contextmanager
def claim(path: Path, fingerprint: str, overwrite: bool) -> Iterator[ResultsFolder]:
    """Hold the folder for one experiment. Its own unfinished work is kept; anything else is kept safe by refusing."""
    is_new = not os.path.exists(path)
    lock = _make_and_lock(path)
    try:
        folder = ResultsFolder(path)
        _take_over(folder, fingerprint, overwrite)
        yield folder
    finally:
        with suppress(OSError):
            (path / _LOCK).unlink()
        lock.release()
        if is_new:
            with suppress(OSError):  # it goes only if it is empty
                path.rmdir()


def unfinished_fingerprint(path: Path) -> str | None:
    """The fingerprint of the unfinished work in a folder, if there is any."""
    return ResultsFolder(path).read_owner().get("fingerprint")


def _make_and_lock(path: Path) -> BaseFileLock:
    try:
        path.mkdir(parents=True, exist_ok=True)
        return _lock(path)
    except Timeout as busy:
        remedy = f"wait for it, or choose another --out. If none is, delete {busy.lock_file}"
        raise InputError(f"another process is writing here; {remedy}", file=str(path)) from None
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot be used as the folder for results: {reason}", file=str(path)) from None


def _lock(path: Path) -> BaseFileLock:
    """Where the file system has no locks, as on some NFS and Lustre mounts, a file with our process id stands in."""
    lock: BaseFileLock = FileLock(path / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise
    except (OSError, NotImplementedError):
        lock = SoftFileLock(path / _SOFT_LOCK)
        lock.acquire(timeout=_SOFT_LOCK_TIMEOUT)
    return lock


def _take_over(folder: ResultsFolder, fingerprint: str, overwrite: bool) -> None:
    """Resume the unfinished work if it has this fingerprint, and otherwise begin afresh if nothing is in the way."""
    owner = folder.read_owner()
    if owner.get("fingerprint") == fingerprint:
        check_format(owner.get("format_version"), str(folder.work), WORK_VERSION)
        folder.resume_work()
        return

    remedy = "Choose another --out, or pass --overwrite to replace"
    existing = [name for name in _OUTPUTS if (folder.path / name).exists()]
    if existing and not overwrite:
        raise InputError(f"already holds {', '.join(existing)}. {remedy} them", file=str(folder.path))
    if owner and not overwrite:
        problem = "holds unfinished work of another experiment, back end or precision"
        raise InputError(f"{problem}. {remedy} it", file=str(folder.path))

    if owner:
        folder.discard_work()
    elif folder.work.exists():
        raise InputError("was not made by neural-lattice, which needs that name; move it away", file=str(folder.work))
    folder.begin_work(fingerprint)
