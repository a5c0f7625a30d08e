"""Collects the claims and figures of a reproduction. Verdicts are computed here, and by one rule for all claims."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_NUMBER = r"-?\d+(?:\.\d+)?"


class Claim(NamedTuple):
    paper: str
    claim: str
    published: float | str
    computed: float | str
    tolerance: float | str
    verdict: str


class Report:
    def __init__(self, paper: str) -> None:
        self.paper = paper
        self.claims: list[Claim] = []
        self.figures: dict[str, Figure] = {}

    def claim(self, claim: str, published: str, computed: Any) -> None:
        """Compare with the paper's own words.

        "6.21" allows half a unit of the last digit or 1 %, whichever is more; "about 6.21" likewise, with 10 %.
        "62 to 62.5" and "0.042 +- 0.004" state their own tolerance. Other words must be met exactly; True is "yes".
        """
        if match := re.fullmatch(rf"(about )?({_NUMBER})", published):
            value, digits = float(match[2]), len(match[2].partition(".")[2])
            self._number(claim, value, computed, max(0.5 * 10**-digits, abs(value) * (0.1 if match[1] else 0.01)))
        elif match := re.fullmatch(rf"({_NUMBER}) (to|\+-) ({_NUMBER})", published):
            a, b = float(match[1]), float(match[3])
            self._number(
                claim, (a + b) / 2 if match[2] == "to" else a, computed, (b - a) / 2 if match[2] == "to" else b
            )
        else:
            found = np.asarray(computed).item()
            words = ("yes" if found else "no") if isinstance(found, bool) else str(found)
            self._add(claim, published, words, "", words == published)

    def check(self, claim: str, reference: float, computed: Any, tolerance: float) -> None:
        """Compare with a value that the paper does not give, from a solver written apart from this project."""
        self._number(f"{claim} [independent solver]", reference, computed, tolerance)

    def skip(self, claim: str, published: str) -> None:
        self.claims.append(Claim(self.paper, claim, published, "", "", "not attempted"))

    def panels(
        self, name: str, rows: int, columns: int, size: tuple[float, float] = (4.2, 2.8), **each: Any
    ) -> list[Any]:
        """The axes of a new figure, row by row. `size` is that of one, in inches."""
        self.figures[name] = figure = Figure((size[0] * columns, size[1] * rows), dpi=130, layout="constrained")
        return list(figure.subplots(rows, columns, squeeze=False, subplot_kw=each).ravel())

    def _number(self, claim: str, published: float, computed: Any, tolerance: float) -> None:
        agrees = abs(float(computed) - published) <= tolerance
        self._add(claim, float(f"{published:.8g}"), float(f"{float(computed):.7g}"), float(f"{tolerance:.3g}"), agrees)

    def _add(
        self, claim: str, published: float | str, computed: float | str, tolerance: float | str, agrees: bool
    ) -> None:
        self.claims.append(
            Claim(self.paper, claim, published, computed, tolerance, "reproduced" if agrees else "differs")
        )


def draw(axes: Axes, traces: xr.DataArray, title: str, offset: float = 0) -> None:
    """Each trace over time, `offset` above the one before."""
    values = traces.transpose("time", ...).values.reshape(traces.sizes["time"], -1)
    axes.plot(traces.time, values + offset * np.arange(values.shape[1]), color="#222222", linewidth=0.7)
    name = "phi_e" if traces.attrs.get("units") == "1/s" and traces.name == "output" else traces.name
    unit = f" ({traces.attrs.get('units', '1')})".removesuffix(" (1)")
    finish(axes, title, "time (s)", f"{name}{unit}".replace("mean_", "mean "))


def finish(axes: Axes, title: str, x: str | None = None, y: str | None = None) -> None:
    axes.set_title(title, loc="left", fontsize=10)
    axes.set(xlabel=x or axes.get_xlabel(), ylabel=y or axes.get_ylabel())
    axes.spines[["top", "right"]].set_visible(False)


def special(branch: xr.Dataset, kind: str, column: str | None = None) -> np.ndarray:
    """The parameter, or another column, at a branch's points of one kind. NaN follows, for any not found."""
    return np.append(branch[column or branch.varied].values[branch.kind.values == kind], [np.nan] * 4)
