"""The point of a mesh that is nearest to a place, and on which side of the mesh the place lies."""

from typing import NamedTuple

import numpy as np

from lattice.networks.meshes._mesh import Mesh

_CANDIDATES = 32  # triangles with the nearest centres: some rings of them, also where two banks of a sulcus meet
_TIE = 1e-6  # mm; triangles that share the nearest edge or corner are equally near but for rounding


class Nearest(NamedTuple):
    points: np.ndarray
    outwards: np.ndarray  # a unit vector at each
    heights: np.ndarray  # of each place over its point, in mm; negative under the surface


def nearest_on(mesh: Mesh, places: np.ndarray) -> Nearest:
    from scipy.spatial import KDTree

    count = min(_CANDIDATES, len(mesh.triangles))
    centres = sum(mesh.vertices[corner] for corner in mesh.triangles.T) / 3
    _, candidates = KDTree(centres).query(places, list(range(1, count + 1)))
    normals = mesh.vector_areas[candidates]
    normals = normals / np.linalg.norm(normals, axis=-1, keepdims=True)

    points = _nearest_in_triangles(places[:, None], mesh.vertices[mesh.triangles[candidates]], normals)
    gaps = places[:, None] - points
    distances = np.linalg.norm(gaps, axis=-1)
    along_normals = _dot(gaps, normals)

    # At an edge or a corner, the triangle that faces the place most squarely tells the side.
    is_nearest = distances <= distances.min(axis=1, keepdims=True) + _TIE
    chosen = np.arange(len(places)), np.where(is_nearest, abs(along_normals), -1).argmax(axis=1)
    heights = np.copysign(distances[chosen], along_normals[chosen])
    is_off = abs(heights[:, None]) > _TIE
    outwards = np.divide(gaps[chosen], heights[:, None], out=normals[chosen], where=is_off)
    return Nearest(points[chosen], outwards, heights)


def _nearest_in_triangles(places: np.ndarray, corners: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The foot of the perpendicular if it lies in the triangle, and otherwise the nearest point of a side."""
    sides = np.roll(corners, -1, axis=-2) - corners
    from_corners = places[..., None, :] - corners
    is_over_it = _dot(np.cross(sides, from_corners), normals[..., None, :]).min(axis=-1) >= 0
    feet = places - _dot(from_corners[..., 0, :], normals)[..., None] * normals

    shares = (_dot(from_corners, sides) / _dot(sides, sides)).clip(0, 1)
    on_sides = corners + shares[..., None] * sides
    nearest_side = np.linalg.norm(places[..., None, :] - on_sides, axis=-1).argmin(axis=-1)
    on_border = np.take_along_axis(on_sides, nearest_side[..., None, None], axis=-2)[..., 0, :]
    return np.where(is_over_it[..., None], feet, on_border)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first * second).sum(axis=-1)
