"""How a job's numbers lie in the lanes of the processor's vectors.

Points go in *groups* of `width`, and a row of a group has the value of node n for its k-th point at the *place*
n * width + k. On a sheet the width is 1, and a vector holds neighbouring nodes. Elsewhere a vector may hold one node of
several points.

A result must not depend on the batch. So the network alone decides in which order sums are taken, whatever the width.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from lattice.backends._stepper import Job, ceil_div
from lattice.native._binding import address_of
from lattice.native._objects import has_avx512
from lattice.native._signature import CACHE_LINE
from lattice.networks._network import Network, link_sets_of, stored_weights

# A full matrix needs no indices, but also multiplies by the weights that are 0. A tiny or a dense network gets one.
_TINY = 16  # nodes
_DENSE = 0.25  # the fraction of all possible links

_ROW_LENGTH = 128  # of a group of tiny networks, so that it stays in the first-level cache
_MOST_NODES_IN_A_GROUP = 4096  # a larger network fills vectors by itself, and a group of them would crowd the cache
_MOST_SCATTERED_NODES = 32_768  # on a larger graph, links are better read in the order of their sources
_FEWEST_BUSY_ON_SLICES = 0.3  # of the lanes; a link costs as much for all of them as for one point
_LEAST_BUSY_LANES = 0.7  # with more lanes idle for lack of points, vectors of nodes are preferred


class Coupling(Enum):
    """How the links without delays are summed."""

    RUNS = "runs"  # as `_links` arranges them
    SLICES = "slices"  # as `_slices` does, on an irregular network
    MATRIX = "matrix"  # as `_panels` does
    DELAYED = "delayed"  # all links have delays


class Variant(NamedTuple):
    """What the code of a pass depends on, beside the program."""

    dtype: np.dtype
    coupling: Coupling
    is_across_points: bool  # whether a vector holds several points


def variant_for(job: Job) -> Variant:
    return Variant(job.dtype, coupling_of(job), is_across_points=width_for(job) > 1)


def register_lanes(dtype: np.dtype) -> int:
    register_bytes = 64 if has_avx512() else 32
    return register_bytes // dtype.itemsize


def run_length() -> int:
    """Returns the lanes of two registers in float32, or of four in float64. One arrangement of links serves both."""
    return 32 if has_avx512() else 16


def width_for(job: Job) -> int:
    """Returns how many points go in a group."""
    register = register_lanes(job.dtype)
    coupling = coupling_of(job)
    if coupling is Coupling.SLICES:
        return register if job.points >= _FEWEST_BUSY_ON_SLICES * register else 1
    if coupling is Coupling.RUNS or job.nodes > _MOST_NODES_IN_A_GROUP:
        return 1
    if job.points <= job.nodes and job.points < register:  # nodes fill a vector at least as well
        return 1
    if job.nodes > _TINY:
        fills_lanes = job.points >= _LEAST_BUSY_LANES * register * ceil_div(job.points, register)
        return register if fills_lanes else 1

    widest = min(_ROW_LENGTH // job.nodes, job.points // job.threads)
    if job.program.link_recalls or widest < register:
        return register
    return 2 ** int(math.log2(widest))


def coupling_of(job: Job) -> Coupling:
    program = job.program
    if any(links.convolution for links in link_sets_of(job.network)):  # which needs each point's rows by themselves
        return Coupling.RUNS
    if program.link_recalls and not program.instant_sets:
        return Coupling.DELAYED
    if program.instant_sets:
        fewest_links = min(job.link_sets[number].weights.nnz for number in program.instant_sets)
    else:
        fewest_links = stored_weights(job.network).nnz
    if job.nodes <= _TINY or fewest_links >= _DENSE * job.nodes**2:
        return Coupling.MATRIX
    return Coupling.SLICES if program.instant_sets and is_irregular(job.network) else Coupling.RUNS


def is_irregular(network: Network) -> bool:
    """Whether its links fit no runs, and yet lie near enough to each other for the cache."""
    if network.kind == "surface":  # even where its links line up, each has a weight of its own
        return True
    if network.kind != "graph" or len(network) > _MOST_SCATTERED_NODES:
        return False
    return not max(link_sets_of(network), key=lambda links: links.weights.nnz).is_regular


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Returns an array that starts on a cache line."""
    size = math.prod(shape)
    padded = np.zeros(size + CACHE_LINE // dtype.itemsize, dtype)
    skip = -address_of(padded) % CACHE_LINE // dtype.itemsize
    return padded[skip : skip + size].reshape(shape)


class Grouping:
    """Which point has which *position*, group * width + lane. A *view* shows an array as [group, lane, ...]."""

    def __init__(self, points: int, width: int) -> None:
        self.width = width
        self.groups = ceil_div(points, width)
        self.position_of = np.arange(points)
        self._point_at = np.minimum(np.arange(self.groups * width), points - 1)  # spare lanes repeat the last point

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """Returns values[point, ...] in a shape that can be assigned to a view."""
        if self.width == 1 or len(values) == 1:
            return values[:, None]
        return values.take(self._point_at, axis=0).reshape(self.groups, self.width, *values.shape[1:])

    def by_point(self, view: np.ndarray) -> np.ndarray:
        """Returns a copy of a view as [point, ...]."""
        if self.width == 1:
            return view[:, 0].copy()
        return view[np.divmod(self.position_of, self.width)]

    def bring_forward(self, points: np.ndarray, views: list[np.ndarray]) -> np.ndarray:
        """Moves these points to the first positions, so that they fill whole groups. Returns them by position."""
        count = len(points)
        positions = self.position_of[points]
        behind = positions[positions >= count]
        if behind.size:
            is_free = np.ones(count, bool)
            is_free[positions[positions < count]] = False
            self._swap(behind, np.flatnonzero(is_free), views)
        return self._point_at[:count].copy()

    def groups_of(self, points: np.ndarray) -> np.ndarray:
        """Returns the groups that hold these points, which have been brought forward if the width is over 1."""
        if self.width == 1:
            return points
        return np.arange(ceil_div(len(points), self.width))

    def _swap(self, positions: np.ndarray, others: np.ndarray, views: list[np.ndarray]) -> None:
        old = np.concatenate([positions, others])
        new = np.concatenate([others, positions])
        for view in views:
            view[np.divmod(new, self.width)] = view[np.divmod(old, self.width)]
        self._point_at[new] = self._point_at[old]
        self.position_of[self._point_at[new]] = new
