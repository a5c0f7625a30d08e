"""Which kind of kernel runs a job, and in which blocks. The device's limits decide, and no compiler's."""

from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from lattice.backends._stepper import ceil_div
from lattice.backends.gpu._links import WARP
from lattice.program._program import Program

GRID_THREADS = 128  # in a block whose threads share nothing; small enough for any use of registers
_PACKED_WARPS = 4  # the most in a block of packed points
# By the size of a number. With more, too few of a processor's 65,536 registers are left for each.
_MOST_THREADS = {8: 512, 4: 1024}
_BOUNDS = (
    128,
    256,
    512,
    1024,
)  # on the threads in a block; up to 256 may each have all possible registers

# The strided kernel needs one launch for a chunk, but keeps a point on one processor.
_STRIDED_THREADS = 512
_MOST_STRIDED_BLOCKS = 8  # how many of the largest blocks a point could fill
_MOST_PROCESSORS_A_POINT = 4  # fewer points would leave most processors without work


class Kind(Enum):
    PACKED = "packed"  # a warp holds several points
    BLOCK = "block"  # a block holds a point, and a thread a node
    STRIDED = "strided"  # a block holds a point, and a thread takes several nodes in turn
    GRID = "grid"  # a point has many blocks, and each pass is a launch


class Limits(NamedTuple):
    processors: int
    threads: int  # in a block
    shared_bytes: int


class Shape(NamedTuple):
    kind: Kind
    threads: int  # in a block
    points: int  # that a block holds
    stride: int  # of a row
    shared_bytes: int

    @property
    def most_threads(self) -> int:
        """What the kernel is compiled for. Few values occur, so that few kernels need compiling."""
        return _bound_for(self.threads)

    def blocks(self, running: int, tasks: int = 1) -> int:
        """Returns the blocks for so many points. In the grid kernels a node may be several `tasks`."""
        if self.kind is Kind.GRID:
            return running * ceil_div(self.stride * tasks, self.threads)
        return ceil_div(running, self.points)

    def busy_fraction(self, nodes: int, running: int) -> float:
        """Returns the fraction of the lanes that have a node, in the warps that do any work."""
        if self.kind is Kind.PACKED:
            return nodes * running / (self.blocks(running) * self.threads)
        return nodes / self.stride


def shape_for(program: Program, nodes: int, points: int, dtype: np.dtype, limits: Limits) -> Shape:
    """Returns the best shape that fits the device. The grid always does."""
    has_enough_points = _MOST_PROCESSORS_A_POINT * points >= limits.processors
    is_worth_it = {Kind.PACKED: points > 1, Kind.BLOCK: True, Kind.STRIDED: has_enough_points, Kind.GRID: True}
    return next(shape for shape in fitting_shapes(program, nodes, points, dtype, limits) if is_worth_it[shape.kind])


def fitting_shapes(program: Program, nodes: int, points: int, dtype: np.dtype, limits: Limits) -> Iterator[Shape]:
    """Yields all that the device can run, in the order of `Kind`."""
    limits = limits._replace(threads=min(_MOST_THREADS[dtype.itemsize], limits.threads))
    for shape in _shapes_within_a_block(program, nodes, points, dtype, limits):
        if shape.threads <= limits.threads and shape.shared_bytes <= limits.shared_bytes:
            yield shape
    yield grid_shape(nodes)


def grid_shape(nodes: int) -> Shape:
    return Shape(Kind.GRID, GRID_THREADS, points=1, stride=ceil_div(nodes, WARP) * WARP, shared_bytes=0)


def _bound_for(threads: int) -> int:
    return next(bound for bound in _BOUNDS if threads <= bound)


def _shapes_within_a_block(
    program: Program, nodes: int, points: int, dtype: np.dtype, limits: Limits
) -> Iterator[Shape]:
    """Yields the shapes in which a block holds whole points, the best first."""
    stride = ceil_div(nodes, WARP) * WARP
    uniform_bytes = len(program.uniforms) * dtype.itemsize
    signal_bytes = len(program.signals) * dtype.itemsize

    if nodes <= WARP // 2:
        points_a_warp = WARP // nodes
        most_warps = min(_PACKED_WARPS, ceil_div(points, points_a_warp * limits.processors))
        for warps in range(most_warps, 0, -1):
            threads = warps * WARP
            yield Shape(Kind.PACKED, threads, warps * points_a_warp, stride=nodes, shared_bytes=threads * signal_bytes)

    if stride <= limits.threads:
        shared_bytes = uniform_bytes + _bound_for(stride) * signal_bytes
        yield Shape(Kind.BLOCK, stride, points=1, stride=stride, shared_bytes=shared_bytes)

    if limits.threads >= WARP and stride <= _MOST_STRIDED_BLOCKS * limits.threads:
        turns = ceil_div(stride, min(limits.threads, _STRIDED_THREADS))
        threads = ceil_div(stride, turns * WARP) * WARP
        yield Shape(Kind.STRIDED, threads, points=1, stride=stride, shared_bytes=stride * signal_bytes)
