"""Works through a grid batch by batch, whatever the question that is asked of each cell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError
from lattice.backends._choice import Compute
from lattice.engine._batch import Progress, batch_key, cells_per_batch
from lattice.engine._setup import Setup
from lattice.simulation import Simulation
from lattice.sweeps._grid import Grid

if TYPE_CHECKING:
    import xarray as xr

_MOST_EFFORT = 4e9  # node-steps in a batch: the most that an interruption can cost


class Question(Protocol):
    def recorded_bytes(self, setup: Setup, compute: Compute) -> int:
        """What one cell records while it runs."""

    def answer(self, setups: Sequence[Setup], cells: np.ndarray, compute: Compute, progress: Progress) -> "xr.Dataset":
        """A Dataset along the dimension `cell`, for cells that share a batch."""


class Store(Protocol):
    """Keeps finished batches, so that an interrupted study can go on."""

    def finished(self) -> list["xr.Dataset"]: ...

    def add(self, batch: "xr.Dataset") -> None: ...


@dataclass(frozen=True)
class Study:
    grid: Grid
    question: Question
    summarise: Callable[["xr.Dataset"], "xr.Dataset"] | None = None

    def run(self, compute: Compute, progress: Progress | None = None, store: Store | None = None) -> "xr.Dataset":
        answers = store.finished() if store else []
        done = np.zeros(self.grid.size, bool)
        for answer in answers:
            done[answer.cell.values] = True

        for cells in self._batches(~done, compute):

            def report(share: float, before: int = int(done.sum()), size: int = len(cells)) -> None:
                if progress:
                    progress((before + share * size) / self.grid.size)

            answers.append(self.answer(cells, compute, report))
            if store:
                store.add(answers[-1])
            done[cells] = True
            report(1)
        result = self.grid.assemble(joined(answers), compute)
        return self.summarise(result) if self.summarise else result

    def answer(self, cells: np.ndarray, compute: Compute, progress: Progress = lambda share: None) -> "xr.Dataset":
        setups = {cell: self.grid.setup(cell) for cell in cells}
        groups: dict[Any, list[int]] = {}
        for cell, setup in setups.items():
            groups.setdefault(batch_key(setup), []).append(cell)
        return joined([
            self.question.answer([setups[cell] for cell in group], np.array(group), compute, progress).assign_coords(cell=group)
            for group in groups.values()
        ])

    def _batches(self, wanted: np.ndarray, compute: Compute) -> Iterator[np.ndarray]:
        for group in self.grid.groups():
            cells = group[wanted[group]]
            if cells.size:
                # The ends of the axes have the longest delays.
                size = min(self._batch_size(self.grid.setup(cell), compute) for cell in {group[0], group[-1]})
                yield from np.array_split(cells, -(-len(cells) // size))

    def _batch_size(self, setup: Setup, compute: Compute) -> int:
        size = cells_per_batch(setup, compute, self.question.recorded_bytes(setup, compute))
        effort = max(len(setup.network), 16) * self.grid.duration / setup.dt
        return size if compute.chosen == "cupy" else min(size, max(compute.cores, int(_MOST_EFFORT / effort)))


def base_of(simulation: Simulation) -> Setup:
    if not isinstance(simulation, Simulation):
        raise InputError(f"must be a Simulation, not {check.shown(simulation)}", "simulation")
    return simulation._setup


def joined(parts: Sequence["xr.Dataset"]) -> "xr.Dataset":
    """One Dataset in the order of `cell`. What a part lacks is NaN there, or the empty word."""
    import xarray as xr

    if len(parts) == 1:
        return parts[0]
    words = {name: "" for part in parts for name, array in part.data_vars.items() if array.dtype.kind in "UO"}
    whole = xr.concat(parts, "cell", data_vars="all", coords="minimal", compat="override", join="outer", fill_value=words)
    for name in words:
        whole[name] = whole[name].fillna("").astype(str)
    return whole.sortby("cell")
