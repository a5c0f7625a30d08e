"""One point on its way: where it is, and what its next steps record."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattice import _limits as limits
from lattice._errors import BackendError, DivergenceError, InputError, RunError, warn
from lattice._labelled import Variables
from lattice.backends._budget import DeviceMemoryError
from lattice.backends._choice import Compute
from lattice.engine._batch import Batch
from lattice.engine._choosing import for_work
from lattice.engine._history import warn_of_a_short_past
from lattice.engine._recording import Progress, Recording
from lattice.engine._response import Responses
from lattice.engine._snapshot import Snapshot
from lattice.engine._start import initial_states
from lattice.engine._tracker import response_variables
from lattice.engine.linear._derivatives import spike_thresholds
from lattice.engine.points._points import Points
from lattice.engine.points._setup import Setup
from lattice.engine.points._triggers import UNTIL
from lattice.engine.rest._rest import Rests, Verdict, find_rests
from lattice.engine.results._dataset import run_dataset, stop_variable
from lattice.engine.results._warnings import REST_NOT_FOUND, STARTS_BEYOND, STEP_TOO_LARGE, warn_of
from lattice.inputs._crossing import Crossing, direction_of, level_of
from lattice.networks._places import shown_place
from lattice.program import _names as names

if TYPE_CHECKING:
    import xarray as xr

# Steps. A divergence is found in two rounds, since a look after every step of a long chunk would be slow.
_NARROWING_CHUNKS = (100, 1)


class _Paused(NamedTuple):
    """A batch that has come to a halt, and can go on."""

    batch: Batch
    responses: Responses | None
    backend: str  # which "auto" may give up later


class Run:
    """A setup with a clock. It keeps its stepper for as long as the same is recorded, and nobody edits the state."""

    def __init__(self, setup: Setup, planned_steps: int = 0) -> None:
        """`planned_steps` are those of all pieces, if the run is to be taken in several."""
        self.setup = setup
        self._planned_steps = planned_steps
        self.step = 0
        self.point = Points(setup)
        self._now: Snapshot | Callable[[], Snapshot] | None = None  # a function, while it is still with the stepper
        self._is_disturbed = False
        self._was_unstable = False
        self._rests: Rests | None = None
        self._searched_for_steps = 0.0  # as `find_rests` takes them
        self._paused: _Paused | None = None
        self._picks: dict[Compute, Compute] = {}
        self.has_stopped = False  # at the setup's `until`

    def __getstate__(self) -> dict[str, object]:
        """A stepper cannot be copied or pickled, so its snapshot is."""
        now = self._now() if callable(self._now) else self._now
        return vars(self) | {"_now": now, "_paused": None, "_picks": {}}

    def go_on_from(self, now: Snapshot) -> None:
        self.step = now.step
        self._now = now
        self._is_disturbed = now.is_disturbed
        self._was_unstable = now.was_unstable
        self._paused = None

    def rest(self, compute: Compute, steps: float = math.inf) -> Rests:
        """Searches if need be, at about the cost of so many steps. One that gave up is taken further only in full."""
        is_unfinished = self._rests is not None and self._rests.verdicts[0] == Verdict.NOT_FOUND
        if self._rests is None or (is_unfinished and steps == math.inf > self._searched_for_steps):
            self._rests = find_rests(self.point, compute, steps=steps)
            self._searched_for_steps = steps
        return self._rests

    def present(self, compute: Compute) -> Snapshot:
        if self._now is None:
            self._now = Snapshot(self._first_state(compute))
        elif callable(self._now):
            self._now = self._now()
            self._was_unstable = self._now.was_unstable
        return self._now

    def judging(self, judges_response: bool, compute: Compute) -> "Run":
        """This run, or the same with or without its response. One that was not followed cannot be judged later."""
        if judges_response == self.setup.judges_response:
            return self
        onset = self.setup.onset
        if judges_response and onset is not None and onset < self.step:
            warn("an earlier run had response=False, so the response cannot be judged. Say so for this one too")
            return self
        setup = replace(self.setup, judges_response=judges_response, like=self.setup)
        object.__setattr__(setup, "like", None)
        run = Run(setup)
        run._rests = self._rests
        if self._now is not None:
            run.go_on_from(replace(self.present(compute), tracker=None, twin=None))
        return run

    def waiting_for(self, until: Crossing | None, compute: Compute) -> "Run":
        """This run if it waits for that crossing already, so that a delay goes on; or else one that does."""
        if until is None and self.setup.until is None:
            return self
        setup = replace(self.setup, until=until, like=self.setup)
        object.__setattr__(setup, "like", None)  # or each setup would keep all earlier ones alive
        if not self.has_stopped and _stop_of(setup) == _stop_of(self.setup):
            return self
        now = self.present(compute)
        carried = {row: values for row, values in now.carried.items() if not names.is_row_of(UNTIL, row)}
        run = Run(setup)
        run._rests = self._rests
        run.go_on_from(replace(now, carried=carried))
        return run

    def take_over_from(self, other: "Run") -> None:
        """Go on from the present state of a run with other parameters."""
        now = replace(other.present(Compute()), is_disturbed=True)
        if now.step and (self.setup.dt, self.setup.model.input) != (other.setup.dt, other.setup.model.input):
            raise InputError("cannot change once the simulation has run; make a new one", "model.dt or model.input")
        if now.tracker and now.tracker.onset[0] < now.step and other._rests and other._rests.exist[0]:
            # Without its pulses the simulation would have met the change too.
            now.twin = now.twin or Snapshot(other._rests.states, now.step)
            now.tracker.has_twin[0] = True
            now.tracker.twin_settled_since[0] = np.inf
        if now.history is not None:
            warn_of_a_short_past(now.history, now.step, self.point)
        self.go_on_from(now)
        self._paused = other._paused  # for its stepper alone

    def advance(
        self, steps: int, recording: Recording, compute: Compute, progress: Progress | None, concludes: bool = True
    ) -> "xr.Dataset":
        """Take the steps and return what they record. If this fails or is interrupted, the run stays where it was.

        Unless it `concludes`, the result has no verdicts, for which a value of each node may have to leave the stepper.
        """
        remedy = "Record less often (`every`) or fewer `nodes`, or stream to the disk with `lattice run`."
        limits.refuse_above(limits.RECORDING_BYTES, recording.size(steps, compute.dtype), "bytes", remedy, "record")
        picked = self._picked(compute)
        try:
            return self._advance(steps, recording, picked, progress, concludes)
        except DeviceMemoryError:
            if compute.backend != "auto":
                raise
        self._picks[compute] = picked.on_the_cpu()
        return self._advance(steps, recording, self._picks[compute], progress, concludes)

    def _picked(self, compute: Compute) -> Compute:
        """What "auto" has come to mean holds for the following pieces too."""
        if compute not in self._picks:
            self._picks[compute] = for_work(compute, self.setup, 1)
        return self._picks[compute]

    def _advance(
        self, steps: int, recording: Recording, compute: Compute, progress: Progress | None, concludes: bool
    ) -> "xr.Dataset":
        paused = self._take_paused(recording, compute)
        if paused is None or paused.batch.points is not self.point:
            paused = self._new_batch(recording, compute, steps, paused.batch if paused else None)
        batch, responses, _ = paused
        frames = batch.advance(steps, progress, responses)
        if batch.diverged_after[0] >= 0:
            raise self._divergence(compute, int(batch.diverged_after[0]), batch.step)

        has_stopped = bool(batch.stopped_at[0] >= 0)
        verdicts = self._verdicts(batch, responses) if concludes or has_stopped else {}
        onsets = batch.firings.onsets(0, batch.step)
        result = run_dataset(self.point, compute, frames.up_to(batch.step), 0, verdicts, onsets, self._threshold)
        self._pause(batch, responses)
        self.has_stopped = has_stopped
        return result

    @cached_property
    def _threshold(self) -> float:
        return float(spike_thresholds(self.point)[0])

    def _first_state(self, compute: Compute) -> np.ndarray:
        setup = self.setup
        rests = self.rest(compute) if setup.starts_at_rest else None
        first = initial_states(self.point, rests, compute)
        if first.exist[0]:
            return first.states
        problem = Verdict(first.verdicts[0]).explanation
        if setup.rest_parameters or setup.onset is None:
            raise InputError(f'{problem}. Start from "zero", "random" or given values', "run.initial")
        warn(f"{problem}; the run starts from zero")
        return np.zeros(first.states.shape)

    def _take_paused(self, recording: Recording, compute: Compute) -> _Paused | None:
        """The last batch, if it can serve again. It is given up either way, since a failure would leave it mid-way."""
        paused = self._paused
        self._paused = None
        if paused is None or paused.batch.compute != compute or paused.backend != compute.chosen:
            return None
        before = paused.batch.recording
        if before.variables != recording.variables or not np.array_equal(before.nodes, recording.nodes):
            return None
        paused.batch.recording = recording
        return paused

    def _new_batch(self, recording: Recording, compute: Compute, steps: int, former: Batch | None) -> _Paused:
        setup = self.setup
        start = self.present(compute)
        is_judged = bool(setup.pulses) and setup.judges_response
        if not (is_judged or setup.resets):  # a rest state to start from has served its purpose
            return _Paused(Batch(self.point, compute, start, recording, former=former), None, compute.chosen)
        rests = self.rest(compute, max(steps, self._planned_steps) if setup.only_judges_by_rest else math.inf)
        if setup.resets and not rests.exist[0]:
            raise InputError(f"needs a rest state, but {Verdict(rests.verdicts[0]).explanation}", "reset.0")
        batch = Batch(self.point, compute, start, recording, rests.states, former=former)
        return _Paused(batch, Responses(batch, start, rests) if is_judged else None, compute.chosen)

    def _pause(self, batch: Batch, responses: Responses | None) -> None:
        snapshot = (responses or batch).deferred_snapshot()
        is_disturbed = self._is_disturbed
        was_unstable = self._was_unstable

        def now() -> Snapshot:
            is_unstable = was_unstable or bool(batch.steps_were_unstable()[0])
            return replace(snapshot(), is_disturbed=is_disturbed, was_unstable=is_unstable)

        self.step = batch.step
        self._now = now
        self._paused = _Paused(batch, responses, batch.compute.chosen)

    def _verdicts(self, batch: Batch, responses: Responses | None) -> Variables:
        """The response's length and outcome, and a flag for each reason not to trust the run, which is warned of."""
        verdicts: Variables = {}
        flags = []
        if self._was_unstable or batch.steps_were_unstable()[0]:
            flags.append(STEP_TOO_LARGE)
        if responses and responses.tracker.onset[0] < batch.step:
            rests = self.rest(batch.compute, steps=0)  # which has been searched for
            if rests.exist[0]:
                lengths, outcomes = responses.judged(batch.step)
                verdicts = response_variables((), lengths[0], outcomes[0])
            else:
                verdicts = response_variables((), np.nan, "no-rest")
            if rests.verdicts[0] == Verdict.NOT_FOUND:
                flags.append(REST_NOT_FOUND)
        if self.setup.until is not None:
            verdicts |= stop_variable((), batch.stopped_at[0], self.setup.dt)
            if batch.firings.stayed_beyond()[0]:
                flags.append(STARTS_BEYOND)
        for flag in flags:
            warn_of(flag)
            verdicts[flag] = ((), True, {"units": "1"})
        return verdicts

    def _divergence(self, compute: Compute, last_finite: int, seen_at: int) -> RunError:
        """Run again in ever shorter chunks, to find the first step and place at which a value is not finite."""
        rests = self._rests.states if self._rests else None
        for chunk in _NARROWING_CHUNKS:
            batch = Batch(self.point, compute, self.present(compute), rests=rests)
            batch.advance(last_finite - batch.step)
            while batch.running.size and batch.step < seen_at:
                batch.advance(min(chunk, seen_at - batch.step))
            if batch.running.size:
                return BackendError(
                    f"a value was not finite at t = {seen_at * self.setup.dt:.10g} s, but is finite when the same "
                    f"steps are taken again. The {compute.chosen} back end is not reliable on this machine; try another"
                )
            last_finite = int(batch.diverged_after[0])

        output = batch.stepper.read(batch.program.output_row, 1)[0]
        rows = np.concatenate([batch.snapshot().state[0], output])
        sizes = np.where(np.isfinite(rows), abs(rows), np.inf)
        row, node = np.unravel_index(sizes.argmax(), rows.shape)
        name = (*self.setup.model.variables, "output")[row]
        place = shown_place(self.setup.network.places[node])
        return DivergenceError(
            f"{name} became {rows[row, node]:g} at node {node} ({place}) at t = {batch.step * self.setup.dt:.10g} s. "
            "Try a smaller dt, check the signs and sizes of the parameters, and look for 0/0 in the equations"
        )


def _stop_of(setup: Setup) -> tuple[object, ...] | None:
    """What tells one `until` from another."""
    if setup.stop is None:
        return None
    stated, variable, region, delay = setup.stop.placed_crossing
    return variable, direction_of(stated), level_of(stated), region.nodes.tobytes(), delay
