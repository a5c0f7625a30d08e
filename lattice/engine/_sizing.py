"""How many points go in a batch."""

from dataclasses import replace

import numpy as np

from lattice.backends._choice import Compute, stepper_class
from lattice.backends._stepper import CUBIC, Job, ceil_div
from lattice.engine._history import history_slots
from lattice.engine.linear._delays import link_delays
from lattice.engine.points._points import Points
from lattice.program import _names as names
from lattice.program._library import program_for

_MOST_BYTES_FOR_A_VECTOR = 2**32  # for which a batch is made larger than usual; most is a past that regions seldom need
# Of the state, beside the stepper's: the start, the rest state and a snapshot.
_STATE_COPIES = 3

_PLANNED_SHARE = 0.7  # of a budget; the rest is for the links and for longer chunks
_SAMPLE = 64  # points, from which the size of each is taken


def points_per_batch(points: Points, compute: Compute, recorded_bytes: int = 0) -> int:
    """How many points like these are best advanced together, if each records so many bytes."""
    bytes_a_point = _bytes_a_point(points, compute) + recorded_bytes
    size = stepper_class(compute.chosen).batch_size(len(points.base.network), bytes_a_point)
    budget = compute.with_a_budget().budget
    if budget is None:
        return size
    fitting = points_that_fit(points, compute, int(_PLANNED_SHARE * budget.left), records=recorded_bytes > 0)
    return max(1, min(size, fitting))


def points_that_fit(points: Points, compute: Compute, device_bytes: int, records: bool) -> int:
    """About how many of them fit a device, with their twins, and in the search for rest. The `Budget` is exact."""
    base = points.base
    program = program_for(points.recipe)
    slots = history_slots(points) if program.memories else 1
    stepping = Job(program, base.network, 1, compute.dtype, 1, base.definition.scales, with_reference=True)
    stepping = replace(stepping, link_delays=link_delays(base), slots=slots)
    if records:
        recording = replace(program, recorded=[names.OUTPUT])
        stepping = replace(stepping, program=recording, recorded_nodes=np.arange(len(base.network)))

    has_twins = bool(base.pulses) and base.judges_response and not base.would_stay_at_rest
    phases = [[stepping] * (2 if has_twins else 1)]
    if base.needs_rest:
        phases.append([replace(stepping, dtype=np.dtype(np.float64))])  # which is about as large as the search

    def needed(count: int) -> int:
        bytes_of = stepper_class(compute.chosen).device_bytes
        return max(sum(bytes_of(replace(job, points=count)) for job in jobs) for jobs in phases)

    for_one = needed(1)
    for_each_further = ceil_div(needed(1 + _SAMPLE) - for_one, _SAMPLE)
    return max(0, 1 + (device_bytes - for_one) // for_each_further)


def in_whole_vectors(count: int, points: Points, compute: Compute, recorded_bytes: int) -> int:
    """About `count`, but a number that leaves no lane idle, if the memory allows."""
    lanes = stepper_class(compute.chosen).points_in_step(points.base.network, compute.dtype)
    if count >= lanes:
        return count // lanes * lanes
    fits = lanes * (_bytes_a_point(points, compute) + recorded_bytes) <= _MOST_BYTES_FOR_A_VECTOR
    return lanes if fits else count


def _bytes_a_point(points: Points, compute: Compute) -> int:
    program = program_for(points.recipe)
    numbers_a_node = len(program.rows) + _STATE_COPIES * program.variables
    if program.memories:
        numbers_a_node += CUBIC * len(program.memories) * history_slots(points)
    return numbers_a_node * len(points.base.network) * compute.dtype.itemsize
