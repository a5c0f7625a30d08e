"""Advances cells together, chunk by chunk. Everything but the arithmetic happens here, between chunks."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lattice import _limits as limits
from lattice.analysis._response import TOLERANCE, ResponseTracker
from lattice.backends._choice import Compute, stepper_class
from lattice.backends._program import evaluate, program_for
from lattice.backends._stepper import Chunk, Job
from lattice.engine import _coefficients as coefficients
from lattice.engine._setup import Setup
from lattice.engine._step_size import delay_range, link_delays

Progress = Callable[[float], None]
"""Told now and then which share of the work is done."""

_LONGEST_CHUNK = 20_000
_WATCH_EVERY = 32  # of the model's usual steps
# A cell is calm when its nodes are this near to rest, in the output's unit: on average a quarter of what counts as a
# response, summed over all variables; and each so near that the dynamics are linear and the stable rest state holds it.
_CALM_MEAN, _CALM_GREATEST = TOLERANCE / 4, 20 * TOLERANCE


@dataclass(frozen=True)
class Recording:
    variables: tuple[str, ...] = ()
    nodes: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    every: int = 0  # 0: not even the mean output is kept

    def frame_numbers(self, start: int, end: int) -> range:
        """Frame k is the state after k * every steps. A continued run does not repeat the frame that it starts on."""
        return range(start // self.every + (start > 0), end // self.every + 1) if self.every else range(0)

    def size(self, steps: int, dtype: np.dtype) -> int:
        """Bytes for one cell."""
        return len(self.frame_numbers(0, steps)) * (len(self.variables) * len(self.nodes) * dtype.itemsize + 16)


@dataclass
class Snapshot:
    """All that is needed to go on."""

    state: np.ndarray  # [cell, variable, node]
    step: int = 0
    spikes: np.ndarray | None = None
    history: np.ndarray | None = None  # if None, the past was like the present
    tracker: ResponseTracker | None = None


@dataclass
class Frames:
    recording: Recording
    numbers: range
    values: np.ndarray  # [variable, cell, frame, node]
    means: np.ndarray  # [cell, frame]


class Batch:
    """The cells must share `batch_key`. `rests` has each cell's rest state; resets and `watch` need them.

    With `watch`, the distance from rest is followed, and a cell that has safely come back stops.
    """

    def __init__(
        self,
        setups: Sequence[Setup],
        compute: Compute,
        start: Snapshot,
        recording: Recording = Recording(),
        rests: Sequence[np.ndarray | None] = (),
        watch: bool = False,
    ) -> None:
        self.setups, self.recording, self.rests, self.watch = setups, recording, rests, watch
        first, cells = setups[0], len(setups)
        self.program = program_for(replace(first.recipe, recorded=recording.variables))
        low, high = first.model._range("output")
        delays = link_delays(first)
        job = Job(
            program=self.program,
            network=first.network,
            cells=cells,
            dtype=compute.dtype,
            threads=compute.cores,
            recorded_nodes=recording.nodes,
            link_delays=delays,
            slots=max(map(history_slots, setups)) if self.program.memories else 1,
            noise_keys=np.array([setup.noise_key if setup.placed["noise"] else 0 for setup in setups], np.uint64),
            noise_holds=np.array([[noise.steps[0] for noise in setup.placed["noise"]] for setup in setups], np.int64),
            scales=(high - low) / first.model._spans(),
            with_reference=watch,
        )
        self.stepper = stepper_class(compute.chosen)(job)
        self.step = start.step
        self.running = np.arange(cells)
        self.diverged_after = np.full(cells, -1)  # the last step at which a diverged cell was seen to be finite
        self.surveys = np.zeros((cells, 4))
        self._events = np.unique(np.concatenate([setup.events for setup in setups]))
        self._load(start)
        if watch:
            self._prepare_watch()

    def advance(self, steps: int, progress: Progress | None = None, longest_chunk: int = _LONGEST_CHUNK) -> Frames:
        job, start, end = self.stepper.job, self.step, self.step + steps
        numbers = self.recording.frame_numbers(start, end)
        shape = len(self.recording.variables), job.cells, len(numbers), len(self.recording.nodes)
        frames = Frames(self.recording, numbers, np.empty(shape, job.dtype), np.full((job.cells, len(numbers)), np.nan))
        if 0 in numbers:
            frames.means[:, 0] = self.tracker.mean
            for index, values in enumerate(self._first_frame):
                frames.values[index, :, 0] = values[:, self.recording.nodes]
        while self.step < end and self.running.size:
            self._handle_events()
            self._advance_chunk(min(end - self.step, longest_chunk, self._longest_chunk()), frames)
            if progress:
                progress(1 - len(self.running) / job.cells * (end - self.step) / steps)
        return frames

    def snapshot(self) -> Snapshot:
        rows = self.stepper.read(0, self.program.variables + 1)
        history = self.stepper.read_history() if self.program.memories else None
        return Snapshot(rows[:, :-1], self.step, rows[:, -1:], history, self.tracker)

    def _load(self, start: Snapshot) -> None:
        stepper, job = self.stepper, self.stepper.job
        self._parameters = coefficients.stacked([setup.values(self.step) for setup in self.setups])
        known = coefficients.load(stepper, self._parameters)
        with np.errstate(over="ignore"):
            stepper.write(0, start.state)
        if start.spikes is not None:
            stepper.write(self.program.spikes_row, start.spikes)

        clock = self._clock(0)
        known |= {self.program.rows[k]: start.state[:, k] for k in range(self.program.variables)}
        known |= {f"clock{k}_0": clock[:, :1, k] for k in range(self.program.schedules)}
        known |= {f"draw{k}": 0.0 for k in range(self.program.channels)}
        scope = evaluate(self.program.start, known)

        def on_nodes(name: str) -> np.ndarray:
            return np.broadcast_to(scope[name], (job.cells, job.nodes))

        self._first_frame = [on_nodes(f"recorded{k}") for k in range(len(self.program.recorded))]
        if start.history is not None:
            stepper.write_history(start.history)
        elif self.program.memories:
            constant = np.zeros((job.cells, 1, *job.history_shape[2:]))
            for memory in range(len(self.program.memories)):
                constant[:, 0, memory, :, 0] = on_nodes(f"memory{memory}")
            stepper.write_history(constant)
        self.tracker = copy.deepcopy(start.tracker) or ResponseTracker.before([s.onset for s in self.setups])
        if start.tracker is None:
            with np.errstate(all="ignore"):
                self.tracker.mean = np.ascontiguousarray(on_nodes("first_output")).mean(axis=1, dtype=float)

    def _prepare_watch(self) -> None:
        self.stepper.write(self.stepper.job.reference_row, np.array(self.rests))
        changing = bool(self.program.schedules or self.program.channels)
        last_events = [setup.events[-1] if setup.events.size and not changing else math.inf for setup in self.setups]
        self._last_event = np.array(last_events)
        self._calm_since = np.full(len(self.setups), math.inf)

    def _handle_events(self) -> None:
        index = np.searchsorted(self._events, self.step)
        if index == len(self._events) or self._events[index] != self.step:
            return
        driven = self.setups[0].driven
        self._parameters |= coefficients.stacked([setup.values(self.step) for setup in self.setups], driven)
        coefficients.load(self.stepper, self._parameters, driven)
        starting = np.flatnonzero(self.tracker.onset == self.step)
        self.tracker.begin(starting)
        for cells in [slice(None)] if len(starting) == len(self.setups) else [slice(c, c + 1) for c in starting]:
            self.stepper.write(self.program.spikes_row, np.zeros((1, 1, 1)), cells)
        for cell, setup in enumerate(self.setups):
            for _, region, steps in setup.placed["reset"]:
                if steps[0] == self.step and (rest := self.rests[cell]) is not None:
                    state = self.stepper.read(0, self.program.variables, slice(cell, cell + 1))
                    state[0][:, region.nodes] = rest[:, region.nodes]
                    self.stepper.write(0, state, slice(cell, cell + 1))

    def _longest_chunk(self) -> int:
        first, job = self.setups[0], self.stepper.job
        effort = len(self.running) * (job.nodes + job.network.weights.nnz // 16 + job.link_delays.size)
        steps = self.stepper.longest_chunk(effort)
        if self.watch:
            interval = max(1, round(_WATCH_EVERY * first.model.dt / first.dt))
            steps = min(steps, interval - self.step % interval)
        coming = np.searchsorted(self._events, self.step, side="right")
        return min(steps, int(self._events[coming]) - self.step) if coming < len(self._events) else steps

    def _clock(self, steps: int) -> np.ndarray:
        clock = np.empty((len(self.setups), 2 * steps + 1, self.program.schedules), self.stepper.job.dtype)
        if self.program.schedules:
            time = (2 * self.step + np.arange(2 * steps + 1)) * (self.setups[0].dt / 2)
            for cell in self.running.tolist():
                for k, placed in enumerate(self.setups[cell].placed["schedule"]):
                    clock[cell, :, k] = placed.input(time)
        return clock

    def _advance_chunk(self, steps: int, frames: Frames) -> None:
        cells, start, every = self.running, self.step, self.recording.every
        chunk = Chunk(cells, start, steps, self._clock(steps), every or 1, frames.values, frames.numbers.start)
        means = self.stepper.advance(chunk)
        self.step += steps
        self.tracker.update(cells, start, means)
        if every:
            first, shown = start // every + 1 - frames.numbers.start, means[:, every - 1 - start % every :: every]
            frames.means[cells, first : first + shown.shape[1]] = shown

        self.surveys[cells] = survey = self.stepper.survey(cells)
        finite = np.isfinite(survey[:, 0]) & np.isfinite(means).all(axis=1)
        self.diverged_after[cells[~finite]] = start
        self.running = cells[finite & ~self._is_back(cells, survey)] if self.watch else cells[finite]

    def _is_back(self, cells: np.ndarray, survey: np.ndarray) -> np.ndarray:
        """Calm for as long as any signal is under way, at the level from before the pulse, with nothing to come."""
        calm = (survey[:, 0] < _CALM_MEAN) & (survey[:, 1] < _CALM_GREATEST) & (self.step >= self._last_event[cells])
        calm &= abs(self.tracker.mean[cells] - self.tracker.level[cells]) < _CALM_MEAN
        self._calm_since[cells] = np.where(calm, np.minimum(self._calm_since[cells], self.step), math.inf)
        return self.step - self._calm_since[cells] >= self.stepper.job.slots - 1


def batch_key(setup: Setup) -> tuple[object, ...]:
    return setup.recipe, id(setup.network), setup.dt


def history_slots(setup: Setup) -> int:
    """Enough for the longest delay, and for the step that is being written."""
    longest = max(delay_range(setup)[1] / setup.dt, link_delays(setup).max(initial=0))
    size = (longest + 3) * len(program_for(setup.recipe).memories) * len(setup.network) * 32
    limits.refuse_above(limits.HISTORY_BYTES, size, "bytes for the delays", "Use shorter delays or a larger dt.")
    return int(longest) + 3


def cells_per_batch(setup: Setup, compute: Compute, recorded_bytes: int = 0) -> int:
    program = program_for(setup.recipe)
    numbers = len(program.rows) + 3 * program.variables
    if program.memories:
        numbers += 4 * len(program.memories) * history_slots(setup)
    size = numbers * len(setup.network) * compute.dtype.itemsize + recorded_bytes
    return stepper_class(compute.chosen).batch_size(len(setup.network), size)
