"""Nodes with positions, joined by weighted links."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from lattice import _checks as check
from lattice._errors import InputError
from lattice.networks._region import Region, Where

_ROUNDING = 1e-9  # in spacings: a node exactly on a region's edge belongs to it
_FORMS = (
    '"centre", "all", a list of node numbers or labels, { near = [x, y] }, { disk = [x, y], radius = r } '
    "or { box = [[left, bottom], [right, top]] }"
)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Made by `chain`, `square`, `hexagonal`, `hexagon` or `graph`.

    `weights[i, j]` is the link from source `j` to target `i`. `positions` has a row (x, y) for each node, in mm.
    With a `speed`, in mm/s, every link delays its signal by its length over the speed.
    """

    kind: str
    weights: sparse.csr_array
    positions: np.ndarray
    spacing: float
    speed: float | None
    labels: tuple[str, ...] | None
    _build: Callable[..., "Network"]
    _settings: Mapping[str, Any]
    origin: str = ""  # if it was read from a file, what was found there
    _placed: bool = True  # False if the positions were made up for drawing
    _periods: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    _heights: np.ndarray | None = None  # z, which counts for lengths only
    _given_lengths: sparse.csr_array | None = None
    _cuts: tuple[tuple[str, Region], ...] = ()
    _cutoff_follows_sigma: bool = False
    _neighbour_weight: float = 1.0
    _laplacian_scale: float = 1.0  # times sum_j w_ij (x_j - x_i) gives the Laplacian
    _laplacian_bound: float | None = None  # the largest size of its eigenvalues, where theory gives it

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"<Network: {self.kind}, {len(self):,} nodes, {self.weights.nnz:,} links>"

    @cached_property
    def lengths(self) -> sparse.csr_array:
        """The length of each link in mm, stored in the same places as `weights`."""
        targets = np.repeat(np.arange(len(self)), np.diff(self.weights.indptr))
        sources = self.weights.indices
        if self._given_lengths is not None:
            lengths = self._given_lengths[targets, sources] if sources.size else np.zeros(0)
        else:
            self._need_positions("speed", "link lengths")
            gaps = self.positions[targets] - self.positions[sources]
            lengths = np.full(len(gaps), np.inf)
            for turns in product((-1, 0, 1), repeat=len(self._periods)):
                lengths = np.minimum(lengths, np.hypot(*(gaps + np.array(turns) @ self._periods).T))
            if self._heights is not None:
                lengths = np.hypot(lengths, self._heights[targets] - self._heights[sources])
        return sparse.csr_array((lengths, sources, self.weights.indptr), shape=self.weights.shape)

    def near(self, point: tuple[float, float]) -> Region:
        """The one node nearest to `point`."""
        distances = self._distances(point, "near")
        node = int(distances.argmin())
        low, high = self.positions.min(axis=0), self.positions.max(axis=0)
        beyond = np.maximum(low - point, point - high).max() if self.kind == "graph" else distances[node]
        if beyond > 0.9 * self.spacing:
            raise InputError(f"({point[0]:g}, {point[1]:g}) is off the network. {self._extent()}", "near")
        return Region(np.array([node]), len(self))

    def disk(self, centre: tuple[float, float], radius: float) -> Region:
        """The nodes within `radius` mm of `centre`."""
        radius = check.number(radius, "radius", least=0)
        return self._masked(self._distances(centre, "disk") <= radius + _ROUNDING * self.spacing, "disk")

    def box(self, corner: tuple[float, float], opposite: tuple[float, float]) -> Region:
        """The nodes in the rectangle between two corners."""
        self._need_positions("box", "positions")
        corners = np.array([check.pair(corner, "box"), check.pair(opposite, "box")])
        margin = _ROUNDING * self.spacing
        inside = (self.positions >= corners.min(axis=0) - margin) & (self.positions <= corners.max(axis=0) + margin)
        return self._masked(inside.all(axis=1), "box")

    def region(self, where: Where) -> Region:
        """The nodes that `where` names, in any form that an experiment file allows, or as a boolean mask."""
        if isinstance(where, Region):
            if where.network_size != len(self):
                raise InputError(f"the region is of a network with {where.network_size} nodes, not {len(self)}")
            return where if len(where) else self._masked(where.mask)
        if isinstance(where, Mapping):
            return self._shaped(where)
        if isinstance(where, str) and where == "all":
            return Region(np.arange(len(self)), len(self))
        if isinstance(where, str) and where == "centre":
            middle = self.positions.mean(axis=0) if self.kind == "graph" else (0, 0)
            return Region(np.array([self._distances(middle, "").argmin() if len(self) > 1 else 0]), len(self))
        if isinstance(where, str | Integral):
            return Region(np.array([self._node(where)]), len(self))
        if isinstance(where, np.ndarray) and where.dtype == bool and where.shape == (len(self),):
            return self._masked(where)
        if not check.is_list(where):
            raise InputError(f"{check.shown(where)} is not a region. Allowed: {_FORMS}")
        mask = np.zeros(len(self), bool)
        mask[[self._node(item) for item in check.items(where, "")]] = True
        return self._masked(mask)

    def remove(self, where: Where) -> "Network":
        """A copy without any link to or from a region. Its nodes keep their numbers, and run on by themselves."""
        return self._cut("remove", self.region(where))

    def silence(self, where: Where) -> "Network":
        """A copy in which a region still receives, but sends nothing."""
        return self._cut("silence", self.region(where))

    def _cut(self, how: str, region: Region) -> "Network":
        weights, cut = self.weights.copy(), region.mask
        weights.data[cut[weights.indices] | (np.repeat(cut, np.diff(weights.indptr)) & (how == "remove"))] = 0
        weights.eliminate_zeros()
        return replace(self, weights=weights, _cuts=(*self._cuts, (how, region)))

    def _shaped(self, shape: Mapping[str, Any]) -> Region:
        check.known_keys(shape, ("near", "disk", "radius", "box"))
        if shape.keys() == {"near"}:
            return self.near(shape["near"])
        if shape.keys() == {"disk", "radius"}:
            return self.disk(shape["disk"], shape["radius"])
        if shape.keys() == {"box"} and check.is_list(shape["box"]) and len(shape["box"]) == 2:
            return self.box(*shape["box"])
        raise InputError(f"{check.shown(shape)} is not a region. Allowed: {_FORMS}")

    def _node(self, name: object) -> int:
        if isinstance(name, str):
            if name in self._numbers:
                return self._numbers[name]
            hint = check.alternatives(name, ["centre", "all", *self._numbers])
            raise InputError(f"{check.shown(name)} names no node. {hint}, node numbers, near, disk or box")
        node = check.integer(name, "", least=-(2**63))
        if not 0 <= node < len(self):
            raise InputError(f"there is no node {node}; they are numbered 0 to {len(self) - 1}")
        return node

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {label: node for node, label in enumerate(self.labels or ())}

    @cached_property
    def _in_strength(self) -> np.ndarray:
        return self.weights @ np.ones(len(self))

    @cached_property
    def _largest_input(self) -> float:
        """The largest sum of the sizes of one node's incoming weights."""
        signed = self.weights.nnz and self.weights.data.min() < 0
        return float((abs(self.weights) @ np.ones(len(self)) if signed else self._in_strength).max())

    def _distances(self, point: Any, key: str) -> np.ndarray:
        self._need_positions(key, "positions")
        x, y = check.pair(point, key)
        with np.errstate(over="ignore"):
            return np.sqrt((self.positions[:, 0] - x) ** 2 + (self.positions[:, 1] - y) ** 2)

    def _masked(self, mask: np.ndarray, key: str = "") -> Region:
        if not mask.any():
            raise InputError(f"the region is empty: it holds no node. {self._extent()}", key)
        return Region(np.flatnonzero(mask), len(self))

    def _need_positions(self, key: str, what: str) -> None:
        if not self._placed:
            raise InputError(f"this needs {what}, and the graph has none", key)

    def _extent(self) -> str:
        (left, bottom), (right, top) = self.positions.min(axis=0), self.positions.max(axis=0)
        return f"The nodes span x = {left:.4g} to {right:.4g} and y = {bottom:.4g} to {top:.4g} mm"


def checked_speed(speed: object) -> float | None:
    return None if speed is None else check.number(speed, "speed", above=0)
