"""The order in which the nodes of a large irregular network lie in memory, which nothing outside the stepper sees.

They go as the leaves of a k-d tree do, so any few that follow each other are a compact patch. Such a patch has few
sources, and these are still in the cache for the next.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from lattice.backends._stepper import Job
from lattice.networks._network import construction_of
from lattice.networks._wiring import LinkSet

_FEWEST_NODES = 1000  # with fewer, finding the order would take longer than it saves
_LEAF = 4  # nodes; well under a vector's
_MOST_REGIONS = 0.1  # of the nodes; a set that uses no more than these rows or columns stands for regions


@dataclass(frozen=True)
class OrderedJob(Job):
    """A job whose links and delays have been renumbered."""

    sets: dict[int, LinkSet] = field(default_factory=dict)

    @cached_property
    def link_sets(self) -> dict[int, LinkSet]:
        return self.sets


class NodeOrder(NamedTuple):
    node_at: np.ndarray  # [place]
    place_of: np.ndarray  # [node]
    is_changed: bool

    @classmethod
    def unchanged(cls, nodes: int) -> "NodeOrder":
        numbers = np.arange(nodes, dtype=np.int32)
        return cls(numbers, numbers, is_changed=False)

    def placed(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Values by node, in the order of the places."""
        return values.take(self.node_at, axis) if self.is_changed and values.shape[axis] > 1 else values

    def by_node(self, values: np.ndarray, axis: int) -> np.ndarray:
        return values.take(self.place_of, axis) if self.is_changed else values


class _Renumbered(NamedTuple):
    links: LinkSet
    old_link: np.ndarray  # for each link, its number in the original


class _Ordering(NamedTuple):
    others: list[LinkSet]  # the sets beside the largest
    order: NodeOrder
    renumbered: dict[int, _Renumbered]


_cache: WeakKeyDictionary[LinkSet, _Ordering] = WeakKeyDictionary()  # the latest for each largest set


def in_cache_order(job: Job) -> tuple[Job, NodeOrder]:
    """The job with its nodes in a better order, if they have places. Its `recorded_nodes` keep their numbers."""
    sets = job.link_sets
    if job.nodes < _FEWEST_NODES or not construction_of(job.network).has_places:
        return job, NodeOrder.unchanged(job.nodes)
    largest = max(sets.values(), key=lambda links: links.weights.nnz)
    others = [links for links in sets.values() if links is not largest]
    if largest not in _cache or _cache[largest].others != others:
        order = _order_for(job.network.places, _rows_of_regions(sets, job.nodes))
        renumbered = {number: _renumbered(links, order) for number, links in sets.items()}
        _cache[largest] = _Ordering(others, order, renumbered)

    _, order, renumbered = _cache[largest]
    settings = {setting.name: getattr(job, setting.name) for setting in fields(job)}
    used_delays = job.link_delays.keys() & sets.keys()
    settings["link_delays"] = {number: job.link_delays[number][renumbered[number].old_link] for number in used_delays}
    return OrderedJob(**settings, sets={number: new.links for number, new in renumbered.items()}), order


def _rows_of_regions(sets: dict[int, LinkSet], nodes: int) -> int:
    """How many of the first nodes also stand for regions. They stay first, so that only they need a past."""
    ends = [0]
    for links in sets.values():
        if links.weights.nnz:
            ends += [int(links.weights.indices.max()) + 1, int(np.flatnonzero(np.diff(links.weights.indptr))[-1]) + 1]
    return max(end for end in ends if end <= _MOST_REGIONS * nodes)


def _order_for(places: np.ndarray, kept_first: int) -> NodeOrder:
    from scipy.spatial import KDTree

    visited = KDTree(places, leafsize=_LEAF, compact_nodes=False).indices
    node_at = np.concatenate([np.arange(kept_first), visited[visited >= kept_first]]).astype(np.int32)
    place_of = np.empty_like(node_at)
    place_of[node_at] = np.arange(len(node_at))
    return NodeOrder(node_at, place_of, is_changed=True)


def _renumbered(links: LinkSet, order: NodeOrder) -> _Renumbered:
    weights = links.weights
    numbers = np.arange(weights.nnz, dtype=np.int32)
    moved = sparse.csr_array((numbers, order.place_of[weights.indices], weights.indptr), weights.shape)[order.node_at]
    moved.sort_indices()
    old_link = moved.data
    matrix = sparse.csr_array((weights.data[old_link], moved.indices, moved.indptr), weights.shape)
    return _Renumbered(LinkSet(matrix, links.seconds[old_link] if links.seconds.size else links.seconds), old_link)
