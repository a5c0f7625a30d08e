"""What every model has in common."""

import copy
import difflib
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Number
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from lattice import _checks as check
from lattice import _html as html
from lattice._errors import InputError, warn, within
from lattice.models._definition import Definition
from lattice.models._maps import Patch, Scatter, Value, checked_value, described, on_nodes, shown_value
from lattice.models.language import _equations
from lattice.networks._network import Network

# These mean something else beside a parameter's name, in a call, a file or a result.
_RESERVED = (
    *("self", "name", "preset", "patches", "simulation", "duration", "site", "strength", "seed", "repeats", "keep"),
    *("stop_at_rest", "backend", "precision", "threads", "progress", "client", "outcome", "response_length"),
    *("record", "convergence", "resection", "cell", "repeat", "status"),
)
# The attributes that every model has: those that an instance may be given, and all of them.
_ASSIGNABLE = ("parameters", "patches", "preset", "name", "input", "dt", "initial")
_ATTRIBUTES = (*_ASSIGNABLE, "equations", "defaults", "units", "ranges", "presets", "preset_initial", "variables")

Initial: TypeAlias = str | Mapping[str, Any]
"""A word, values for some variables, or `{"rest": parameters}`."""


@dataclass
class Sharing:
    """What the simulations that follow a model have to know of it."""

    taken_as: "Model | None" = None  # the copy that they share
    assignments: Counter[str] = field(default_factory=Counter)  # how often each parameter has been assigned
    last_lender: object = None  # stands for the simulation whose `model` was last asked for


class Model:
    """The dynamics of one node. A subclass states its equations and tables; an instance holds parameter values.

    Each parameter is a number, an array with a value for each node, or a `Scatter`. `patches` then overwrite regions,
    the later over the earlier. `preset` picks a published set, which the other arguments modify. A parameter
    can be read and assigned as an attribute: `model.B = 28`.
    """

    name: ClassVar[str] = "custom"
    equations: ClassVar[str]
    defaults: ClassVar[Mapping[str, float]] = {}
    input: ClassVar[str | None] = None
    """The parameter that pulses act on."""
    dt: ClassVar[float] = 0.001
    units: ClassVar[Mapping[str, str]] = {}
    meanings: ClassVar[Mapping[str, str]] = {}
    """What each parameter is, in a few words, for the manual, notebooks and the explorer."""
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """Where each variable and the output usually lie; (0, 1) if not given. Random starts, colour scales and the
    meaning of "close to rest" follow from them."""
    presets: ClassVar[Mapping[str, Mapping[str, float]]] = {}
    initial: ClassVar[Initial] = "rest"
    """Where a run starts unless told otherwise."""
    preset_initial: ClassVar[Mapping[str, Initial]] = {}

    _rates: ClassVar[tuple[str, ...]] = ()
    """Where every variable is part of a linear filter, the parameters that are the filters' rates."""
    _definition: ClassVar[Definition]

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "equations"):
            return  # a base for other models, or a class that is being unpickled and gets its attributes afterwards
        _check_defaults(cls)
        equations = _equations.read(check.text(cls.equations, "equations"), tuple(cls.defaults))
        if "equations" in vars(cls) and "_rates" not in vars(cls):
            cls._rates = ()  # those of a base class say nothing of other equations
        cls._definition = Definition(equations, cls.ranges, cls.units, cls.meanings, cls._rates)
        check.number(cls.dt, "dt", above=0)
        if cls.input is not None:
            check.choice(cls.input, "input", cls.defaults)
        _check_units(cls._definition)
        _check_ranges(cls._definition)

    def __init__(self, preset: str | None = None, *, patches: Sequence[Patch] = (), **parameters: object) -> None:
        if not hasattr(self, "_definition"):
            raise InputError("a model's class must state its equations", "equations")
        self.preset = None if preset is None else check.choice(preset, "preset", self.presets)
        published = {**self.defaults, **self.presets.get(preset or "", {})}
        self.parameters: dict[str, Value] = {name: float(value) for name, value in published.items()}
        self._set(patches, parameters)

    def replace(self, *, patches: Sequence[Patch] | None = None, **parameters: object) -> Self:
        """A copy with other values."""
        changed = copy.copy(self)
        changed._set(self.patches if patches is None else patches, parameters)
        return changed

    @property
    def variables(self) -> tuple[str, ...]:
        return self._definition.equations.variables

    def __copy__(self) -> Self:
        """A copy has parameters of its own, and no simulation follows it."""
        copied = object.__new__(type(self))
        vars(copied).update(vars(self), parameters=dict(self.parameters), _sharing=Sharing())
        return copied

    def __getattr__(self, name: str) -> Value:
        if name in vars(self).get("parameters", ()):
            return self.parameters[name]
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        is_made = "parameters" in vars(self)
        if is_made and name not in _ATTRIBUTES and name in self._definition.parameter_names:
            self.parameters[name] = checked_value(value, name)
            sharing_of(self).assignments[name] += 1
        elif is_made and name == "preset":
            raise AttributeError(f"a preset is chosen when a model is made: {type(self).__name__}({value!r})")
        elif name in _ASSIGNABLE or name.startswith("_"):
            super().__setattr__(name, value)
        elif name in _ATTRIBUTES:
            raise AttributeError(f"{name} belongs to the model's class; state it in a subclass")
        else:
            if not self._has_own_attributes():
                _check_label(name, value, self._definition.parameter_names)
            super().__setattr__(name, value)

    def __repr__(self) -> str:
        patches = f", patches={list(self.patches)}" if self.patches else ""
        return f"{type(self).__name__}({described(self.parameters)}{patches})"

    def _repr_html_(self) -> str:
        definition = self._definition
        rows = [
            (name, shown_value(value), definition.unit(name), definition.meanings.get(name, ""))
            for name, value in self.parameters.items()
        ]
        parameters = html.table(("parameter", "value", "unit", "meaning"), rows)
        equations = html.preformatted(textwrap.dedent(self.equations).strip())
        patches = [html.paragraph(repr(patch)) for patch in self.patches]
        return html.card(self.name, equations, parameters, *patches)

    def _has_own_attributes(self) -> bool:
        """A subclass with a constructor of its own may keep what it likes."""
        return type(self).__init__ is not Model.__init__

    def _set(self, patches: Sequence[Patch], parameters: Mapping[str, object]) -> None:
        names = self._definition.parameter_names
        check.known_keys(parameters, names, "parameter")
        self.parameters = self.parameters | {name: checked_value(value, name) for name, value in parameters.items()}
        self.patches = tuple(check.items(patches, "patches"))
        for index, patch in enumerate(self.patches):
            with within(f"patch.{index}"):
                if not isinstance(patch, Patch):
                    raise InputError(f"must be a Patch, not {check.shown(patch)}")
                check.known_keys(patch.parameters, names, "parameter")


