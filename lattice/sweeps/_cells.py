"""Runs cells that share a batch, from their starts to their outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lattice.backends._choice import Compute
from lattice.engine._batch import Batch, Frames, Progress, Recording, Snapshot
from lattice.engine._request import steps_of
from lattice.engine._rest import rest_states
from lattice.engine._setup import Setup
from lattice.engine._start import initial_states, needs_rest
from lattice.engine._step_size import fastest_rates, is_stable


@dataclass(frozen=True)
class Ending:
    """Each array has a value for each cell. `frames` has only the cells that `ran`."""

    status: np.ndarray  # "finished", "no-rest" or "diverged"
    lengths: np.ndarray
    outcomes: np.ndarray
    spiked: np.ndarray  # the share of nodes
    spiked_twice: np.ndarray
    ran: np.ndarray
    frames: Frames | None


@dataclass(frozen=True)
class Cells:
    setups: Sequence[Setup]
    states: Sequence[np.ndarray | None]
    rests: Sequence[np.ndarray | None]

    @classmethod
    def prepared(cls, setups: Sequence[Setup], compute: Compute) -> Self:
        rests = rest_states(setups, compute) if needs_rest(setups[0]) else [None] * len(setups)
        return cls(setups, initial_states(setups, rests, compute), rests)

    def pick(self, cells: Sequence[int] | np.ndarray) -> Self:
        setups, states, rests = ([items[cell] for cell in cells] for items in (self.setups, self.states, self.rests))
        return replace(self, setups=setups, states=states, rests=rests)  # type: ignore[arg-type]

    def run(
        self,
        duration: float,
        compute: Compute,
        recording: Recording = Recording(),  # noqa: B008
        stop_at_rest: bool = False,
        progress: Progress | None = None,
    ) -> Ending:
        first, count = self.setups[0], len(self.setups)
        has_rest = np.array([rest is not None for rest in self.rests])
        can_start = np.array([state is not None for state in self.states])
        if first.placed["reset"] or (first.onset is not None and not recording.every):
            can_start &= has_rest
        # Past the scheme's limit a cell's numbers mean nothing, whether or not they overflow before the end.
        resolved = is_stable(fastest_rates(self.setups), first.dt, first.method)
        status = np.select([~resolved, ~can_start], ["diverged", "no-rest"], "finished")
        ran, frames = np.flatnonzero(status == "finished"), None
        lengths, outcomes, spiked = np.full(count, np.nan), status.astype("U9"), np.zeros((2, count))
        if ran.size:
            cells, steps = self.pick(ran), steps_of(duration, first)
            watch = stop_at_rest and first.onset is not None and not recording.every
            batch = Batch(cells.setups, compute, Snapshot(np.array(cells.states)), recording, cells.rests, watch)
            frames = batch.advance(steps, progress)
            spiked[:, ran] = batch.surveys[:, 2:].T / len(first.network)
            lengths[ran], outcomes[ran] = batch.tracker.judge(steps, first.dt, *spiked[:, ran])
            status[ran[batch.diverged_after >= 0]] = "diverged"
        outcomes[~has_rest], outcomes[status == "diverged"] = "no-rest", "diverged"
        outcomes[status == "no-rest"] = "no-rest"
        lengths[np.isin(outcomes, ("no-rest", "diverged"))] = np.nan
        return Ending(status, lengths, outcomes, spiked[0], spiked[1], ran, frames)
