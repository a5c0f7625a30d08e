"""How many points go in a batch."""

from lattice.backends._choice import Compute, stepper_class
from lattice.backends._stepper import CUBIC
from lattice.engine._history import history_slots
from lattice.engine.points._points import Points
from lattice.program._library import program_for

_MOST_BYTES_FOR_A_VECTOR = 2**32  # for which a batch is made larger than usual; most is a past that regions seldom need
# Of the state, beside the stepper's: the start, the rest state and a snapshot.
_STATE_COPIES = 3


def points_per_batch(points: Points, compute: Compute, recorded_bytes: int = 0) -> int:
    """How many points like these are best advanced together, if each records so many bytes."""
    bytes_a_point = _bytes_a_point(points, compute) + recorded_bytes
    return stepper_class(compute.chosen).batch_size(len(points.base.network), bytes_a_point)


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
