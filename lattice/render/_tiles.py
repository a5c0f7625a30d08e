"""The shape of each node in a picture: a hexagon, a square, or a disk for the nodes of a graph."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.image import AxesImage
from scipy import sparse
from scipy.spatial import KDTree

_MOST_LEVELS = 6  # a map with more values than this is scatter, not patches


class Tiles:
    def __init__(self, result: xr.Dataset) -> None:
        self.result = result
        self.centres = np.column_stack([result.x.values, result.y.values])
        self.kind, self.spacing = result.attrs.get("network", "graph"), float(result.attrs.get("spacing", 1))
        self._tree = KDTree(self.centres)
        sides = {"hexagonal": 6, "hexagon": 6, "square": 4, "chain": 4}.get(self.kind, 24)
        self._inner_radius = self.spacing * (0.3 if self.kind == "graph" else 0.5)
        angles = 2 * np.pi * np.arange(sides) / sides
        self._normals = np.column_stack([np.cos(angles), np.sin(angles)])
        corners = angles + np.pi / sides
        self._corners = np.column_stack([np.cos(corners), np.sin(corners)]) * self._inner_radius / np.cos(np.pi / sides)
        (left, bottom), (right, top) = (
            self.centres.min(0) - 0.7 * self.spacing,
            self.centres.max(0) + 0.7 * self.spacing,
        )
        self.extent = (left, right, bottom, top)
        self.aspect = (top - bottom) / (right - left)
        self._raster: np.ndarray | None = None

    def nodes_at(self, points: np.ndarray) -> np.ndarray:
        """The node whose tile holds each point, or -1."""
        _, nodes = self._tree.query(points)
        gaps, inside = points - self.centres[nodes], np.ones(len(points), bool)
        for normal in self._normals:
            inside &= gaps @ normal <= self._inner_radius * 1.001
        return np.where(inside, nodes, -1)

    def blending(self, points: np.ndarray) -> sparse.csr_array:
        """A matrix that gives smoothly varying values at the points from the values at the nodes."""
        count = min(7, len(self.centres))
        distances, nodes = self._tree.query(points, list(range(1, count + 1)))
        weights = np.exp(-((distances / (0.6 * self.spacing)) ** 2)).astype(np.float32)
        weights /= weights.sum(axis=1, keepdims=True)
        starts = np.arange(len(points) + 1) * count
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape=(len(points), len(self.centres)))

    def frame(self, axes: Axes) -> None:
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
        axes.spines[:].set_visible(False)
        if self.kind == "graph" and not self.result.attrs.get("placed", 1):
            axes.set_axis_off()

    def paint(self, axes: Axes, values: np.ndarray, pixels_across: int = 800, **style: Any) -> AxesImage:
        """Colour each tile by values[node], or by values[node, rgba]."""
        if self._raster is None:
            width = max(1, round(pixels_across / math.sqrt(max(self.aspect, 0.1))))
            x = np.linspace(*self.extent[:2], 2 * width + 1)[1::2]
            y = np.linspace(*self.extent[2:], 2 * max(1, round(width * self.aspect)) + 1)[1::2]
            self._raster = self.nodes_at(np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)).reshape(len(y), len(x))
        outside = np.full((1, *values.shape[1:]), 0 if values.ndim > 1 else np.nan)
        pixels = np.concatenate([values, outside], dtype=np.float32)[self._raster]
        image = axes.imshow(pixels, origin="lower", extent=self.extent, interpolation_stage="rgba", **style)
        self.frame(axes)
        return image

    def outline(self, axes: Axes, inside: np.ndarray, colour: str, width: float = 1.6) -> LineCollection:
        """Draw the border of the nodes that are `inside`."""
        centres = self.centres[inside]
        segments = []
        for side, normal in enumerate(self._normals):
            beyond = self.nodes_at(centres + 1.05 * self._inner_radius * normal)
            border = centres[(beyond < 0) | ~inside[beyond]]
            segments.append(border[:, None] + self._corners[[side - 1, side]])
        lines = LineCollection(list(np.concatenate(segments)), colors=colour, linewidths=width, capstyle="round")
        axes.add_collection(lines, autolim=False)
        return lines

    def outline_patches(self, axes: Axes, colour: str) -> bool:
        """Outline where parameters differ from their commonest value. Returns whether there is any such place."""
        inside = np.zeros(len(self.centres), bool)
        for name, array in self.result.data_vars.items():
            if str(name).startswith("parameter_"):
                levels, counts = np.unique(array.values, return_counts=True)
                if len(levels) <= _MOST_LEVELS:
                    inside |= array.values != levels[counts.argmax()]
        if "resected" in self.result:
            self.hatch(axes, self.result.resected.values.astype(bool), facecolor="#808080", alpha=0.85, linewidth=0)
        if inside.any():
            self.outline(axes, inside, colour)
        return bool(inside.any())

    def hatch(self, axes: Axes, inside: np.ndarray, **style: Any) -> None:
        axes.add_collection(PolyCollection(list(self.centres[inside, None] + self._corners), **style), autolim=False)
