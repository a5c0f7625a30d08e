"""Measures by name: what a sweep can keep of each point, and what an experiment file can ask for."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError, within
from lattice._labelled import merged

if TYPE_CHECKING:
    import xarray as xr

Measure: TypeAlias = Callable[["xr.Dataset"], Any]
"""Takes a run and returns a number, a word, a DataArray or a Dataset."""

FEWEST_SAMPLES = 4  # with fewer, a stretch of time has no shape to measure

# Each with its module, which is imported only if the measure is used.
_OF_THE_MEAN = {"rhythm": "_rhythm", "discharge": "_rhythm", "spectrum": "_spectra", "spectrogram": "_spectra"}
_OF_THE_NODES = {"electrodes": "_electrodes", "waves": "_waves", "phase": "_phases", "spiral_tips": "_spirals"}
BUILT_IN = _OF_THE_MEAN | _OF_THE_NODES

# These keep their names. Any other dimension gets its measure's name in front, so that two measures cannot clash.
_SHARED_DIMENSIONS = {
    "time",
    "node",
    "electrode",
    "tip",
    "point",
    "mesh_vertex",
    "mesh_axis",
    "mesh_triangle",
    "mesh_corner",
}


@dataclass(frozen=True)
class BuiltInMeasure:
    """One of the package's own measures, with its keyword arguments."""

    name: str
    options: Mapping[str, Any]

    @property
    def function(self) -> Callable[..., "xr.Dataset | xr.DataArray"]:
        module = importlib.import_module(f"lattice.analysis.{BUILT_IN[self.name]}")
        return getattr(module, self.name)

    def __call__(self, run: "xr.Dataset") -> "xr.Dataset | xr.DataArray":
        return self.function(run, **self.options)


def measures_from(asked: object) -> dict[str, Measure]:
    """The measures that a user asks for, by the names of their results.

    `asked` is a list of names and functions, or a mapping whose values are functions, names, options or True.
    """
    if not isinstance(asked, Mapping):
        items = [asked] if isinstance(asked, str) or callable(asked) else check.items(asked, "")
        asked = {getattr(item, "__name__", str(item)): item for item in items}

    measures: dict[str, Measure] = {}
    for name, request in asked.items():
        measure = _measure_for(name, request)
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f'{check.shown(name)} cannot name a result; write {{"some_name": function}}')
        if measure is not None:
            measures[name] = measure
    return measures


def _measure_for(name: str, request: object) -> Measure | None:
    """The measure for one entry of the mapping, or None if it is switched off."""
    if callable(request):
        return request
    if isinstance(request, str):
        return BuiltInMeasure(check.choice(request, "", BUILT_IN), {})

    check.known_keys([name], BUILT_IN, "measure")
    if isinstance(request, Mapping):
        measure = BuiltInMeasure(name, request)
    elif check.flag(request, name):
        measure = BuiltInMeasure(name, {})
    else:
        return None

    with within(name):
        _run, *option_names = check.parameters_of(measure.function)
        check.known_keys(measure.options, option_names)
    return measure


def is_of_the_mean(measure: Measure) -> bool:
    """Whether it needs only the mean output, and can take that of many points at once."""
    return isinstance(measure, BuiltInMeasure) and measure.name in _OF_THE_MEAN


def has_parts(measure: Measure) -> bool:
    """Whether it is known to give a Dataset, so that no variable of the result has its bare name."""
    return isinstance(measure, BuiltInMeasure) and measure.name in ("rhythm", "discharge", "waves", "spiral_tips")


def apply_measures(measures: Mapping[str, Measure], run: "xr.Dataset") -> "xr.Dataset":
    return as_dataset(values_of(measures, run))


def values_of(measures: Mapping[str, Measure], run: "xr.Dataset") -> dict[str, object]:
    """What each measure returns."""
    values = {}
    for number, (name, measure) in enumerate(measures.items(), start=1):
        may_spoil_the_next = number < len(measures) and not isinstance(measure, BuiltInMeasure)  # by editing the run
        with within(name):
            value = measure(run.copy(deep=True) if may_spoil_the_next else run)
        # A copy, since a slice of a recording would keep all of it alive.
        values[name] = value.copy(deep=True) if hasattr(value, "dims") else value
    return values


def as_dataset(values: Mapping[str, object]) -> "xr.Dataset":
    """The values of measures in one Dataset. The parts of a measure named N are called N_part."""

    parts = []
    for name, value in values.items():
        with within(name):
            parts.append(_prefixed(name, value))
    return merged(parts).drop_attrs(deep=False)


def result_of_measure(name: str, result: "xr.Dataset") -> "xr.Dataset | xr.DataArray":
    """The measure `name` as its own function gave it."""
    prefix = f"{name}_"
    keys = [key for key in result.data_vars if key == name or str(key).startswith(prefix)]
    part = result[keys]
    part = part.rename({key: str(key).removeprefix(prefix) for key in part.variables if str(key).startswith(prefix)})
    if name in keys:
        return part[name].assign_attrs(result.attrs | part[name].attrs)
    return part


def _prefixed(name: str, value: object) -> "xr.Dataset":
    """What a measure returned, as a Dataset whose variables and dimensions carry the measure's name."""
    import xarray as xr

    if isinstance(value, int | float | str | np.generic):
        value = xr.DataArray(value, attrs={"units": "1"})
    if isinstance(value, xr.DataArray):
        dataset = xr.Dataset({name: value.drop_vars(name, errors="ignore")})
        parts = []
    elif isinstance(value, xr.Dataset):
        dataset = value
        parts = list(value.data_vars)
    else:
        raise InputError(f"must return a number, a word, a DataArray or a Dataset, not {check.shown(value)}")

    scalar_coordinates = [key for key, coordinate in dataset.coords.items() if not coordinate.dims]
    dataset = dataset.drop_vars(scalar_coordinates)
    dimensions = set(dataset.dims) - _SHARED_DIMENSIONS
    return dataset.rename({key: f"{name}_{key}" for key in (*parts, *dimensions)})
