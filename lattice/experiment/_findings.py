"""A result in a few lines."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lattice.sweeps._responses import AT_HALF_STEP

if TYPE_CHECKING:
    import xarray as xr

_STILL_GOING = "still going at the end"
_MEANING_OF_INFINITY = {
    "response_length": _STILL_GOING,
    "median_length": _STILL_GOING,
    "longest_length": _STILL_GOING,
    "length_spread": "only some of the repeats ended",
}
_MOST_FRAMES = 100_000  # of the mean output that are read, so that a long run takes no more memory

_LONGEST_NOTE = 140  # characters; the result has the whole of it


def findings(result: "xr.Dataset") -> Iterator[str]:
    """Yield a heading, and then a line for each thing that the result shows."""
    attributes = result.attrs
    axes = attributes["axes"].split() if "axes" in attributes else None
    yield _heading(result, axes)

    if "inference" in attributes:
        yield from _of_a_fit(result) if attributes["inference"] == "fit" else _of_a_location(result)
        yield attributes["note"]
        return

    yield from _of_each_variable(result, axes or [])
    if "prolonged_left" in result and result.prolonged_left.notnull().any():
        yield _of_the_best_resection(result)
    if "ending" in attributes:
        yield from _of_a_branch(result)
    if axes is None and "outcome" not in result and "diagram" not in attributes:
        yield _of_the_mean_output(result)


def _heading(result: "xr.Dataset", axes: list[str] | None) -> str:
    attributes = result.attrs
    what = f"{attributes['model']} on {attributes['nodes']:,} node(s)"
    if axes is not None:
        what += f", {math.prod(result.sizes[name] for name in axes):,} point(s)"
    how = ", ".join(attributes[key] for key in ("backend", "precision", "method"))
    return f"{what}; {how}"


def _of_each_variable(result: "xr.Dataset", axes: list[str]) -> Iterator[str]:
    """Yield a line for each variable that has one value for each point."""
    for key, array in result.data_vars.items():
        name = str(key)
        if name.endswith(AT_HALF_STEP):
            yield from _of_the_half_step(result[name.removesuffix(AT_HALF_STEP)], array, result)
        elif set(array.dims) == set(axes):
            yield f"{name.replace('_', ' ')}: {_describe(array)}"


def _of_the_half_step(usual: "xr.DataArray", finer: "xr.DataArray", result: "xr.Dataset") -> Iterator[str]:
    verdict = "outcome" if "outcome" in result else "status"
    verdicts = result[f"{verdict}{AT_HALF_STEP}"]
    if set(usual.dims) != set(verdicts.dims):
        return
    was_halved = verdicts.values != ""
    before = usual.values[was_halved]
    after = finer.values[was_halved]

    start = f"at half the step, {str(usual.name).replace('_', ' ')} changed"
    if before.dtype.kind in "UO":
        yield f"{start} in {np.sum(before != after)} of {before.size} points"
        return
    finite = np.isfinite(before) & np.isfinite(after)
    if finite.any():
        largest = abs(before[finite] - after[finite]).max()
        unit = _unit_suffix(usual.attrs.get("units", "1"))
        yield f"{start} by at most {largest:.2g}{unit} in {finite.sum()} points"


def _of_the_best_resection(result: "xr.Dataset") -> str:
    best = result.isel(resection=int(np.nanargmin(result.prolonged_left.values)))
    place = f"node {int(best.resection)}, at ({_coordinates(best, 'resection')})"
    return f"the best disc is around {place}: it leaves {int(best.prolonged_left)} of {int(best.prolonged_before)}"


def _of_a_branch(result: "xr.Dataset") -> Iterator[str]:
    """Yield the special points of a continuation, and how it ended."""
    varied = result.attrs.get("varied")
    if "kind" in result:
        for point in np.flatnonzero(result.kind.values != ""):
            line = f"{result.kind.values[point]} at {varied} = {float(result[varied][point]):.6g}"
            frequency = float(result.frequency[point])
            if np.isfinite(frequency):
                line += f", {frequency:.4g} Hz"
            yield line
    yield f"{result.sizes['point']} points; {result.attrs['ending']}"


def _of_the_mean_output(result: "xr.Dataset") -> str:
    mean = result.mean_output[-_MOST_FRAMES:]
    since = f" from {float(mean.time[0]):g} s on" if mean.size < result.sizes["time"] else ""
    return f"mean output{since}: {_describe(mean, says_where=False)}"


def _of_a_fit(result: "xr.Dataset") -> Iterator[str]:
    for index in range(result.sizes["parameter"]):
        fitted = result.isel(parameter=index)
        best = f"{float(fitted.best):.5g}{_unit_suffix(fitted.parameter_unit.item())}"
        span = f"about as good from {float(fitted.low):.4g} to {float(fitted.high):.4g}"
        if fitted.on_bound:
            span += ", which reaches a bound"
        yield f"{fitted.parameter.item()} = {best}; {span}"
    yield f"trade-offs: {result.trade_offs.item()}"
    if "variance_explained" in result:
        reached = f"{float(result.variance_explained):.1%} of the variance explained"
    else:
        reached = f"a loss of {float(result.loss):.4g}"
    yield f"{reached}, after {result.sizes['trial']:,} points"
    if not result.settled:
        yield "the search had not settled; allow more generations"
    for line in result.attrs.get("left_out", "").splitlines():
        yield textwrap.shorten(f"left out: {line}", _LONGEST_NOTE, placeholder=" ...")
    for line in result.attrs.get("notes", "").splitlines():
        yield textwrap.shorten(line, _LONGEST_NOTE, placeholder=" ...")


def _of_a_location(result: "xr.Dataset") -> Iterator[str]:
    def place(name: str) -> str:
        return f" at ({_coordinates(result, name)}) mm" if result.attrs["placed"] else ""

    yield f"verdict: {result.verdict.item()}, since {result.reason.item()}"
    if result.verdict == "focus":
        yield f"the best centre is node {int(result.focus_node)}{place('focus')}"
        yield f"the centre may be any of {int(result.plausible.sum()):,} nodes"
    if "next_site" in result and result.verdict != "poor fit":
        yield f"stimulate next: node {int(result.next_site)}{place('next_site')}"


def _describe(array: "xr.DataArray", says_where: bool = True) -> str:
    """A single value as it is; of many, the counts of words or the range of numbers."""
    values = array.values
    unit = _unit_suffix(array.attrs.get("units", "1"))
    if not values.ndim:
        return _describe_single(values, unit)
    if values.dtype.kind in "UO":
        counts = Counter(word for word in values.ravel() if word).most_common()
        return ", ".join(f"{count} {word}" for word, count in counts)
    if values.dtype.kind == "b":
        return f"{values.sum()} of {values.size}"
    return _describe_range(array, unit, says_where)


def _describe_single(value: np.ndarray, unit: str) -> str:
    if value.dtype.kind in "UO":
        return str(value)
    if value.dtype.kind == "b":
        return "yes" if value else "no"
    if np.isnan(value):
        return "none"
    if np.isinf(value):
        return _STILL_GOING
    return f"{value:.4g}{unit}"


def _describe_range(array: "xr.DataArray", unit: str, says_where: bool) -> str:
    values = array.values
    finite = np.isfinite(values)
    if not finite.any():
        return "no finite value"
    peak = np.unravel_index(np.where(finite, values, -np.inf).argmax(), values.shape)
    least = values[finite].min()
    greatest = values[peak]
    infinite = np.isinf(values).sum()

    if least == greatest:
        text = f"{greatest:.4g}{unit}"
        if infinite:
            text += f" in {finite.sum():,} point(s)"
    else:
        text = f"{least:.4g} to {greatest:.4g}{unit}"
        if says_where:
            places = (f"{name} = {array[name].values[index]}" for name, index in zip(array.dims, peak, strict=True))
            text += f", greatest at {', '.join(places)}"
    if array.name == "stopped_at" and not finite.all():
        text += f"; not reached in {(~finite).sum():,}"
    if infinite:
        text += f"; {_MEANING_OF_INFINITY.get(str(array.name), 'out of reach')} in {infinite:,}"
    return text


def _coordinates(result: "xr.Dataset", name: str) -> str:
    """Such as "1.5, 0", from `name`_x, `name`_y and, if there is one, `name`_z."""
    keys = [f"{name}_{axis}" for axis in "xyz"]
    return ", ".join(f"{float(result[key]):.3g}" for key in keys if key in result)


def _unit_suffix(unit: str) -> str:
    """What follows a number: nothing for the unit 1."""
    return f" {unit}".removesuffix(" 1")
