"""What a sweep can keep of each cell."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Measure: TypeAlias = Callable[["xr.Dataset"], Any]
"""Takes a run and returns a number, a word, a DataArray or a Dataset."""

_OF_THE_MEAN: dict[str, Measure] = {"mean_output": lambda run: run.mean_output}
_OF_THE_NODES: dict[str, Measure] = {}


def resolved(keep: Any) -> tuple[dict[str, Measure], bool]:
    """The measures by name, and whether any of them needs more than the mean output."""
    built_in = _OF_THE_MEAN | _OF_THE_NODES
    if isinstance(keep, Mapping):
        named = dict(keep)
    else:
        items = [keep] if isinstance(keep, str) or callable(keep) else check.items(keep, "keep")
        named = {getattr(item, "__name__", str(item)): item for item in items}
    measures = {name: m if callable(m) else built_in[check.choice(m, "keep", built_in)] for name, m in named.items()}
    for name in measures:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f'{check.shown(name)} cannot name a result; use {{"some_name": function}}', "keep")
    return measures, any(measure not in _OF_THE_MEAN.values() for measure in measures.values())


def as_dataset(name: str, value: Any) -> "xr.Dataset":
    import xarray as xr

    if isinstance(value, xr.Dataset):
        return value.drop_vars([key for key, coordinate in value.coords.items() if not coordinate.dims])
    if isinstance(value, xr.DataArray):
        return as_dataset(name, xr.Dataset({name: value.drop_vars(name, errors="ignore")}))
    if isinstance(value, Real | str | np.bool_):
        return xr.Dataset({name: ((), value, {"units": "1"})})
    raise InputError(f"{name} must return a number, a word, a DataArray or a Dataset, not {check.shown(value)}", "keep")
