"""Generated code, kept on disk so that a second run compiles nothing.

An entry is written whole and carries a checksum of its name and content. It is code that will be run, so each user has
a folder of their own, and nothing is loaded that another could have written. A folder that is read-only or damaged
costs time only.
"""

import hashlib
import os
import stat
import sys
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from logging import getLogger
from pathlib import Path

import platformdirs

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_PRIVATE_FOLDER = 0o700
_PRIVATE_FILE = 0o600


def folder() -> Path:
    """On Windows, whose permissions are not read here, the usual one lies in the user's own profile."""
    top = Path(os.environ.get("LATTICE_CACHE") or platformdirs.user_cache_dir("neural-lattice"))
    return top if sys.platform == "win32" else top / f"user-{os.geteuid()}"


def cached(key: str, make: Callable[[], bytes], compiles: bool = True) -> bytes:
    """The bytes stored for `key`, made and stored if they are not there."""
    path = folder() / hashlib.sha256(_generator_version() + key.encode()).hexdigest()[:32]
    is_safe = not is_open_to_others(path.parent)
    if not is_safe:
        _warn_of_an_open_folder(path.parent)
    elif (content := _read(path)) is not None:
        return content

    if compiles:
        getLogger("lattice").info("Compiling; later runs will reuse the result.")
    content = make()
    if is_safe:
        _write(path, content)
    return content


def is_open_to_others(path: Path) -> bool:
    """Whether it exists, and someone else can write to it."""
    try:
        return _lets_others_write(path.stat())
    except OSError:
        return False


def _lets_others_write(status: os.stat_result) -> bool:
    if sys.platform == "win32":
        return False
    is_others = status.st_uid not in (os.geteuid(), 0)
    is_open_to_a_group = bool(status.st_mode & stat.S_IWGRP) and not _is_own_group(status.st_gid)
    return is_others or is_open_to_a_group or bool(status.st_mode & stat.S_IWOTH)


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of their own, which may write to all that they make."""
    if sys.platform == "win32":
        return False
    import grp
    import pwd

    try:
        group = grp.getgrgid(number)
        user = pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return False
    return group.gr_name == user and set(group.gr_mem) <= {user}


@cache
def _warn_of_an_open_folder(path: Path) -> None:
    problem = f"others can write to {path}, so no code is kept there, and each run compiles afresh"
    warnings.warn(f"{problem}. Delete it, or set LATTICE_CACHE to another folder", stacklevel=2)


def _read(path: Path) -> bytes | None:
    """The open file is looked at too, since whoever can write further up could have swapped the folder meanwhile."""
    with suppress(OSError), path.open("rb") as file:
        checksum = file.read(_CHECKSUM_BYTES)
        content = file.read()
        if checksum == _checksum(path, content) and not _lets_others_write(os.fstat(file.fileno())):
            return content
    return None


def _write(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(_PRIVATE_FOLDER, parents=True, exist_ok=True)
        draft.touch(_PRIVATE_FILE)
        draft.write_bytes(_checksum(path, content) + content)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


@cache
def _generator_version() -> bytes:
    """Changes whenever the code that generates code does."""
    package = Path(__file__).parent
    parts = ("backends", "program", "models", "native", "networks/meshes")
    sources = sorted(source for part in parts for source in (package / part).rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()
