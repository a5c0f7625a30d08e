"""Periodic functions as polynomials on the intervals of a mesh. Time runs from 0 to 1 in a period."""

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

DEGREE = 4
_POWERS = np.arange(DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(np.linspace(0, 1, DEGREE + 1)[:, None] ** _POWERS)
_GAUSS = (legendre.leggauss(DEGREE)[0] + 1) / 2


class Mesh:
    """A function is given by its values at `knots`: DEGREE evenly spaced times in each interval."""

    def __init__(self, edges: np.ndarray) -> None:
        self.edges, self.widths = edges, np.diff(edges)
        self.knots = (edges[:-1, None] + self.widths[:, None] * np.arange(DEGREE) / DEGREE).ravel()
        self.gauss = (edges[:-1, None] + self.widths[:, None] * _GAUSS).ravel()
        self.shares = np.repeat(self.widths, DEGREE) / DEGREE

    def interpolation(self, times: np.ndarray, derivative: bool = False, past: int | None = None) -> sparse.csr_array:
        """The matrix from values at the knots to values, or slopes, at `times`.

        With `past`, the function is not taken to be periodic: the columns are then so many knots from before time 0,
        the knots of the period, and the one at time 1.
        """
        periods, within = np.divmod(times, 1)
        interval = np.searchsorted(self.edges, within, side="right").clip(1, len(self.widths)) - 1
        share = ((within - self.edges[interval]) / self.widths[interval])[:, None]
        powers = (
            _POWERS * share ** (_POWERS - 1).clip(0) / self.widths[interval, None] if derivative else share**_POWERS
        )
        columns = (periods.astype(int) * len(self.knots) + interval * DEGREE)[:, None] + _POWERS
        columns, width = (
            (columns % len(self.knots), len(self.knots))
            if past is None
            else (columns + past, past + len(self.knots) + 1)
        )
        starts = np.arange(len(times) + 1) * (DEGREE + 1)
        return sparse.csr_array(
            ((powers @ _TO_COEFFICIENTS).ravel(), columns.ravel(), starts), shape=(len(times), width)
        )

    def knots_back_to(self, time: float) -> int:
        """How many knots before time 0 are needed to interpolate at `time`."""
        periods, within = divmod(time, 1)
        return max(
            0, -int(periods * len(self.knots) + (np.searchsorted(self.edges, within, side="right") - 1) * DEGREE)
        )

    def adapted(self, values: np.ndarray) -> "Mesh":
        """A mesh that spreads the error of values[knot, variable] evenly, by the jumps of its highest derivative."""
        closed = np.concatenate([values, values[:1]])[np.arange(len(self.widths))[:, None] * DEGREE + _POWERS]
        highest = np.einsum("k,ikv->iv", _TO_COEFFICIENTS[-1], closed) / self.widths[:, None] ** DEGREE
        jumps = abs(highest - np.roll(highest, 1, axis=0)).max(axis=1) / (self.widths + np.roll(self.widths, 1))
        density = (jumps + np.roll(jumps, -1)) ** (1 / (DEGREE + 1))
        mass = np.append(0, np.cumsum((density + 0.1 * density @ self.widths + 1e-300) * self.widths))
        return Mesh(np.interp(np.linspace(0, mass[-1], len(self.edges)), mass, self.edges))
