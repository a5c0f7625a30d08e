"""The geometry of a triangle mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lattice.networks.meshes import _geodesics
from lattice.networks.meshes._sides import sides_of

# For `openness`. A finer mesh needs more rounds of smoothing to fill a sulcus; the limits keep that of use, and quick.
_VERTICES_PER_ROUND = 800
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 100
_DEEPEST_SHADE = 0.5  # how much darker the floor of a sulcus is
_LEAST_DEPTH = 0.01  # in edge lengths, so that rounding does not shade a smooth surface


# A distance is measured on a patch by itself, until that has cost about as much as all paths of the mesh would.
_MOST_PATCHES = 30
_SMALL = 5000  # vertices, for which all paths cost no more than one patch


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mended mesh. What follows from it is worked out when it is first needed."""

    vertices: np.ndarray  # [vertex, axis], in mm
    triangles: np.ndarray  # none degenerate, and each anticlockwise as seen from outside
    slivers: np.ndarray  # triangles without area, of which only the edges count

    @cached_property
    def vector_areas(self) -> np.ndarray:
        """For each triangle, the outward normal times its area."""
        return vector_areas(self.vertices, self.triangles)

    @cached_property
    def areas(self) -> np.ndarray:
        """The area of each vertex: a third of each triangle around it."""
        return self._summed_at_corners(np.linalg.norm(self.vector_areas, axis=1) / 3)

    @cached_property
    def normals(self) -> np.ndarray:
        """The outward unit vector at each vertex, or zero at a vertex that lies in no triangle."""
        normals = np.column_stack([self._summed_at_corners(component) for component in self.vector_areas.T])
        return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)

    @cached_property
    def openness(self) -> np.ndarray:
        """For shading: 1 on a gyrus, and less in a sulcus, which is where smoothing would move the surface outwards."""
        depths = ((self._smoothed_vertices() - self.vertices) * self.normals).sum(axis=1)
        full_depth = 2 * depths.std() + _LEAST_DEPTH * self.edges.data.mean()
        return 1 - _DEEPEST_SHADE * (depths / full_depth).clip(0, 1)

    @cached_property
    def edges(self) -> sparse.csr_array:
        """The length of each edge, in a symmetric matrix."""
        starts, ends, _ = sides_of(np.concatenate([self.triangles, self.slivers]))
        is_edge = starts != ends  # a sliver may name a vertex twice
        edges = self._symmetric_matrix(np.ones(is_edge.sum()), starts[is_edge], ends[is_edge])

        gaps = self.vertices[edges.indices] - self.vertices.repeat(np.diff(edges.indptr), axis=0)
        edges.data = np.linalg.norm(gaps, axis=1).clip(_geodesics.SHORTEST_LENGTH)
        return edges

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The weights in sum_j w_ij (x_j - x_i): cotangents, over the area of the vertex."""
        starts, ends, apexes = sides_of(self.triangles)
        to_start = self.vertices[starts] - self.vertices[apexes]
        to_end = self.vertices[ends] - self.vertices[apexes]
        triangle_areas = np.linalg.norm(self.vector_areas, axis=1)
        halved_cotangents = (to_start * to_end).sum(axis=1) / (4 * triangle_areas.repeat(3))

        weights = self._symmetric_matrix(halved_cotangents, starts, ends)
        weights.data /= self.areas.repeat(np.diff(weights.indptr))
        return weights

    @cached_property
    def parts(self) -> np.ndarray:
        """For each vertex, the number of its connected part, such as a hemisphere."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.edges, directed=False)[1]

    def distances(self, sources: int | np.ndarray, reach: float = np.inf) -> np.ndarray:
        """How far each vertex is from the nearest of `sources`, along the surface. It is infinite beyond `reach`."""
        from scipy.sparse.csgraph import dijkstra

        near = self._near(sources, reach)
        if near is None:
            return dijkstra(self._paths, indices=sources, limit=reach, min_only=True)

        is_near = np.zeros(len(self.vertices), bool)
        is_near[near] = True
        triangles = self.triangles[is_near[self.triangles].any(axis=1)]
        patch = np.union1d(near, triangles)
        edges = self.edges[patch][:, patch]
        paths = _geodesics.shortcuts(self.vertices[patch], np.searchsorted(patch, triangles), edges)
        distances = np.full(len(self.vertices), np.inf)
        distances[patch] = dijkstra(paths, indices=np.searchsorted(patch, sources), limit=reach, min_only=True)
        return distances

    def nearest_among(self, sources: np.ndarray, reach: float) -> np.ndarray:
        """For each vertex, the nearest of some others, or -1 if none is within `reach`."""
        from scipy.sparse.csgraph import dijkstra

        _, _, nearest = dijkstra(self._paths, indices=sources, limit=reach, min_only=True, return_predecessors=True)
        return nearest.clip(-1)

    def pairs_within(self, reach: float) -> sparse.csr_array:
        """The distance along the surface between any two vertices that are at most `reach` apart."""
        return _geodesics.pairs_within(self.vertices, self._paths, reach)

    @cached_property
    def _paths(self) -> sparse.csr_array:
        return _geodesics.shortcuts(self.vertices, self.triangles, self.edges)

    def _near(self, sources: int | np.ndarray, reach: float) -> np.ndarray | None:
        """A corner of each triangle that a path from one source can cross; or None, if the whole mesh serves better."""
        kept = vars(self)
        kept["_patches"] = kept.get("_patches", 0) + 1
        if "_paths" in kept or np.ndim(sources) or kept["_patches"] > _MOST_PATCHES or len(self.vertices) < _SMALL:
            return None
        gaps = self.vertices - self.vertices[sources]
        near = np.flatnonzero(np.einsum("ij,ij->i", gaps, gaps) <= (reach + self.edges.data.max()) ** 2)
        return near if len(near) < len(self.vertices) / 4 else None

    def _smoothed_vertices(self) -> np.ndarray:
        """Where the vertices lie after each has been averaged with its neighbours, again and again."""
        count = len(self.vertices)
        links = (self.edges > 0) + sparse.eye_array(count)
        averaging = sparse.csr_array(links / links.sum(axis=1)[:, None])

        smoothed = self.vertices
        for _ in range(int(np.clip(count / _VERTICES_PER_ROUND, _FEWEST_ROUNDS, _MOST_ROUNDS))):
            smoothed = averaging @ smoothed
        return smoothed

    def _summed_at_corners(self, values: np.ndarray) -> np.ndarray:
        """For each vertex, the sum of the values of the triangles around it."""
        return np.bincount(self.triangles.ravel(), values.repeat(3), len(self.vertices))

    def _symmetric_matrix(self, values: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> sparse.csr_array:
        count = len(self.vertices)
        rows = np.append(starts, ends)
        columns = np.append(ends, starts)
        return sparse.csr_array((np.tile(values, 2), (rows, columns)), (count, count))


def vector_areas(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """For each triangle, its area times the normal on the side from which it runs anticlockwise."""
    first, second, third = vertices[triangles.T]
    return np.cross(second - first, third - first) / 2
