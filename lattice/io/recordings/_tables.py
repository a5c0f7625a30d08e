"""Recordings in tables and in named arrays: CSV, spreadsheets, .mat and .npz."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError
from lattice.io.formats._arrays import Arrays
from lattice.io.formats._bids import MISSING
from lattice.io.recordings._recording import Recording, in_memory
from lattice.io.text._cells import heading_key, is_number, name_in
from lattice.io.text._delimited import Delimited, TextOptions
from lattice.io.text._units import is_time, seconds_in

SECONDS = {"s": 1.0, "ms": 1e-3}

_AXES = ("trial", "time", "electrode")
_RATES = ("fs", "srate", "sfreq", "fsample", "rate")
_NAMES = ("label", "labels", "channels", "chnames", "names", "channelnames")
_SITE_HEADINGS = ("site", "condition")  # MNE's table of epochs has the second of each
_TRIAL_HEADINGS = ("trial", "epoch")
_LONGEST_INTERVAL = 0.1  # s, between the samples of an electrical recording


@dataclass(frozen=True)
class Layout:
    """What a table or an array may not say of itself."""

    variable: str | None
    dims: tuple[str, ...] | None
    rate: float | None
    time_unit: str | None
    text: TextOptions


def layout_of(
    variable: str | None, dims: Sequence[str] | None, rate: float | None, time_unit: str | None, text: TextOptions
) -> Layout:
    """Checks the arguments of `read_responses` that have these names."""
    axes = None
    if dims is not None:
        axes = tuple(check.choice(name, "dims", _AXES) for name in check.items(dims, "dims"))
        if "time" not in axes or len(set(axes)) < len(axes):
            raise InputError('must name "time", and no axis twice', "dims")
    rate = None if rate is None else check.number(rate, "rate", above=0)
    time_unit = None if time_unit is None else check.choice(time_unit, "time_unit", SECONDS)
    return Layout(variable, axes, rate, time_unit, text)


def recording_of_table(table: Delimited, layout: Layout) -> Recording:
    """A column for each channel. Columns of sites and trials, if there are any, cut the rows into trials."""
    header = table.comment if all(map(is_number, table.rows[0])) else table.drop_first_row()
    table.require_rectangle()
    if len(header) != table.width:
        header = [f"E{column + (layout.rate is not None)}" for column in range(table.width)]
    keys = [heading_key(cell) for cell in header]
    if {"channel", "value"} <= set(keys):
        raise InputError("has a row for each channel and time. Give a column for each channel, or MNE's own object")

    clock = next((column for column, cell in enumerate(header) if is_time(cell)), None if layout.rate else 0)
    grouping = [column for column, key in enumerate(keys) if key in (*_SITE_HEADINGS, *_TRIAL_HEADINGS)]
    columns = [column for column, cell in enumerate(header) if cell and column not in (clock, *grouping)]
    if not columns:
        raise InputError("needs a column of times and one for each channel; or without times, a `rate`")
    values = table.numbers(columns, MISSING)
    names = [name_in(header[column]) for column in columns]
    if clock is None:
        time = _seconds(None, len(values), layout)
    else:
        time = _seconds(table.numbers([clock])[:, 0], len(values), layout, seconds_in(header[clock]))
    if not grouping:
        return in_memory(values[None], time, names)

    rows_of_trial = defaultdict(list)
    for row, trial in enumerate(zip(*(table.names(column).cells() for column in grouping), strict=True)):
        rows_of_trial[trial].append(row)
    first, *others = rows_of_trial.values()
    if any(len(rows) != len(first) or (clock is not None and (time[rows] != time[first]).any()) for rows in others):
        raise InputError("its sites and trials must all have the same times")
    site = next((grouping.index(keys.index(key)) for key in _SITE_HEADINGS if key in keys), None)
    labels = ["" if site is None else trial[site] for trial in rows_of_trial]
    return in_memory(values[[first, *others]], time[first] if clock is not None else time[: len(first)], names, labels)


def recording_of_arrays(arrays: Arrays, layout: Layout) -> Recording:
    last_names = {name: name.rpartition(".")[2] for name in arrays.readable}  # of a field within a struct

    def among(keys: tuple[str, ...]) -> np.ndarray | None:
        named = (name for name, last in last_names.items() if heading_key(last) in keys)
        return next((np.ravel(arrays.readable[name]) for name in named), None)

    clocks = [name for name, last in last_names.items() if is_time(last)]
    time = np.ravel(arrays.readable[clocks[0]]) if clocks else None
    rate = among(_RATES)
    names = among(_NAMES)
    signals = [name for name, array in arrays.readable.items() if array.dtype.kind in "iuf" and array.size > 8]
    signals = [name for name in signals if name not in clocks]
    if layout.variable is None and len(signals) != 1:
        raise InputError(f'holds {arrays.listing()}. Say which has the traces with variable = "..."')

    values = np.asarray(arrays.named(layout.variable or signals[0], "variable"), float).squeeze()
    dims = layout.dims or _guessed_dims(values.shape, time, names)
    if len(dims) != values.ndim:
        raise InputError(f"names {len(dims)} axes, but the array has the shape {values.shape}", "dims")
    order = [name for name in _AXES if name not in dims] + list(dims)
    values = values.reshape((1,) * (3 - values.ndim) + values.shape).transpose([order.index(name) for name in _AXES])
    trials, samples, count = values.shape

    if time is None and rate is not None and layout.rate is None:
        time = np.arange(samples) / check.number(rate[0], "the file's sampling rate", above=0)
    if time is not None and len(time) != samples:
        raise InputError(f"has {len(time)} times for {samples} samples; see `dims`")
    time = _seconds(time, samples, layout, seconds_in(last_names[clocks[0]]) if clocks else None)

    channels = [f"E{number + 1}" for number in range(count)]
    if names is not None and len(names) == count:
        channels = [str(name).strip() for name in names]
    return in_memory(values, time, channels, [""] * trials if "trial" in dims else None)


def _guessed_dims(shape: tuple[int, ...], time: np.ndarray | None, names: np.ndarray | None) -> tuple[str, ...]:
    """From the lengths of the times and the names."""
    clock = shape.index(len(time)) if time is not None and len(time) in shape else int(np.argmax(shape))
    channels = [k for k, size in enumerate(shape) if k != clock and names is not None and size == len(names)]
    if len(shape) > 3 or (len(shape) > 1 and len(channels) != 1):
        example = 'dims = ["time", "trial"] or ["electrode", "time"]'
        raise InputError(f"its array has the shape {shape}, and nothing tells trials from channels. Say {example}")
    return tuple("time" if k == clock else "electrode" if k in channels else "trial" for k in range(len(shape)))


def _seconds(time: np.ndarray | None, samples: int, layout: Layout, headed_unit: float | None = None) -> np.ndarray:
    """The times in seconds. `headed_unit` is the length of the unit that their heading states."""
    if time is None:
        if layout.rate is None:
            raise InputError("has no times; give its sampling `rate` in Hz")
        return np.arange(samples) / layout.rate
    time = time * (SECONDS[layout.time_unit] if layout.time_unit else headed_unit or 1)
    if layout.time_unit is None and len(time) > 1 and (interval := np.median(np.diff(time))) >= _LONGEST_INTERVAL:
        problem = f"its samples are {interval:g} apart, which in seconds is no electrical recording"
        raise InputError(f'{problem}. If the times are in milliseconds, say time_unit = "ms"')
    return time