def definition_of(model: Model | type[Model]) -> Definition:
    return model._definition


def sharing_of(model: Model) -> Sharing:
    return vars(model).setdefault("_sharing", Sharing())


def _check_label(name: str, value: object, parameters: Sequence[str]) -> None:
    """A model takes attributes of the user's own, but one that looks like a parameter must not pass for one."""
    if not isinstance(value, Number | np.ndarray | Scatter):
        return
    problem = f"{name!r} is no parameter. {check.alternatives(name, parameters)}"
    if difflib.get_close_matches(name.lower(), [parameter.lower() for parameter in parameters], n=1):
        raise AttributeError(problem)
    warn(f"{problem}. It is kept as an attribute, and has no effect")


def with_parameters(model: Model, parameters: Mapping[str, object]) -> Model:
    return model.replace(patches=model.patches, **parameters)


def given_derived_parameters(model: Model) -> tuple[str, ...]:
    """The definitions that have been given a value, and so are parameters."""
    return tuple(sorted(model.parameters.keys() - model.defaults.keys()))


def values_on(network: Network, model: Model) -> dict[str, float | np.ndarray]:
    """Every parameter, as a number or a map."""
    with within("model"):
        values = {name: on_nodes(value, name, len(network)) for name, value in model.parameters.items()}
    for index, patch in enumerate(model.patches):
        with within(f"patch.{index}.where"):
            region = network.region(patch.where)
        with within(f"patch.{index}"):
            for name, value in patch.parameters.items():
                if name not in values:
                    raise InputError("follows from other parameters; first give it a value in the model", name)
                values[name] = region.fill(on_nodes(value, name, len(network)), values[name])
    return values


def _check_defaults(cls: type[Model]) -> None:
    for name, default in check.table(cls.defaults, "defaults").items():
        check.number(default, f"defaults.{name}")
        if name in _RESERVED:
            raise InputError("is a reserved word; give the parameter another name", f"defaults.{name}")
        attribute = vars(cls).get(name)
        if name not in _ATTRIBUTES and isinstance(attribute, int | float) and attribute != default:
            raise InputError("as an attribute of the class it would have no effect; put it in `defaults`", name)


def _check_units(definition: Definition) -> None:
    with within("units"):
        units = check.table(definition.units, "")
        check.known_keys(units, [*definition.parameter_names, *definition.equations.recordable], "name")
        for name, unit in units.items():
            check.text(unit, name)


def _check_ranges(definition: Definition) -> None:
    with within("ranges"):
        ranges = check.table(definition.ranges, "")
        check.known_keys(ranges, definition.equations.recordable, "variable")
        for name, bounds in ranges.items():
            low, high = check.pair(bounds, name, "[low, high]")
            check.number(high - low, f"{name} (high - low)", above=0)
