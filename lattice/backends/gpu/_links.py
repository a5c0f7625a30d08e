"""Rearranges a network's links so that a warp reads them side by side, and few of its lanes wait for the others.

Each warp has a table with a column of links for each lane. A *hub* is a node with more links than that table is deep;
the whole warp reads its further links. A *far* link is in neither.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lattice.networks._wiring import targets_of

WARP = 32
AHEAD = 4
"""A *far* link has a delay of at least so many steps, and is read for that many at once."""

_LOW_DEGREE = 12  # up to so many links a node are summed without a loop, and none is a hub
_EVEN_ENOUGH = 1.25  # places in the table for each link; with more padding, the nodes are reordered
_COST_OF_A_HUB = 2  # as of so many links in each lane, for adding up over the warp


class Links(NamedTuple):
    """The last three hold the lanes' table, the hubs' further links, and the far links, one after another.

    Several sets of links are joined end to end, field by field.
    """

    warp_links: np.ndarray  # [warp + 1]: where a warp's table [k-th link, lane] begins; unused places have the weight 0
    warp_hubs: np.ndarray  # [warp + 1]: where its hubs begin
    hubs: np.ndarray  # [hub, 3]: its lane, and where its further links begin and end
    far_starts: np.ndarray  # [node + 1]
    sources: np.ndarray
    weights: np.ndarray
    delays: np.ndarray  # in steps


class Arranged(NamedTuple):
    links: Links
    order: np.ndarray  # the user's number of each node
    is_reordered: bool
    has_far_links: bool
    depths: tuple[int, ...]  # for each set, an even number of links that no node exceeds; or 0 if that is not low


class _Set(NamedTuple):
    """One set of links, divided into near and far ones."""

    weights: sparse.csr_array
    delays: np.ndarray  # empty if no set has any
    is_far: np.ndarray  # [link]
    near_degrees: np.ndarray  # [node]
    far_degrees: np.ndarray


def arranged(sets: list[tuple[sparse.csr_array, np.ndarray]], dtype: np.dtype) -> Arranged:
    """Arranges sets of links, each given as its weights and its delays, which may be empty."""
    any_delays = any(delays.size for _, delays in sets)
    divided = []
    for weights, delays in sets:
        if any_delays and not delays.size:  # the joined arrays need a delay for every link
            delays = np.zeros(weights.nnz)
        divided.append(_divided(weights, delays.astype(dtype)))

    # Nodes of like degree share a warp, unless they do already.
    degrees = [links.near_degrees for links in divided] + [links.far_degrees for links in divided]
    nodes = len(degrees[0])
    is_uneven = nodes > WARP and any(_padded_size(by_node) > _EVEN_ENOUGH * by_node.sum() for by_node in degrees)
    order = np.argsort(-np.sum(degrees, axis=0), kind="stable") if is_uneven else np.arange(nodes)

    has_far_links = any(links.is_far.any() for links in divided)
    depths = tuple(_low_depth(links.near_degrees) for links in divided)
    parts = [
        _of_one_set(links, order, allows_hubs=is_uneven and not depth, dtype=dtype)
        for links, depth in zip(divided, depths, strict=True)
    ]
    return Arranged(_joined(parts, has_far_links), order.astype(np.int32), is_uneven, has_far_links, depths)


def lane_turns(links: Links) -> int:
    """Returns how many turns of a lane it takes to read each link of a lone set once, with those of waiting lanes."""
    in_tables = links.warp_links[-1]
    of_hubs = _warp_turns(links.hubs[:, 2] - links.hubs[:, 1]).sum() * WARP
    nodes_together = WARP // AHEAD
    far_degrees = _by_warp(np.diff(links.far_starts)).reshape(-1, nodes_together)
    far = far_degrees.max(axis=1, initial=0).sum() * nodes_together
    return int(in_tables + of_hubs + far)


def _low_depth(degrees: np.ndarray) -> int:
    """It is even, so that fewer kernels have to be compiled."""
    greatest = int(degrees.max())
    return greatest + greatest % 2 if greatest <= _LOW_DEGREE else 0


def _divided(weights: sparse.csr_array, delays: np.ndarray) -> _Set:
    is_far = delays >= AHEAD if delays.size else np.zeros(weights.nnz, bool)
    targets = targets_of(weights)
    near_degrees = np.bincount(targets[~is_far], minlength=weights.shape[0])
    far_degrees = np.bincount(targets[is_far], minlength=weights.shape[0])
    return _Set(weights, delays, is_far, near_degrees, far_degrees)


def _of_one_set(links: _Set, order: np.ndarray, allows_hubs: bool, dtype: np.dtype) -> Links:
    # Where each of the three parts begins for each warp or node.
    degrees = _by_warp(links.near_degrees[order])
    depths = _best_depths(degrees) if allows_hubs else degrees.max(axis=1)
    further_degrees = np.maximum(degrees - depths[:, None], 0).ravel()
    warp_links = np.append(0, depths.cumsum()) * WARP
    further_starts = warp_links[-1] + np.append(0, further_degrees.cumsum())
    far_starts = further_starts[-1] + np.append(0, links.far_degrees[order].cumsum())

    # Where each link goes.
    new_number = np.argsort(order).astype(np.int32)
    targets = new_number[targets_of(links.weights)]
    near_targets = targets[~links.is_far]
    rank = _ranks(links.near_degrees)
    beyond_table = rank - depths[near_targets // WARP]
    in_table = warp_links[near_targets // WARP] + rank * WARP + near_targets % WARP
    places = np.empty(links.weights.nnz, np.int64)
    places[~links.is_far] = np.where(beyond_table < 0, in_table, further_starts[near_targets] + beyond_table)
    places[links.is_far] = far_starts[targets[links.is_far]] + _ranks(links.far_degrees)

    def in_places(values: np.ndarray, kind: np.dtype | type) -> np.ndarray:
        if not values.size:
            return np.zeros(0, kind)
        table = np.zeros(far_starts[-1], kind)
        table[places] = values
        return table

    hubs = np.flatnonzero(further_degrees)
    return Links(
        warp_links=warp_links.astype(np.int64),
        warp_hubs=np.searchsorted(hubs, np.arange(len(warp_links)) * WARP).astype(np.int32),
        hubs=np.column_stack([hubs % WARP, further_starts[hubs], further_starts[hubs + 1]]).astype(np.int64),
        far_starts=far_starts.astype(np.int64),
        sources=in_places(new_number[links.weights.indices], np.int32),
        weights=in_places(links.weights.data, dtype),
        delays=in_places(links.delays, dtype),
    )


def _joined(parts: list[Links], has_far_links: bool) -> Links:
    """Joins sets end to end, and moves what each says of places in its arrays."""
    moved = []
    links_before = 0
    hubs_before = 0
    for part in parts:
        far_starts = part.far_starts if has_far_links else part.far_starts[:0]
        moved.append(
            part._replace(
                warp_links=part.warp_links + links_before,
                warp_hubs=part.warp_hubs + np.int32(hubs_before),
                hubs=part.hubs + np.array([0, links_before, links_before]),
                far_starts=far_starts + links_before,
            )
        )
        links_before += len(part.sources)
        hubs_before += len(part.hubs)
    return Links(*map(np.concatenate, zip(*moved, strict=True)))


def _by_warp(degrees: np.ndarray) -> np.ndarray:
    """Returns degrees[node] as [warp, lane], padded with zeros."""
    return np.pad(degrees, (0, -len(degrees) % WARP)).reshape(-1, WARP)


def _padded_size(degrees: np.ndarray) -> int:
    """Returns the places in tables that are as deep as each warp's greatest degree."""
    return int(_by_warp(degrees).max(axis=1).sum()) * WARP


def _warp_turns(links: np.ndarray) -> np.ndarray:
    """Returns how many turns a whole warp takes to read so many links."""
    return (links + WARP - 1) // WARP


def _ranks(degrees: np.ndarray) -> np.ndarray:
    """Returns for each link how many of its target's come before it."""
    return np.arange(degrees.sum()) - np.repeat(degrees.cumsum() - degrees, degrees)


def _best_depths(degrees: np.ndarray) -> np.ndarray:
    """Returns the depth of each warp's table that takes the fewest turns, for degrees[warp, lane]."""
    depths = degrees.max(axis=1)
    uneven = np.flatnonzero(np.ptp(degrees, axis=1) > _COST_OF_A_HUB)

    # Each lane's degree is tried as the depth.
    candidates = degrees[uneven]
    further = np.maximum(candidates[:, None] - candidates[:, :, None], 0)  # [warp, candidate, lane]
    hub_costs = _warp_turns(further) + _COST_OF_A_HUB * (further > 0)
    costs = candidates + hub_costs.sum(axis=2)
    depths[uneven] = candidates[np.arange(len(candidates)), costs.argmin(axis=1)]
    return depths
