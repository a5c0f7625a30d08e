"""Distances along a triangle mesh.

Paths along edges zigzag, and are 6 to 11 % too long on a cortex. So each vertex is also joined to those that a straight
line reaches across a few triangles, once these are unfolded into a plane. The shortest chain of those does the rest.
Each path lies in the surface, so none is too short.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lattice._parallel import in_pieces
from lattice.networks.meshes import _walks
from lattice.networks.meshes._sides import sides_of, twin_sides

SHORTEST_LENGTH = 1e-12  # mm; a sparse matrix would lose a 0, and with it the link between two vertices at one place

_VERTICES_AT_ONCE = 2048  # that a thread takes
_USUAL_PAIRS = 128  # for a vertex; if there are more, the room is doubled
_ROUNDING = 1e-9  # relative: a vertex exactly at the reach is within it


class _Lists(NamedTuple):
    """What a walk has found for some vertices."""

    vertices: np.ndarray
    counts: np.ndarray
    others: np.ndarray
    lengths: np.ndarray


def shortcuts(vertices: np.ndarray, triangles: np.ndarray, edges: sparse.csr_array) -> sparse.csr_array:
    """The lengths of the `edges`, and of the straight lines across triangles. The triangles must be wound alike."""
    if not len(triangles):
        return edges
    sides = sides_of(triangles)
    along = vertices[sides.ends] - vertices[sides.starts]
    to_apex = vertices[sides.apexes] - vertices[sides.starts]
    lengths = np.linalg.norm(along, axis=1)

    # Where each side's apex lies in the complex plane, if the side runs from 0 to 1.
    dot = (along * to_apex).sum(axis=1)
    cross = np.linalg.norm(np.cross(along, to_apex), axis=1)
    shapes = (dot + 1j * cross) / lengths**2

    by_apex = np.argsort(sides.apexes, kind="stable")
    apex_starts = np.searchsorted(sides.apexes[by_apex], np.arange(len(vertices) + 1))
    unfolding = apex_starts, by_apex, sides.apexes.astype(np.int64), twin_sides(sides), lengths, shapes

    def scratch() -> list[np.ndarray]:
        return [np.zeros((_walks.MOST_VIEWS, 2), np.int64), np.zeros((_walks.MOST_VIEWS, 4), complex)]

    return _all_pairs(_walks.look_around, [*_arrays_of(edges), *unfolding], scratch, vertices, "Straight lines")


def pairs_within(vertices: np.ndarray, paths: sparse.csr_array, reach: float) -> sparse.csr_array:
    """The distance between any two vertices that are at most `reach` apart."""
    count = paths.shape[0]
    by_length = [array.copy() for array in _arrays_of(paths)]

    def sort(piece: range) -> None:
        _run(_walks.sort_by_length, piece.start, piece.stop, *by_length)

    list(in_pieces(sort, count, _VERTICES_AT_ONCE, "Sorting"))
    limit = np.array([reach * (1 + _ROUNDING)])

    def scratch() -> list[np.ndarray]:
        return [np.empty(count + 1, np.int32), np.empty(count + 1, np.int32), np.zeros(count, bool)]

    return _all_pairs(_walks.spread, [*by_length, limit], scratch, vertices, "Distances")


def _run(loop: Callable[..., None], *arguments: np.ndarray | int) -> None:
    from lattice.native._binding import bound  # which loads LLVM, and most networks need none

    bound(loop, *arguments).run()


def _arrays_of(matrix: sparse.csr_array) -> list[np.ndarray]:
    return [matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data]


def _all_pairs(
    walk: Callable[..., None],
    mesh: list[np.ndarray],
    scratch: Callable[[], list[np.ndarray]],
    places: np.ndarray,
    description: str,
) -> sparse.csr_array:
    """The symmetric matrix of the lengths that one of `_walks` finds from each vertex."""
    from scipy.spatial import KDTree

    count = len(places)
    by_patch = KDTree(places, compact_nodes=False).indices  # a walk then finds the last one's paths still in the cache

    def found_for(piece: range) -> _Lists:
        vertices = by_patch[piece.start : piece.stop].astype(np.int64)
        distances = np.full(count, np.inf)
        met = np.empty(count + 1, np.int32)
        room = _USUAL_PAIRS * len(vertices)
        while True:
            counts = np.full(len(vertices), -1, np.int64)
            others = np.empty(room, np.int32)
            lengths = np.empty(room)
            _run(walk, vertices, distances, met, counts, others, lengths, *mesh, *scratch())
            if counts[-1] >= 0:
                pairs = counts.sum()
                return _Lists(vertices, counts, others[:pairs].copy(), lengths[:pairs].clip(SHORTEST_LENGTH))
            room = 2 * max(room, room * len(vertices) // max(1, int((counts >= 0).sum())))

    return _symmetric(list(in_pieces(found_for, count, _VERTICES_AT_ONCE, description)), count)


def _symmetric(pieces: list[_Lists], count: int) -> sparse.csr_array:
    """Both halves of the matrix, sorted, from the pieces' lists. SciPy's way would hold three more copies."""
    higher = np.zeros(count, np.int64)
    lower = np.zeros(count, np.int64)
    for piece in pieces:
        higher[piece.vertices] = piece.counts
        lower += np.bincount(piece.others, minlength=count)
    bounds = np.append(0, np.cumsum(lower + higher))
    starts = bounds[:-1]
    middles = starts + lower
    ends = bounds[1:]
    entries = np.empty(bounds[-1], np.int32), np.empty(bounds[-1])

    while pieces:
        piece = pieces.pop()
        _run(_walks.fill_upper_half, piece.vertices, piece.others, piece.lengths, middles, ends, *entries)
    _run(_walks.mirror, middles, ends, starts.copy(), *entries)
    _run(_walks.mirror, starts, middles, middles.copy(), *entries)  # back again, to sort the upper half too
    columns, values = entries
    return sparse.csr_array((values, columns, bounds.astype(np.int32)), (count, count))
