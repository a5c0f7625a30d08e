"""The integer grid on which the nodes of a sheet lie, and the links over it.

A hexagonal sheet takes the black squares of a chessboard whose columns are half a spacing apart.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lattice import _limits as limits
from lattice.networks._convolution import Convolution

_MOST_STEPS = 50_000_000  # in a stencil, which take some gigabytes to list
_ROUNDING = 1e-9  # relative: a node exactly at the reach is within it
_LONGEST_REACH = 1e9  # in spacings; a longer one is counted as this, so that its square cannot overflow


class Stencil(NamedTuple):
    """The steps from a node to the others within some reach, in the order of the nodes."""

    offsets: np.ndarray  # a (row, column) for each step
    distances: np.ndarray  # in mm


class Grid:
    """Nodes on the cells that `present` marks, numbered row by row.

    `periods` are the (row, column) shifts by which a periodic sheet tiles the plane. An open sheet has none.
    """

    def __init__(self, kind: str, present: np.ndarray, spacing: float, periods: list[tuple[int, int]]) -> None:
        self.kind = kind
        self.spacing = spacing
        self._periods = periods
        self._shape = present.shape
        self._rows, self._columns = np.nonzero(present)
        self._is_hexagonal = kind in ("hexagonal", "hexagon")
        # The distance in mm from one row to the next, and from one column to the next.
        self._pitch = np.array([math.sqrt(3) / 2, 0.5] if self._is_hexagonal else [1.0, 1.0]) * spacing

    @property
    def nodes(self) -> int:
        return len(self._rows)

    def positions(self) -> np.ndarray:
        """A row (x, y) for each node, in mm from the middle of the grid."""
        middle_row, middle_column = (np.array(self._shape) - 1) / 2
        row_pitch, column_pitch = self._pitch
        x = (self._columns - middle_column) * column_pitch
        y = (self._rows - middle_row) * row_pitch
        return np.column_stack([x, y])

    def periods_in_mm(self) -> np.ndarray:
        """A row (x, y) for each period."""
        return (np.reshape(self._periods, (-1, 2)) * self._pitch)[:, ::-1]

    def stencil(self, reach: float) -> Stencil:
        """The steps to all other nodes within `reach` mm."""
        if not self._periods:
            diagonal = float(np.hypot(*(self._pitch * self._shape)))
            reach = min(reach, self.spacing + diagonal)
        limits.refuse_above(_MOST_STEPS, self._estimated_neighbours(reach), "links of a node", "Lower it.", "cutoff")

        reach *= 1 + _ROUNDING
        height, width = (reach / self._pitch).astype(int)
        if self.kind == "chain":
            height = 0
        offsets = np.mgrid[-height : height + 1, -width : width + 1].reshape(2, -1).T
        distances = np.hypot(*(offsets * self._pitch).T)

        is_neighbour = (distances > 0) & (distances <= reach)
        if self._is_hexagonal:
            is_neighbour &= offsets.sum(axis=1) % 2 == 0
        return Stencil(offsets[is_neighbour], distances[is_neighbour])

    @property
    def can_be_transformed(self) -> bool:
        """Whether it is open, or repeats along its rows and columns, as all do but a periodic hexagon."""
        return all(0 in period for period in self._periods)

    def convolution(
        self, offsets: np.ndarray, weights: np.ndarray, own_weight: float, written_out: Callable[[], sparse.csr_array]
    ) -> Convolution:
        """The same links as `links` gives, and one of `own_weight` from each node to itself."""
        from scipy.fft import next_fast_len

        shape = self._shape
        if not self._periods:
            is_inside = (abs(offsets) < shape).all(axis=1)
            offsets = offsets[is_inside]
            weights = weights[is_inside]
            shape = tuple(next_fast_len(int(size), real=True) for size in shape + abs(offsets).max(axis=0))
        kernel = np.zeros(shape)
        np.add.at(kernel, tuple((offsets % shape).T), weights)
        kernel[0, 0] = own_weight
        cells = self._rows * self._shape[1] + self._columns
        return Convolution(kernel, (self._shape[0], self._shape[1]), cells, written_out)

    def leads_home(self, offsets: np.ndarray) -> np.ndarray:
        """For each step, whether it goes round a periodic grid to the node that it starts from."""
        periods = np.reshape(self._periods, (-1, 2))
        laps = (offsets @ np.linalg.pinv(periods)).round()
        return np.asarray((laps @ periods == offsets).all(axis=1))

    def has_a_rival(self, offsets: np.ndarray) -> np.ndarray:
        """For each step, whether another way round a periodic grid leads to the same node and is no longer."""
        lengths = np.hypot(*(offsets * self._pitch).T)
        has_rival = np.zeros(len(offsets), bool)
        for laps in product((-1, 0, 1), repeat=len(self._periods)):
            if any(laps):
                other = offsets + np.array(laps) @ np.array(self._periods)
                has_rival |= np.hypot(*(other * self._pitch).T) <= lengths * (1 + _ROUNDING)
        return has_rival

    def links(self, offsets: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        """The matrix that links each node to those at the `offsets` from it, with a weight for each offset."""
        limits.refuse_above(limits.LINKS, self.nodes * len(offsets), "links", "Lower it, or use fewer nodes.", "cutoff")
        sources, counts = self._neighbours_at(offsets)
        is_link = sources >= 0
        starts = np.zeros(self.nodes + 1, np.int32)
        counts.cumsum(out=starts[1:])

        if np.ptp(weights):
            values = np.broadcast_to(weights, is_link.shape)[is_link]
        else:  # all alike, which is quicker to fill in
            values = np.full(starts[-1], weights[0])
        matrix = sparse.csr_array((values, sources[is_link], starts), shape=(self.nodes, self.nodes))
        if self._periods:  # the sources wrap round, so they are out of order and may come twice
            matrix.sum_duplicates()
        return matrix

    def _estimated_neighbours(self, reach: float) -> float:
        if self.kind == "chain":
            return 2 * reach / self.spacing
        return math.pi * min(reach / self.spacing, _LONGEST_REACH) ** 2

    def _neighbours_at(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The node at each offset from each node, or -1, as [node, offset]; and how many each node has."""
        nodes = np.arange(self.nodes, dtype=np.int32)
        margin = abs(offsets).max(axis=0)
        numbers = self._node_numbers(margin)
        width = numbers.shape[1]
        cells = (self._rows + margin[0]) * width + (self._columns + margin[1])

        neighbours = np.empty((self.nodes, len(offsets)), np.int32)
        counts = np.zeros(self.nodes, np.int32)
        for index, shift in enumerate(offsets @ (width, 1)):
            at_offset = numbers.take(cells + shift)
            if self._periods:
                at_offset[at_offset == nodes] = -1  # a step all the way round links no node to itself
            neighbours[:, index] = at_offset
            counts += at_offset >= 0
        return neighbours, counts

    def _node_numbers(self, margin: np.ndarray) -> np.ndarray:
        """The node in each cell, or -1, with a margin of so many rows and columns. A periodic sheet repeats in it."""
        nodes = np.arange(self.nodes, dtype=np.int32)
        rows = self._rows + margin[0]
        columns = self._columns + margin[1]
        numbers = np.full(2 * margin + self._shape, -1, np.int32)
        numbers[rows, columns] = nodes
        if not self._periods:
            return numbers

        height, width = numbers.shape
        most_laps = 2 * math.ceil((margin / self._shape).max())  # twice, since a hexagon's periods run at a slant
        for laps in product(range(-most_laps, most_laps + 1), repeat=len(self._periods)):
            row_shift, column_shift = np.array(laps) @ self._periods
            copy_rows = rows + row_shift
            copy_columns = columns + column_shift
            is_inside = (copy_rows >= 0) & (copy_rows < height) & (copy_columns >= 0) & (copy_columns < width)
            numbers[copy_rows[is_inside], copy_columns[is_inside]] = nodes[is_inside]
        return numbers
