"""Whether an equilibrium is stable, by trial: nudge every node, and see whether the nudge dies away or grows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice.backends._choice import Compute
from lattice.engine._batch import Batch
from lattice.engine._snapshot import Snapshot
from lattice.engine.linear._delays import delays_of
from lattice.engine.linear._step_size import largest_steps
from lattice.engine.points._points import Points
from lattice.engine.points._variation import OF_THE_TISSUE
from lattice.inputs._schedules import Ramp

_NUDGE = 1e-6  # of each variable's range: within the linear range, and far above rounding
_GONE = 1e-4  # of the nudge's first size
_GROWN = 1e3  # likewise; more than the passing growth of a stable state, and still small
_LONGEST_TRIAL = 20_000  # steps, after which the trend decides
_DELAYS_IN_A_TRIAL = 10  # so many of the longest delay are added to those
_FIRST_LOOK = 31  # steps. The looks then spread out, so that they cannot keep time with an oscillation.


class Stability(NamedTuple):
    stable: np.ndarray  # [point]
    steps: np.ndarray  # that it took to tell


def recover_from_a_nudge(points: Points, states: np.ndarray, compute: Compute) -> Stability:
    """For each point, whether it does. Each takes a step of its own: stability must not depend on the user's scheme."""
    still = _held_still(points)
    usual = points.base.model.dt
    shortest_delays = delays_of(points).min(axis=1, initial=np.inf)
    longest_steps = np.minimum(largest_steps(still, "rk4") / 2, shortest_delays)
    steps = np.where(longest_steps > 0, np.minimum(longest_steps, usual), usual)

    # Steps are rounded down to the usual one halved, so that few batches serve all points.
    halvings = np.ceil(np.log2(usual / steps))
    found = Stability(np.zeros(len(points), bool), np.zeros(len(points)))
    for count in np.unique(halvings):
        chosen = np.flatnonzero(halvings == count)
        trial = replace(still.pick(chosen), base=replace(still.base, dt=usual / 2**count))
        found.stable[chosen], found.steps[chosen] = _nudges_die(trial, states[chosen], compute)
    return found


def _held_still(points: Points) -> Points:
    """The points without pulses and noise, and with each schedule kept at its first value."""
    base = points.base
    columns = {path: column for path, column in points.columns.items() if path[0] in OF_THE_TISSUE}
    level_ramps = []
    for k, schedule in enumerate(points.inputs("schedule")):
        placed = base.schedules[k]
        level_ramps.append(Ramp(placed.input.parameter, where=placed.region, base=0.0, to=0.0, start=-2.0, end=-1.0))
        first_values = np.broadcast_to(schedule.column(lambda form: form.input(np.zeros(1))[0]), len(points))
        columns["schedule", str(k), "base"] = first_values
        columns["schedule", str(k), "to"] = first_values
    return Points(replace(base, inputs=tuple(level_ramps), method="rk4", until=None), len(points), columns)


def _nudges_die(points: Points, states: np.ndarray, compute: Compute) -> Stability:
    spans = points.base.definition.spans[:, None]
    # More up than down, so that the mode in which all nodes move together is nudged too.
    nudge = _NUDGE * spans * np.random.default_rng(0).uniform(-0.5, 1, states.shape[1:])
    batch = Batch(points, compute, Snapshot(states + nudge), rests=states, watch=True)
    first_size = batch.stepper.survey(batch.running).greatest_distance
    longest_delay = batch.stepper.job.slots
    length = _LONGEST_TRIAL + _DELAYS_IN_A_TRIAL * longest_delay

    stable = np.zeros(len(points), bool)
    steps = np.zeros(len(points))
    last_seen = np.zeros(len(points))  # the last step at which the nudge had not gone
    third_quarter_peak = np.zeros(len(points))
    last_quarter_peak = np.zeros(len(points))
    while batch.running.size and batch.step < length:
        batch.advance(_FIRST_LOOK + batch.step // 100)
        running = batch.running
        steps[running] = batch.step
        size = batch.survey.greatest_distance[running] / first_size[running]
        last_seen[running[size > _GONE]] = batch.step
        stable[running] = batch.step - last_seen[running] > longest_delay
        if batch.step > length / 2:
            peak = last_quarter_peak if batch.step > 3 * length / 4 else third_quarter_peak
            peak[running] = np.maximum(peak[running], size)
        batch.running = running[~stable[running] & (size < _GROWN)]

    undecided = batch.running
    stable[undecided] = last_quarter_peak[undecided] < third_quarter_peak[undecided]
    return Stability(stable, steps)
