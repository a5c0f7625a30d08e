"""Follows what the pulses change, while a batch advances.

A point that is quiet and starts at rest would stay there, so its response is its distance from its level at the onset.
Any other point gets a *twin* at the onset: a copy with the same state, noise and schedules, but without the pulses.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lattice.backends._stepper import Means
from lattice.engine._batch import Batch
from lattice.engine._snapshot import Snapshot
from lattice.engine._tracker import TOLERANCE, ResponseTracker
from lattice.engine.linear._derivatives import Derivatives
from lattice.engine.points._points import picked
from lattice.engine.rest._rest import Rests

# Each check ends a chunk. Twins are checked so many times more seldom than points that can stop.
_CHECKS_FOR_TWINS = 4

# Distances from rest, as multiples of the tolerance.
_LINEAR = 20  # no node further than this: the dynamics are linear, and rest holds every node
_CALM = 0.25  # the mean over nodes, at which a point has come back
_SETTLED = {"float64": 0.001, "float32": 0.05}  # the mean at which the rest state can stand in for a twin


class Responses:
    """A `Follower` of a batch. With `stop_at_rest`, points that have come back stop; the batch must `watch` then."""

    def __init__(self, batch: Batch, start: Snapshot, rests: Rests, stop_at_rest: bool = False) -> None:
        base = batch.points.base
        self._batch = batch
        self._rests = rests
        self._stops = stop_at_rest
        self._tolerance = base.tolerance
        self._is_quiet = base.is_quiet
        self._needs_twins = start.is_disturbed or not base.would_stay_at_rest
        self._settled = _SETTLED[batch.compute.precision]
        self._steps_between_checks = max(1, round(batch.stepper.steps_between_rest_checks * base.model.dt / base.dt))

        self.tracker = start.tracker.copy() if start.tracker else ResponseTracker.before(batch.timetable.onsets)
        if start.tracker is None or start.is_disturbed:
            self.tracker.mean = batch.first_mean
        self._last_onset = self.tracker.onset.max()
        self._last_events = batch.timetable.last_events
        self._calm_since = np.full(len(batch.points), math.inf)
        self._twins = None if start.twin is None else self._new_twins(start.twin)

    def before_chunk(self) -> float:
        """Begin the responses that start now. Returns the most steps that the chunk may have."""
        step = self._batch.step
        if step <= self._last_onset:
            self._begin_responses()
        if not self._is_quiet:
            return math.inf
        if self._stops:
            interval = self._steps_between_checks
        elif self.tracker.has_twin.any():
            interval = self._steps_between_checks * _CHECKS_FOR_TWINS
        else:
            return math.inf
        return interval - step % interval

    def after_chunk(self, means: Means) -> None:
        self.tracker.update(means, self._advance_twins(means), self._tolerance)
        if not self._is_quiet:
            return
        step = self._batch.step
        if step % (self._steps_between_checks * _CHECKS_FOR_TWINS) == 0:
            self._retire_settled_twins()
        if self._stops and step % self._steps_between_checks == 0:
            self._stop_calm_points()

    def spiked(self) -> np.ndarray:
        """[2, point]: the shares of nodes to which the pulses added at least one spike, and at least two."""
        batch = self._batch
        if self._twins is None:
            return np.array([batch.survey.spiked, batch.survey.spiked_twice]) / len(batch.points.base.network)
        added = batch.spikes() - self._twins.spikes()
        return np.array([(added >= 1).mean(axis=(1, 2)), (added >= 2).mean(axis=(1, 2))])

    def judged(self, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The lengths and the outcomes, for a run that ends at this step."""
        return self.tracker.judge(end, self._batch.points.base.dt, *self.spiked())

    def deferred_snapshot(self) -> Callable[[], Snapshot]:
        """As `Batch.deferred_snapshot`, with the responses as they are at this moment."""
        tracker = self.tracker.copy()
        of_batch = self._batch.deferred_snapshot()
        of_twins = self._twins.deferred_snapshot() if self._twins else lambda: None
        return lambda: replace(of_batch(), tracker=tracker, twin=of_twins())

    def _begin_responses(self) -> None:
        batch = self._batch
        starting = batch.running[self.tracker.onset[batch.running] == batch.step]
        if not starting.size:
            return
        self.tracker.begin(starting)
        batch.clear_spikes(starting)
        if self._needs_twins:
            self._make_twins(starting[self._rests.exist[starting]])

    def _new_twins(self, start: Snapshot) -> Batch:
        batch = self._batch
        return Batch(batch.points, batch.compute, start, rests=self._rests.states, watch=True, pulses=False)

    def _make_twins(self, points: np.ndarray) -> None:
        """Give these points a twin, unless they have settled at rest by now."""
        now = self._batch.snapshot()
        if self._is_quiet and now.history is None:
            scales = self._batch.points.base.definition.scales[:, None]
            distances = (abs(now.state[points] - self._rests.states[points]) * scales).sum(axis=1)
            are_settled = self._are_near(distances.mean(axis=1), distances.max(axis=1), self._settled)
            points = points[~are_settled]
        if not points.size:
            return
        if self._twins is None:
            self._twins = self._new_twins(Snapshot(now.state, now.step, history=now.history, carried=now.carried))
        else:
            self._twins.take_over(now, points)
        self.tracker.has_twin[points] = True

    def _advance_twins(self, means: Means) -> Means | None:
        """Take the same steps with the twins, if any of the chunk's points has one."""
        if self._twins is None:
            return None
        paired = means.points[self.tracker.has_twin[means.points]]
        if not paired.size:
            return None
        self._twins.step = means.start
        self._twins.running = paired
        return self._twins.advance_chunk(means.steps)

    def _retire_settled_twins(self) -> None:
        """A twin that has come to rest need not be stepped any more: the output at rest takes its place."""
        tracker = self.tracker
        running = self._batch.running
        paired = running[tracker.has_twin[running]]
        if self._twins is None or not paired.size:
            return
        survey = self._twins.survey
        are_settled = self._are_near(survey.mean_distance[paired], survey.greatest_distance[paired], self._settled)
        retiring = paired[self._have_lasted(are_settled, paired, tracker.twin_settled_since)]
        if retiring.size:
            tracker.level[retiring] = self._mean_output_at_rest(retiring)
            tracker.has_twin[retiring] = False

    def _mean_output_at_rest(self, chosen: np.ndarray) -> np.ndarray:
        points = self._batch.points
        derivatives = Derivatives(points.base)
        values = picked(points.undisturbed_values, chosen)
        at_rest = derivatives.steady(values, self._rests.states[chosen].swapaxes(0, 1), points.base.wirings)
        return derivatives("output", at_rest).mean(axis=(1, 2))

    def _stop_calm_points(self) -> None:
        """Stop those that have been near rest for as long as any signal is under way, and have nothing to come."""
        batch = self._batch
        tracker = self.tracker
        points = batch.running
        are_calm = self._are_near(batch.survey.mean_distance[points], batch.survey.greatest_distance[points], _CALM)
        are_calm &= batch.step >= self._last_events[points]
        are_calm &= abs(tracker.mean - tracker.level)[points] < _CALM * self._tolerance
        are_calm &= ~tracker.has_twin[points]
        batch.running = points[~self._have_lasted(are_calm, points, self._calm_since)]

    def _are_near(self, mean_distance: np.ndarray, greatest_distance: np.ndarray, share: float) -> np.ndarray:
        # A loose tolerance does not make the dynamics linear any further out.
        linear_range = _LINEAR * min(TOLERANCE, self._tolerance)
        return (mean_distance < share * self._tolerance) & (greatest_distance < linear_range)

    def _have_lasted(self, holds: np.ndarray, points: np.ndarray, since: np.ndarray) -> np.ndarray:
        """Whether a condition has held for the longest delay. Updates `since`, the step from which it has."""
        step = self._batch.step
        since[points] = np.where(holds, np.minimum(since[points], step), math.inf)
        longest_delay = self._batch.stepper.job.slots - 1  # in steps, rounded up; one slot is for the present
        return step - since[points] >= longest_delay
