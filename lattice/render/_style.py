"""What all figures share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

ACTIVITY = "magma"
STIMULUS = "#00b8d4"
INK = "#222222"
OUTCOME_COLOURS = {
    "no-rest": "#c8c8c8",
    "local": "#f0e442",
    "wave": "#56b4e9",
    "complex": "#0072b2",
    "sustained": "#000000",
    "diverged": "#d55e00",
    "low rest": "#56b4e9",
    "high rest": "#e69f00",
    "oscillation": "#555555",
    "multistable": "#009e73",
}
_MOST_POINTS = 4000
BLOCK_VALUES = 1_000_000


def new_figure(width: float, height: float) -> Figure:
    """Not through pyplot, which would keep every figure alive and need a display."""
    return Figure((width, height), dpi=150, layout="constrained")


def plain(words: Any) -> str:
    """A user's words, safe from being read as mathematics."""
    return str(words).replace("$", r"\$")


def label(array: xr.DataArray) -> str:
    name, unit = str(array.name), array.attrs.get("units", "1")
    name = name.replace("_", " ") if name.islower() and min(map(len, name.split("_"))) > 2 else name
    return plain(name if unit == "1" else f"{name} ({unit})")


def open_frame(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)


def envelope(series: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Times and values to draw. A long series is read in blocks and reduced to its highs and lows."""
    size = series.sizes["time"]
    if size <= 2 * _MOST_POINTS:
        return series.time.values, series.values
    width = -(-size // _MOST_POINTS)
    block, pairs = width * max(1, BLOCK_VALUES // width), []
    for first in range(0, size, block):
        values = series.variable[first : first + block].values
        starts = np.arange(0, len(values), width)
        pairs.append(np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]))
    return np.repeat(series.time.values[::width], 2), np.concatenate(pairs).ravel()


def draw_series(axes: Axes, run: xr.Dataset, series: xr.DataArray) -> None:
    time, values = envelope(series)
    axes.plot(time, values, color=INK, linewidth=0.9)
    mark_pulses(axes, run)
    axes.set(xlabel="time (s)", ylabel=label(series))
    if len(time) > 1:
        axes.set_xlim(time[0], time[-1])
    open_frame(axes)


def mark_pulses(axes: Axes, run: xr.Dataset) -> None:
    if "pulse_start" in run:
        spans = list(zip(run.pulse_start.values, run.pulse_end.values - run.pulse_start.values, strict=True))
        style = {"transform": axes.get_xaxis_transform(), "color": STIMULUS, "alpha": 0.3, "linewidth": 0}
        axes.broken_barh(spans, (0, 1), **style)  # type: ignore[arg-type]


def colour_limits(array: xr.DataArray, frames: np.ndarray) -> tuple[float, float]:
    """The range over some frames, but wide enough that rounding errors at rest do not fill it."""
    low, high = np.inf, -np.inf
    block = max(1, BLOCK_VALUES // array.sizes["node"])
    for first in range(0, len(frames), block):
        values = array.variable[frames[first : first + block]].values
        low, high = np.fmin(low, np.fmin.reduce(values, None)), np.fmax(high, np.fmax.reduce(values, None))
    least = 1e-4 * float(np.ptp(array.attrs.get("display_range", (0, 1))))
    margin = max(0, least - (high - low)) / 2
    return float(low - margin), float(high + margin)
