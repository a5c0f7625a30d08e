"""What a sweep varies: the names of its axes, and the values along them."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError, within
from lattice.engine.points._placed import INPUT_TABLES
from lattice.engine.points._setup import Setup
from lattice.engine.points._variation import DISK_KEYS, SEED, Path
from lattice.inputs._events import has_map, strength_key
from lattice.sweeps._sites import centres_of, sites_of

POINTS = "points"
"""In place of an axis: a list of points, which has a column for each value that it varies."""
SAME_NOISE = "same_noise"
UNTIL = "until"
RESPONSE = "response"
"""Options that stand among the axes, since a model may have a parameter of such a name."""

_TABLES = ("model", "patch", "network", "layer", "run", "initial", *INPUT_TABLES)
_UNITS = {
    **dict.fromkeys(("start", "duration", "period", "at", "end", "t1", "t2", "delta", "every", "dt", "delay"), "s"),
    **dict.fromkeys(("spacing", "sigma", "cutoff", "radius", "x", "y", "z"), "mm"),
    "speed": "mm/s",
    "frequency": "Hz",
}
_SPAN_KEYS = ("from", "to", "count")
_EXACT_INTEGERS = 2**53  # below this, a float64 holds every whole number
_LARGEST_INT64 = 2**63 - 1


class Column(NamedTuple):
    """One setting, and the values that it takes along a dimension."""

    name: str
    path: Path
    values: np.ndarray  # numbers, words or sites


class Dimension(NamedTuple):
    """An axis, which has one column, or a list of points, which may have several."""

    name: str
    columns: list[Column]

    @property
    def size(self) -> int:
        return len(self.columns[0].values)


def dimension_of(name: str, given: object, base: Setup) -> Dimension:
    """The dimension that one of a sweep's `axes` describes, or is."""
    if isinstance(given, Dimension):
        return given
    if name != POINTS or _is_a_parameter_axis(name, given, base):
        return Dimension(name, [Column(name, path_of(name, base), values_of(name, given, base))])

    columns = []
    for heading, values in _point_table(given).items():
        with within(check.text(heading, "")):
            path = path_of(heading, base)
            columns.append(Column(heading, path, _checked_values(heading, values, base)))
    if len({len(column.values) for column in columns}) != 1:
        sizes = ", ".join(f"{column.name} has {len(column.values)}" for column in columns) or "there are none"
        raise InputError(f"needs columns of the same length, but {sizes}")
    return Dimension("point", columns)


def values_of(name: str, given: object, base: Setup) -> np.ndarray:
    """The checked values along an axis. Places become node numbers, or sites if some have several nodes."""
    return without_repeats(_checked_values(name, given, base))


def without_repeats(values: np.ndarray) -> np.ndarray:
    if not len(values) or len(np.unique(values)) < len(values):
        raise InputError("must have at least one value, and none twice")
    return values


def path_of(name: str, base: Setup) -> Path:
    """The place of an axis in an experiment file."""
    if name in ("site", "strength"):
        return _path_in_first_pulse(name, base)
    if name == "seed":
        return SEED

    if name.startswith("run.initial."):
        name = name.removeprefix("run.")
    table, *rest = name.split(".")
    parameters = base.definition.parameter_names
    if not rest:
        if name not in parameters:
            hint = check.alternatives(name, [*parameters, "site", "strength", "seed"])
            raise InputError(f'unknown axis. {hint}, or a quoted path such as "patch.0.B"')
        return "model", name

    # "patch.0.radius" is short for "patch.0.where.radius", unless the model has a parameter of that name.
    has_where = check.choice(table, "", _TABLES) in ("patch", *INPUT_TABLES)
    if has_where and len(rest) == 2:
        index, key = rest
        is_parameter = table == "patch" and key in parameters
        if key in DISK_KEYS and not is_parameter:
            return table, index, "where", key
    return table, *rest


def unit_of(path: Path, base: Setup) -> str:
    table, key = path[0], path[-1]
    if table in ("model", "patch") and "where" not in path:
        return base.definition.unit(key)
    if table == "initial":
        return base.definition.unit(key)
    if table == "stimulus" and key in ("to", "add"):
        return base.definition.unit(base.model.input or "")
    if table == "jump" and key in ("to", "add"):
        return base.definition.unit(base.jumps[int(path[1])].input.variable)
    if key in ("above", "below"):
        watching = base.stop if table == "run" else base.table(table)[int(path[1])]
        if watching and watching.crossing:
            return base.definition.unit(watching.crossing.variable)
    if table in ("schedule", "change") and key in ("base", "to", "amplitude"):
        placed = base.table(table)[int(path[1])]
        return base.definition.unit(placed.input.parameter)
    return _UNITS.get(key, "1")


def split_off(option: str, axes: Mapping[str, object], base: Setup) -> tuple[object, Mapping[str, object]]:
    """The value of an option that stands among the axes, or None; and the axes without it."""
    if option not in axes or _is_a_parameter_axis(option, axes[option], base):
        return None, axes
    return axes[option], {name: values for name, values in axes.items() if name != option}


