"""The cells of a sweep: one for each combination of the axes' values."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice import _limits as limits
from lattice._errors import InputError, InputWarning, within
from lattice.backends._choice import Compute
from lattice.engine._request import check_events_within, steps_of
from lattice.engine._result import attributes, layout
from lattice.engine._setup import Setup
from lattice.engine._step_size import check_delays, check_step, check_values
from lattice.networks._network import Network
from lattice.sweeps import _axes

if TYPE_CHECKING:
    import xarray as xr

_CUT = ("network", "resection")


class Grid:
    """Cells are numbered in C order of the axes, and built when asked for.

    With `cut`, there is an axis `resection`, each of whose values it turns into a network.
    """

    def __init__(
        self, base: Setup, duration: float, axes: Mapping[str, Any], cut: Callable[[Any], Network] | None = None
    ) -> None:
        self.base, self.duration, self._cut = base, duration, cut
        self.paths: dict[str, tuple[str, ...]] = {}
        self.values: dict[str, list[Any]] = {}
        self._network: tuple[dict[tuple[str, ...], Any], Network] = ({}, base.network)
        steps_of(duration, base)
        for name, given in axes.items():
            with within(f"sweep.{name}"):
                path = _CUT if cut and name == "resection" else _axes.path_of(name, base)
                if path in self.paths.values():
                    raise InputError("another axis already varies this")
                self.paths[name], self.values[name] = path, _axes.values_of(name, given, base)
        self.shape = tuple(map(len, self.values.values()))
        self.size = math.prod(self.shape)
        limits.refuse_above(limits.CELLS, self.size, "cells", "Use fewer values, or several sweeps.", "sweep")
        self._check_values()

    def setup(self, cell: int) -> Setup:
        place = np.unravel_index(cell, self.shape)
        return self._setup({name: values[k] for (name, values), k in zip(self.values.items(), place, strict=True)})

    def groups(self) -> list[np.ndarray]:
        """The cells, sorted into groups that share a network, a step and a scheme."""
        outer = [k for k, path in enumerate(self.paths.values()) if _axes.is_structural(path)]
        cells = np.moveaxis(np.arange(self.size).reshape(self.shape), outer, range(len(outer)))
        return list(cells.reshape(math.prod(self.shape[k] for k in outer), -1))

    def assemble(self, cells: "xr.Dataset", compute: Compute) -> "xr.Dataset":
        """Unfold the dimension `cell` into the axes."""
        import xarray as xr

        variables: dict[Any, Any] = {}
        coordinates: dict[Any, Any] = {k: v.variable for k, v in cells.coords.items() if "cell" not in v.dims}
        for name, array in cells.data_vars.items():
            values = array.transpose("cell", ...).values
            dimensions = (*self.values, *(dimension for dimension in array.dims if dimension != "cell"))
            variables[name] = (dimensions, values.reshape(self.shape + values.shape[1:]), array.attrs)
        on_nodes = [axis for axis in ("site", "resection") if axis in self.values]
        maps, places = layout(self.base, np.arange(len(self.base.network))) if on_nodes else ({}, {})
        if "node" not in coordinates:
            variables |= {name: values for name, values in maps.items() if name != "stimulated"}
            coordinates |= places
        for name, along in self.values.items():
            coordinates[name] = (name, along, {"units": _axes.unit_of(self.paths[name], self.base)})
        for axis in on_nodes:
            for name in sorted(places.keys() - {"node"}):
                coordinates[f"{axis}_{name}"] = (axis, places[name][1][self.values[axis]], places[name][2])
        about = {"duration": self.duration, "axes": " ".join(self.values)}
        return xr.Dataset(variables, coordinates, attributes(self.base, compute) | about)

    def _setup(self, point: Mapping[str, Any]) -> Setup:
        changes = {self.paths[name]: value for name, value in point.items()}
        for_network = {path: value for path, value in changes.items() if path[0] == "network"}
        known = self._network
        if for_network != known[0]:
            network = self._cut(changes[_CUT]) if self._cut else _axes.varied_network(self.base.network, for_network)
            known = self._network = for_network, network
        # By value, not by position: a cell keeps its noise when the axes are reordered or extended.
        own = sorted((path, v if isinstance(v, str) else float(v)) for path, v in changes.items() if path[0] != "run")
        return _axes.varied(self.base, changes, network=known[1], identity=repr(own) if own else "")

    def _check_values(self) -> None:
        """Try each value of each axis, beside the first values of the others, before any work is done."""
        first = {name: values[0] for name, values in self.values.items()}
        try:
            setup = self._checked(first, True)
        except InputError as error:
            # The axis at fault is the one that gives the same error by itself.
            blamed = next((name for name in first if str(self._fault({name: first[name]})) == str(error)), None)
            if blamed is None or self._fault({}) is not None:
                raise
            raise InputError(f"with the value {first[blamed]!r}: {error}", f"sweep.{blamed}") from None
        for name in self.paths:
            for value in self.values[name][1:] if name != "site" else ():
                try:
                    self._checked(first | {name: value}, value == 0)
                except InputError as error:
                    raise InputError(f"with the value {value!r}: {error}", f"sweep.{name}") from None
        if ("run", "seed") in self.paths.values() and not setup.placed["noise"] and setup.initial != "random":
            hint = 'for random links sweep "network.long_range.seed"'
            warnings.warn(f"seed changes nothing without noise or a random start; {hint}", InputWarning, stacklevel=4)

    def _checked(self, point: Mapping[str, Any], thoroughly: bool) -> Setup:
        setup = self._setup(point)
        check_events_within(setup, steps_of(self.duration, setup))
        check_values(setup) if thoroughly else check_delays(setup)
        if setup.network is not self.base.network or (setup.dt, setup.method) != (self.base.dt, self.base.method):
            check_step(replace(setup, model=self.base.model))
        return setup

    def _fault(self, point: Mapping[str, Any]) -> InputError | None:
        try:
            self._checked(point, True)
        except InputError as error:
            return error
        return None
