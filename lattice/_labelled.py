"""The form in which the parts of a result wait to become a Dataset, so that xarray need not be imported for them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr

Labelled: TypeAlias = "tuple[str | Sequence[Hashable], ArrayLike, Mapping[str, object]] | xr.Variable"
"""Dimensions, values and attributes."""
Variables: TypeAlias = dict[Hashable, Labelled]


def dataset_of(variables: Variables, coordinates: Variables, attributes: dict[str, object]) -> "xr.Dataset":
    """What xr.Dataset makes of these, without its aligning and merging, which take longer than a short run.

    A coordinate that has its axis's name must be of numbers.
    """
    import pandas as pd
    import xarray as xr

    if variables.keys() & coordinates.keys():  # which xarray refuses
        return xr.Dataset(variables, coordinates, attributes)
    parts: dict[Hashable, xr.Variable] = {}
    indexes: dict[Hashable, xr.Index] = {}
    for name, (dimensions, values, about) in (variables | coordinates).items():
        values = np.asarray(values)
        parts[name] = xr.Variable(dimensions, values, about, fastpath=True)
        if parts[name].dims == (name,):
            index = pd.Index(values, values.dtype, copy=False, name=name)
            indexes[name] = xr.indexes.PandasIndex(index, name, values.dtype, fastpath=True)
            parts |= indexes[name].create_variables({name: parts[name]})
    return xr.Dataset._construct_direct(parts, set(coordinates), attrs=attributes, indexes=indexes)


def merged(parts: Sequence["xr.Dataset"]) -> "xr.Dataset":
    """The variables of all parts, over all their nodes and times."""
    import xarray as xr

    return with_coordinates_of(parts, xr.merge(parts, compat="override", join="outer", combine_attrs="override"))


def with_coordinates_of(parts: Sequence["xr.Dataset"], whole: "xr.Dataset") -> "xr.Dataset":
    """Completes a join of parts that have different nodes. xarray takes `x` and its like from the first part alone."""
    for name, coordinate in whole.coords.items():
        if name in whole.xindexes or not coordinate.dims or not set(coordinate.dims) <= whole.xindexes.keys():
            continue
        filled = coordinate.reset_coords(drop=True)
        for part in parts:
            if not filled.isnull().any():
                break
            if name in part.coords and part[name].dims == coordinate.dims:
                filled = filled.fillna(part[name].reset_coords(drop=True).reindex_like(filled))
                whole = whole.assign_coords({name: filled.variable})
    return whole