def require_a_timed_first_pulse(base: Setup) -> None:
    """For a study that moves or scales the first pulse, and measures the response to it."""
    if not base.pulses:
        raise InputError("needs a pulse at a set time")
    if base.table("stimulus")[0].crossing:
        raise InputError("varies the first pulse, which a crossing starts; put the pulse at a set time first")


def _is_a_parameter_axis(name: str, given: object, base: Setup) -> bool:
    """A model's parameter may have the name of an option, and is still swept by it."""
    looks_like_an_axis = check.is_list(given) or (isinstance(given, Mapping) and "from" in given)
    return looks_like_an_axis and name in base.definition.parameter_names


def _path_in_first_pulse(name: str, base: Setup) -> Path:
    if not base.table("stimulus"):
        hint = '. For a jump, write "jump.0.where", "jump.0.add" or "jump.0.to"' if base.jumps else ""
        raise InputError(f"varies the first pulse, but there is none{hint}")
    first = base.table("stimulus")[0]
    if has_map(first.input) or (name == "site" and first.profile is not None):
        raise InputError("cannot be varied, since the first pulse has a strength of its own on each node")
    key = "where" if name == "site" else strength_key(first.input)
    return "stimulus", "0", key


def _point_table(given: Any) -> Mapping[str, object]:
    """The columns of a list of points, from a file, a list of rows, a mapping of columns or a DataFrame."""
    if isinstance(given, str | os.PathLike):
        return _read_point_file({"file": given})
    if isinstance(given, Mapping) and isinstance(given.get("file"), str | os.PathLike):
        return _read_point_file(given)
    if check.is_list(given) and len(given) and all(isinstance(row, Mapping) for row in given):
        return _columns_from_rows(given)
    if hasattr(given, "items"):
        return {name: values.to_numpy() if hasattr(values, "to_numpy") else values for name, values in given.items()}
    raise InputError(f"must be a table such as {{ R = [20, 44], B = [26, 32] }} or a file, not {check.shown(given)}")


def _read_point_file(table: Mapping[str, Any]) -> Mapping[str, object]:
    from lattice.io.text._delimited import TextOptions
    from lattice.io.values._point_lists import read_points

    check.known_keys(table, ("file", "sheet", "encoding", "decimal"))
    options = TextOptions(table.get("encoding"), table.get("decimal"))
    return read_points(table["file"], options, table.get("sheet"))


def _columns_from_rows(rows: Sequence[Mapping[str, object]]) -> Mapping[str, object]:
    names = rows[0].keys()
    for index, row in enumerate(rows):
        if row.keys() != names:
            raise InputError(f"must name the same values as the first point: {', '.join(map(str, names))}", str(index))
    return {name: [row[name] for row in rows] for name in names}


def _checked_values(name: str, given: Any, base: Setup) -> np.ndarray:
    """An array from a list, a span or sites."""
    if check.is_list(given):
        _check_count(given)
    if name == "site":
        return sites_of(given, base.network)
    path = path_of(name, base)
    if path[2:] == ("where", "centre"):
        return centres_of(given, base.network)
    if path[-1] == "where" and check.is_list(given) and not all(map(np.isscalar, given)):
        return sites_of(given, base.network)
    if isinstance(given, Mapping):
        return _as_array(_expand_span(given))
    if not check.is_list(given):
        raise InputError(f"must be a list or {{ from = ..., to = ..., count = ... }}, not {check.shown(given)}")
    return _as_array(given)


def _check_count(values: Sequence[object] | np.ndarray) -> None:
    # Sliced first, since a range can be too long for `len`.
    limits.refuse_above(limits.POINTS, len(values[: limits.POINTS + 1]), "points or more", "Use fewer values.")
    if not len(values):
        raise InputError("must have at least one value, and none twice")


def _as_array(values: Sequence[float] | np.ndarray) -> np.ndarray:
    """Words if all values are words, integers if all are integers, and otherwise floats."""
    if all(isinstance(value, str) for value in values):
        return np.array(values, str)

    numbers = check.numbers(values, "")
    if numbers.ndim != 1:
        raise InputError(f"must be a list of numbers, not an array of the shape {numbers.shape}")
    # As a float, the largest integer is rounded up by one.
    if all(isinstance(value, int | np.integer) for value in values) and abs(numbers).max() <= _LARGEST_INT64 + 1:
        return np.array([min(int(value), _LARGEST_INT64) for value in values], np.int64)
    return numbers


def _expand_span(span: Mapping[str, object]) -> list[float] | list[int]:
    """The evenly spaced values of { from, to, count }."""
    check.known_keys(span, _SPAN_KEYS)
    for key in _SPAN_KEYS:
        if key not in span:
            raise InputError("is required", key)
    count = check.integer(span["count"], "count", least=1, most=limits.POINTS)
    with np.errstate(all="ignore"):
        values = np.linspace(check.number(span["from"], "from"), check.number(span["to"], "to"), count)

    # Twelve digits: 0.3 should be found as 0.3, and seeds should stay whole numbers.
    rounded = [float(f"{value:.12g}") for value in values]
    if isinstance(span["from"], int) and all(value.is_integer() and abs(value) < _EXACT_INTEGERS for value in rounded):
        return [int(value) for value in rounded]
    return rounded
