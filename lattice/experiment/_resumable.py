"""Runs and sweeps that keep their progress on the disk, and go on from it."""

import math
import shutil
import time
import zipfile
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice._errors import InputError, RunError
from lattice.analysis._response import ResponseTracker
from lattice.backends._choice import Compute
from lattice.engine._batch import Progress, Snapshot
from lattice.experiment._plan import Plan
from lattice.io._files import whole_file
from lattice.io._results import FORMAT_VERSION, check_format, open_result, save
from lattice.io._spool import Spool
from lattice.simulation import Simulation

if TYPE_CHECKING:
    import xarray as xr

_PIECE_BYTES = 8_000_000
_PIECE_SECONDS = 1.0  # of work between checkpoints, or more where they are slow to write
_FIRST_PIECE = 20_000_000  # node-steps


class Batches:
    """The finished batches of a sweep, a file each."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def finished(self) -> list["xr.Dataset"]:
        batches = []
        for path in sorted(self._folder.glob("cells-*.nc")):
            with open_result(path) as batch:
                batches.append(batch.load().drop_encoding())
        return batches

    def add(self, batch: "xr.Dataset") -> None:
        save(batch, self._folder / f"cells-{int(batch.cell[0])}.nc")


def run_to_file(plan: Plan, compute: Compute, work: Path, path: Path, progress: Progress) -> None:
    """Advance in pieces. After each, the frames are appended to a spool and the state is saved."""
    simulation, checkpoint = Simulation._of(plan.simulation._setup), work / "checkpoint.npz"
    spool = Spool(work, 0)
    if checkpoint.exists():
        simulation._now, spool.frames = _read_checkpoint(checkpoint)
    total, frame = plan.recording.size(plan.steps, compute.dtype), plan.recording.size(0, compute.dtype)
    _check_room(work, 2 * total - spool.frames * frame)

    longest = max(1, _PIECE_BYTES // frame) * plan.recording.every
    length = max(1, _FIRST_PIECE // (len(simulation.network) + 4000))
    while True:
        done, began = simulation._step, time.monotonic()
        steps = min(length, longest, plan.steps - done)

        def report(share: float, done: int = done, steps: int = steps) -> None:
            progress((done + share * steps) / plan.steps)

        piece = simulation._advance(steps, plan.recording, compute, report)
        spool.append(piece)
        if simulation._step == plan.steps:
            break
        working = time.monotonic() - began
        _write_checkpoint(checkpoint, simulation._present(compute), spool.frames)
        wanted = max(_PIECE_SECONDS, 20 * (time.monotonic() - began - working))
        length = math.ceil(steps * min(4, wanted / max(working, 1e-3)))
    with whole_file(path) as draft:
        spool.finish(piece.assign_attrs(experiment=plan.text(compute)), draft)
        if plan.analyses:
            with open_result(draft) as run:
                found = plan.analysed(run).reindex_like(run).load()
                found = found.drop_vars(found.coords.keys() & run.coords.keys())
            with draft.open("r+b") as file:
                found.drop_encoding().to_netcdf(file, "a", engine="h5netcdf")
    spool.discard()


def _check_room(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if needed > max(free, 10**9):  # for less, trying is quicker than asking
        problem = f"writing this needs {needed / 1e9:,.1f} GB of disk, and {free / 1e9:,.1f} GB are free"
        raise InputError(f"{problem}. Record less often (`every`), or fewer `nodes` or `variables`", "record")


def _write_checkpoint(path: Path, now: Snapshot, frames: int) -> None:
    assert now.tracker is not None
    arrays: dict[str, Any] = {"state": now.state, "step": now.step, "spikes": now.spikes, **asdict(now.tracker)}
    if now.history is not None:
        arrays["history"] = now.history
    with whole_file(path) as draft, draft.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, frames=frames, **arrays)


def _read_checkpoint(path: Path) -> tuple[Snapshot, int]:
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        raise RunError(f"{path} is damaged ({error}); delete {path.parent} to start afresh") from None
    check_format(int(arrays["format_version"]), str(path))
    tracker = ResponseTracker(**{field.name: arrays[field.name] for field in fields(ResponseTracker)})
    now = Snapshot(arrays["state"], int(arrays["step"]), arrays["spikes"], arrays.get("history"), tracker)
    return now, int(arrays["frames"])
