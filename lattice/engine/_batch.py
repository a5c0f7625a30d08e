"""Advances points together, chunk by chunk. Everything but the arithmetic happens here, between chunks."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from lattice.backends._choice import Compute
from lattice.backends._stepper import Chunk, Means, Stepper, Survey
from lattice.engine import _coefficients as coefficients
from lattice.engine._firings import Firings
from lattice.engine._first_values import FirstValues
from lattice.engine._history import with_memories, with_slots
from lattice.engine._jobs import job_for
from lattice.engine._recording import NOTHING, Frames, Progress, Recording
from lattice.engine._snapshot import Snapshot
from lattice.engine._timetable import Timetable
from lattice.engine.linear._step_size import STABLE_UP_TO, needs_guard
from lattice.engine.points._points import Points, Values
from lattice.engine.points._triggers import UNTIL
from lattice.program import _names as names

# Steps. A chunk keeps each point's mean output and its schedules' values for every one of them.
_LONGEST_CHUNK = 20_000


class Follower(Protocol):
    """Something that looks at a batch between its chunks."""

    def before_chunk(self) -> float:
        """Returns the most steps that the chunk may have."""

    def after_chunk(self, means: Means) -> None: ...


class Batch:
    """Points on one stepper, at one step.

    rests: [point, variable, node], which resets need.
    watch: whether the survey gives distances from the rests.
    pulses: False leaves the points' timed pulses out, and lets nothing stop them, as twins need.
    former: a batch that has had its day, and differed only in its parameters. Its stepper may serve again.
    """

    def __init__(
        self,
        points: Points,
        compute: Compute,
        start: Snapshot,
        recording: Recording = NOTHING,
        rests: np.ndarray | None = None,
        watch: bool = False,
        pulses: bool = True,
        former: "Batch | None" = None,
    ) -> None:
        self.points = points
        self.compute = compute
        self.recording = recording
        self.step = start.step
        self.timetable = Timetable(points)
        self._rests = rests
        self._has_pulses = pulses

        self.running = np.arange(len(points))
        self.diverged_after = np.full(len(points), -1)  # the last step at which a diverged point was seen to be finite
        self.stopped_at = np.full(len(points), -1)  # the step at which a point has met its `until`
        self.survey = Survey(*np.zeros((len(Survey._fields), len(points))))  # each point's latest

        is_guarded = needs_guard(points)
        self._own_values = _extreme_gains(points) if is_guarded else {}
        if not pulses:
            self._own_values[names.of_trigger(UNTIL, "level")] = np.full((1, 1), names.HUGE)
        self._unpulsed_values = self.timetable.altered_values(self.step)
        job = job_for(points, compute, recording, is_guarded, with_reference=watch)
        self.program = job.program
        if former and former.program is self.program and former.stepper.job.slots == job.slots:
            self.stepper: Stepper = former.stepper
        else:
            self.stepper = compute.stepper(job)
        self.firings = Firings(points, self.stepper, start.firings, self.step)
        self._load(start)

    def advance(self, steps: int, progress: Progress | None = None, follower: Follower | None = None) -> Frames:
        """Take so many steps, or fewer if no point is left running. Returns what was recorded."""
        end = self.step + steps
        frames = self._frames_for(steps)
        while self.step < end and self.running.size:
            length = min(end - self.step, self._longest_chunk())
            if follower:
                length = min(length, follower.before_chunk())
            means = self.advance_chunk(int(length), frames)
            if follower:
                follower.after_chunk(means)
            if progress:
                share_running = len(self.running) / len(self.points)
                progress(1 - share_running * (end - self.step) / steps)
        return frames

    def advance_chunk(self, steps: int, frames: Frames | None = None) -> Means:
        """Take steps that pass no event, and record into `frames`."""
        self._handle_events()
        points = self.stepper.arrange(self.running)
        frames = frames or self._frames_for(0)
        if self.points.base.stop and self._has_pulses and len(self.points) == 1:
            means = self._step_up_to_stop(points, steps, frames)
        else:
            means = self._step_and_record(points, steps, frames)
        self.step += means.steps
        self._drop_diverged_points(means)
        if self.points.triggers and self._has_pulses:
            self.firings.log(points, means.start, self.step)
            self._drop_stopped_points()
        return means

    def snapshot(self) -> Snapshot:
        return self.deferred_snapshot()()

    def deferred_snapshot(self) -> Callable[[], Snapshot]:
        """A function that gives the snapshot of this moment. Until it is called, the arrays stay on the device."""
        variables = self.program.variables
        carried = self.program.carried
        kept = self.stepper.keep_copy(variables + 1 + len(carried))  # the count of spikes lies between them
        step = self.step
        firings = self.firings.so_far

        def snapshot() -> Snapshot:
            rows, history = kept()
            return Snapshot(
                state=rows[:, :variables],
                step=step,
                spikes=rows[:, variables : variables + 1],
                history=history,
                carried={name: rows[:, row] for row, name in enumerate(carried, start=variables + 1)},
                firings=firings,
            )

        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from another state, past or step."""
        self.stepper.write(0, snapshot.state)
        self._write_carried(snapshot.carried)
        if snapshot.history is not None:
            self.stepper.write_history(snapshot.history)
        if snapshot.step != self.step:
            self.step = snapshot.step
            self._update_parameters(are_altered=bool(self.timetable.alterations))

    def take_over(self, other: Snapshot, points: np.ndarray) -> None:
        """Give some points the state and the past that they have in `other`."""
        present = self.snapshot()
        present.state[points] = other.state[points]
        for name, values in present.carried.items():
            values[points] = other.carried[name][points]
        if present.history is not None and other.history is not None:
            present.history[points] = other.history[points]
        self.restore(present)

    def spikes(self) -> np.ndarray:
        """[point, 1, node]: how often the output has crossed the threshold upwards."""
        return self.stepper.read(self.program.spikes_row, 1)

    def clear_spikes(self, points: np.ndarray) -> None:
        if len(points) == len(self.points):
            spikes = np.zeros((1, 1, 1))
        else:
            spikes = self.spikes()
            spikes[points] = 0
        self.stepper.write(self.program.spikes_row, spikes)

    def steps_were_unstable(self) -> np.ndarray:
        """For each point, whether it has been in a state for which the step is too large."""
        if names.STIFFNESS not in self.program.rows:
            return np.zeros(len(self.points), bool)
        squared_rates = self.stepper.read(self.program.rows.index(names.STIFFNESS), 1)
        fastest_rate = np.sqrt(squared_rates.max(axis=(1, 2)))
        return fastest_rate * self.points.base.dt > STABLE_UP_TO[self.points.base.method]

    def _load(self, start: Snapshot) -> None:
        """Give the stepper the points' numbers, their state and their past."""
        stepper = self.stepper
        clock = self.timetable.clock(self.step, 0, stepper.job.dtype)

        def load(values: Values) -> FirstValues:
            return FirstValues(self.points, stepper.job, start.state, coefficients.load(stepper, values), clock)

        # What begins in this very step is no part of the past.
        past = None
        if self.program.memories and self.timetable.has_event(self.step):
            past = load(self.timetable.altered_values(self.step - 1) | self._own_values)
        first = load(self._parameters())
        with np.errstate(over="ignore"):
            stepper.write(0, start.state)
        if start.spikes is not None:
            stepper.write(self.program.spikes_row, start.spikes)

        self._first_frame = [first[names.recorded(k)] for k in range(len(self.program.recorded))]
        self.first_mean = first.mean(names.FIRST_OUTPUT)
        self._write_carried(first.carried_rows(past_is_constant=start.history is None) | start.carried)
        if self.program.memories:
            self._load_history(start.history, past or first)

        if stepper.job.with_reference:
            assert self._rests is not None
            with np.errstate(all="ignore"):
                stepper.write(stepper.job.reference_row, np.where(np.isfinite(self._rests), self._rests, 0))

    def _load_history(self, history: np.ndarray | None, first: FirstValues) -> None:
        if history is None:
            self.stepper.write_history(first.constant_history())
            return
        if history.shape[2] < len(self.program.memories):
            history = with_memories(history, first.constant_history())
        self.stepper.write_history(with_slots(history, self.stepper.job.slots, self.step))

    def _write_carried(self, rows: dict[str, np.ndarray]) -> None:
        for name in rows.keys() & self.program.carried:
            with np.errstate(over="ignore"):
                self.stepper.write(self.program.rows.index(name), rows[name][:, None])

    def _frames_for(self, steps: int) -> Frames:
        """Room for what the next steps record. At time 0, the first frame is filled in."""
        numbers = self.recording.frame_numbers(self.step, self.step + steps)
        frames = Frames.empty(self.recording, numbers, len(self.points), self.compute.dtype)
        if 0 in numbers:
            frames.means[:, 0] = self.first_mean
            for index, values in enumerate(self._first_frame):
                with np.errstate(over="ignore"):
                    on_recorded_nodes = values[:, self.recording.nodes].astype(self.compute.dtype, copy=False)
                    if self.recording.readout is None:
                        frames.values[index, :, 0] = on_recorded_nodes
                    else:
                        frames.values[index, :, 0] = self.stepper.read_out(on_recorded_nodes)
        return frames

    def _step_and_record(self, points: np.ndarray, steps: int, frames: Frames) -> Means:
        every = self.recording.every
        clock = self.timetable.clock(self.step, steps, self.compute.dtype)
        chunk = Chunk(points, self.step, steps, clock, every or 1, frames.values, frames.numbers.start)
        advance = self.stepper.advance if self.recording.readout is None else self.stepper.advance_and_read
        means = advance(chunk)

        if every and chunk.frame_numbers:
            recorded_steps = range(every - 1 - self.step % every, steps, every)
            frames.means[points, chunk.frame_places] = means.rows(np.arange(len(points)), recorded_steps)
        return means

    def _step_up_to_stop(self, points: np.ndarray, steps: int, frames: Frames) -> Means:
        """For a single point, which may be continued: if it stops within the chunk, take only the steps up to there."""
        before = self.deferred_snapshot()
        means = self._step_and_record(points, steps, frames)
        end = self.step + steps
        stop = int(self.firings.stops(points, end)[0])
        if stop in (-1, end):
            return means
        snapshot = before()
        self.restore(snapshot)
        self.stepper.write(self.program.spikes_row, np.asarray(snapshot.spikes))
        return self._step_and_record(points, stop - self.step, frames)

    def _drop_stopped_points(self) -> None:
        stops = self.firings.stops(self.running, self.step)
        self.stopped_at[self.running] = stops
        self.running = self.running[stops < 0]

    def _drop_diverged_points(self, means: Means) -> None:
        points = means.points
        survey = self.stepper.survey(points)
        for of_all_points, latest in zip(self.survey, survey, strict=True):
            of_all_points[points] = latest
        is_finite = np.isfinite(survey.mean_distance) & np.isfinite(means.lowest) & np.isfinite(means.highest)
        self.diverged_after[points[~is_finite]] = means.start
        self.running = points[is_finite]

    def _handle_events(self) -> None:
        if not self.timetable.has_event(self.step):
            return
        self._update_parameters(are_altered=self.step in self.timetable.alterations)
        is_reset = self.timetable.reset_nodes(self.step)
        if is_reset is not None:
            assert self._rests is not None
            state = self.stepper.read(0, self.program.variables)
            self.stepper.write(0, np.where(is_reset[:, None], self._rests, state))
        for jump in self.timetable.jumps_at(self.step):
            before = self.stepper.read(jump.row, 1)[:, 0]
            after = jump.size if jump.sets else before + jump.size
            with np.errstate(over="ignore"):
                self.stepper.write(jump.row, np.where(jump.is_covered, after, before)[:, None])

    def _update_parameters(self, are_altered: bool) -> None:
        """After a change or a cut all numbers are loaded again, and otherwise only those that pulses drive."""
        if are_altered:
            self._unpulsed_values = self.timetable.altered_values(self.step)
            coefficients.load(self.stepper, self._parameters())
        elif self._has_pulses:
            coefficients.load(self.stepper, self._parameters(), changed=self.points.driven)

    def _parameters(self) -> Values:
        values = self._unpulsed_values | self._own_values
        if self._has_pulses:
            values |= self.timetable.driven_values(self.step, self._unpulsed_values)
        return values

    def _longest_chunk(self) -> float:
        job = self.stepper.job
        effort = len(self.running) * job.effort
        longest = min(
            _LONGEST_CHUNK,
            self.stepper.longest_chunk(effort),
            self.timetable.steps_to_next_event(self.step),
            self.firings.longest_chunk(self.step),
        )
        every = self.recording.every
        return min(longest, every * self.stepper.most_frames()) if every else longest


def _extreme_gains(points: Points) -> Values:
    """How much each layer amplifies the roughest and the smoothest wave, for the watch on the step's stability."""
    if not points.recipe.coupled:
        return {}
    gains = {}
    for route, wiring in enumerate(points.base.wirings):
        rough, smooth = wiring.extreme_gains
        gains[names.of_route(names.ROUGH_GAIN, route)] = np.full((1, 1), rough)
        gains[names.of_route(names.SMOOTH_GAIN, route)] = np.full((1, 1), smooth)
    return gains
