"""What a job takes of the device's memory. The stepper allocates from the same lists that are counted here."""

import math
from typing import NamedTuple

import numpy as np

from lattice.backends._stepper import CUBIC, Job, Survey, ceil_div
from lattice.backends.gpu import _convolving
from lattice.backends.gpu._device import Cupy
from lattice.backends.gpu._links import AHEAD, WARP
from lattice.program._program import STAGE_TIMES

NODES_A_SURVEY_PART = 2048  # for one warp; smaller parts use more warps, and leave the host more to add up

# A chunk has room for so much at least. With less, the device would mostly wait for the host.
_LEAST_STEPS = 128
_LEAST_FRAMES = 4
_MOST_SPARE_BYTES = 2**27  # for longer chunks; by then the waiting no longer counts
_SPARE_PARTS = 4  # a stepper takes one such part of what is left over, so that its twin finds some too

_COPIES = 2  # of the state and the past: one for a snapshot, and one on its way to or from the host
_NUMBERS_A_POINT = 8  # of eight bytes: its key, its number in three lists, and the outline of its means
_ROUNDING = 32 * 512  # bytes; CuPy's pool gives each of a stepper's arrays a multiple of 512


class LastingShapes(NamedTuple):
    """Of the arrays that `node.cuh` describes."""

    data: tuple[int, ...]
    history: tuple[int, ...]
    timeline: tuple[int, ...]
    arrived: tuple[int, ...]
    uniforms: tuple[int, ...]


class ChunkRoom(NamedTuple):
    """The most that a chunk may have."""

    steps: int
    frames: int


def free_bytes(cupy: Cupy) -> int:
    """Returns what can still be allocated, within CuPy's own limit."""
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.Device().mem_info[0] + pool.free_bytes()
    if limit := pool.get_limit():
        free = min(free, limit - pool.used_bytes())
    return max(0, int(free))


def lasting_shapes(job: Job, stride: int) -> LastingShapes:
    program = job.program
    has_far_links = any(
        job.link_delays[links].astype(job.dtype).max(initial=0) >= AHEAD for links in program.delayed_sets
    )
    far_points = job.points if has_far_links else 0
    return LastingShapes(
        data=(job.points, job.rows + _convolving.rows_for_sums(job), stride),
        history=job.history_shape,
        timeline=(far_points, len(program.memories), job.nodes, job.slots, CUBIC),
        arrived=(far_points, len(program.streams), STAGE_TIMES, AHEAD, job.nodes),
        uniforms=(job.points, len(program.uniforms)),
    )


def least_bytes(job: Job, stride: int) -> int:
    """Returns the most that a stepper holds at once if its chunks are short. The links are apart."""
    program = job.program
    shapes = lasting_shapes(job, stride)
    kept_rows = program.variables + 1 + len(program.carried)
    copied = job.points * kept_rows * job.nodes + math.prod(shapes.history)
    surveyed = job.points * len(Survey._fields) * ceil_div(job.nodes, NODES_A_SURVEY_PART)
    numbers = sum(map(math.prod, shapes)) + _COPIES * copied + surveyed

    of_points = job.points * _NUMBERS_A_POINT * np.dtype(np.int64).itemsize
    of_frame_places = job.nodes * np.dtype(np.int32).itemsize
    of_chunks = _LEAST_STEPS * _bytes_a_step(job) + _LEAST_FRAMES * _bytes_a_frame(job)
    others = _convolving.device_bytes(job) + _readout_bytes(job) + _ROUNDING
    return numbers * job.dtype.itemsize + of_points + of_frame_places + of_chunks + others


def spare_bytes(left_over: int) -> int:
    """Returns how much of what is left over a stepper takes for longer chunks."""
    return max(0, min(_MOST_SPARE_BYTES, left_over // _SPARE_PARTS))


def chunk_room(job: Job, spare: int) -> ChunkRoom:
    if not job.program.recorded:
        return ChunkRoom(_LEAST_STEPS + spare // _bytes_a_step(job), _LEAST_FRAMES)
    half = spare // 2
    return ChunkRoom(_LEAST_STEPS + half // _bytes_a_step(job), _LEAST_FRAMES + half // max(1, _bytes_a_frame(job)))


def _bytes_a_step(job: Job) -> int:
    """The warps' sums of the output; their totals, and a copy for the host; and the clock, with its last half step."""
    numbers = ceil_div(job.nodes, WARP) + 2 + STAGE_TIMES * job.program.schedules
    return job.points * numbers * job.dtype.itemsize


def _bytes_a_frame(job: Job) -> int:
    channels = 0 if job.readout is None else job.readout.shape[0]
    return job.points * len(job.program.recorded) * (len(job.recorded_nodes) + channels) * job.dtype.itemsize


def _readout_bytes(job: Job) -> int:
    if job.readout is None:
        return 0
    of_entries = job.readout.nnz * (job.dtype.itemsize + np.dtype(np.int32).itemsize)
    return int(of_entries + len(job.readout.indptr) * np.dtype(np.int64).itemsize)
