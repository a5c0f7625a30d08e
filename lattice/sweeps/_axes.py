"""What a sweep varies: the values along each axis, and how a value changes a cell."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError, within
from lattice.engine._setup import INPUT_TABLES, Setup
from lattice.models._maps import Patch
from lattice.networks._network import Network

_PATHS = ("model", "patch", "network", "run", *INPUT_TABLES)
_UNITS = dict.fromkeys(("start", "duration", "period", "at", "end", "t1", "t2", "delta", "every", "dt"), "s")
_UNITS |= dict.fromkeys(("spacing", "sigma", "cutoff"), "mm") | {"speed": "mm/s", "frequency": "Hz"}


def values_of(name: str, given: Any, base: Setup) -> list[Any]:
    """The axis as a list of numbers or words. Sites are node numbers."""
    values = _sites(given, base.network) if name == "site" else _spaced(given) if isinstance(given, Mapping) else given
    if not check.is_list(values):
        raise InputError(f"must be a list or {{ from = ..., to = ..., count = ... }}, not {check.shown(given)}")
    limits.refuse_above(limits.CELLS, len(values[: limits.CELLS + 1]), "cells or more", "Use fewer values.")
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not all(isinstance(value, str) for value in values):
        check.numbers(values, "")
    if not values or len(set(values)) < len(values):
        raise InputError("must have at least one value, and none twice")
    return values


def path_of(name: str, base: Setup) -> tuple[str, ...]:
    """The place of an axis in an experiment file."""
    if name in ("site", "strength"):
        if not base.placed["stimulus"]:
            raise InputError("varies the first pulse, but there is none")
        return "stimulus", "0", "where" if name == "site" else base.placed["stimulus"][0].input._strength_key
    if name == "seed":
        return "run", "seed"
    table, *rest = name.split(".")
    if rest:
        return check.choice(table, "", _PATHS), *rest
    allowed = [*base.model._parameter_names(), "site", "strength", "seed"]
    if name not in allowed:
        raise InputError(f'unknown axis. {check.alternatives(name, allowed)}, or a quoted path such as "patch.0.B"')
    return "model", name


def unit_of(path: tuple[str, ...], base: Setup) -> str:
    if path[0] in ("model", "patch"):
        return base.model._unit(path[-1])
    if path[0] == "stimulus" and path[-1] in ("to", "add"):
        return base.model._unit(base.model.input or "")
    if path[0] == "schedule" and path[-1] in ("base", "to", "amplitude"):
        return base.model._unit(base.placed["schedule"][int(path[1])].input.parameter)
    return _UNITS.get(path[-1], "1")


def is_structural(path: tuple[str, ...]) -> bool:
    """Whether cells that differ in this cannot share a batch."""
    return path[0] == "network" or path in (("run", "dt"), ("run", "method"))


def varied(base: Setup, changes: Mapping[tuple[str, ...], Any], **settings: Any) -> Setup:
    """`base` with other values at some paths. The network is left to `varied_network`."""
    parameters: dict[str, Any] = {}
    patches, inputs = list(base.model.patches), list(base.inputs)
    by_input: dict[int, dict[str, Any]] = {}
    for (table, *rest), value in changes.items():
        if table == "model":
            parameters[rest[0]] = _at(parameters.get(rest[0], base.model.parameters.get(rest[0])), rest[1:], value)
        elif table == "run":
            settings[check.choice(".".join(rest), "", ("dt", "method", "seed"))] = value
        elif table == "patch":
            index = _index(rest, len(patches), table)
            old = patches[index].parameters
            check.choice(rest[1], "", base.model._parameter_names())
            patches[index] = Patch(patches[index].where, **old | {rest[1]: _at(old.get(rest[1]), rest[2:], value)})
        elif table != "network":
            places = [k for k, one in enumerate(inputs) if isinstance(one, INPUT_TABLES[table])]
            index = places[_index(rest, len(places), table)]
            by_input.setdefault(index, {})[check.choice(".".join(rest[1:]), "", _settings(inputs[index]))] = value
    for index, changed in by_input.items():
        inputs[index] = replace(inputs[index], **changed)
    return replace(
        base, model=base.model.replace(patches=patches, **parameters), inputs=tuple(inputs), like=base, **settings
    )


def varied_network(network: Network, changes: Mapping[tuple[str, ...], Any]) -> Network:
    settings = dict(network._settings)
    for (_, key, *rest), value in changes.items():
        settings[key] = _at(settings[check.choice(key, "", settings)], rest, value)
    if ("network", "sigma") in changes and ("network", "cutoff") not in changes and network._cutoff_follows_sigma:
        settings["cutoff"] = None
    changed = network._build(**settings)
    if len(changed) != len(network):
        raise InputError("a sweep cannot change the number of nodes; run each size by itself")
    for how, region in network._cuts:
        changed = changed._cut(how, region)
    return changed


def _at(holder: Any, path: list[str], value: Any) -> Any:
    """`holder` with `value` at `path` inside it."""
    if not path:
        return value
    if not is_dataclass(holder) or isinstance(holder, type):
        raise InputError(f"there is no setting '{path[0]}' at this place")
    key = check.choice(path[0], "", _settings(holder))
    return replace(holder, **{key: _at(getattr(holder, key), path[1:], value)})


def _settings(holder: Any) -> list[str]:
    return [setting.name for setting in fields(holder)]


def _index(path: list[str], count: int, table: str) -> int:
    if len(path) < 2 or path[0] not in map(str, range(count)):
        raise InputError(f'must read "{table}.NUMBER.KEY". There are {count}, numbered from 0')
    return int(path[0])


def _spaced(span: Mapping[str, Any]) -> list[Any]:
    check.known_keys(span, ("from", "to", "count"))
    for key in {"from", "to", "count"} - span.keys():
        raise InputError("is required", key)
    count = check.integer(span["count"], "count", least=1, most=limits.CELLS)
    with np.errstate(all="ignore"):
        values = np.linspace(check.number(span["from"], "from"), check.number(span["to"], "to"), count)
    # Twelve digits: 0.3 should be found as 0.3, and seeds should stay whole numbers.
    rounded = [float(f"{value:.12g}") for value in values]
    whole = isinstance(span["from"], int) and all(value.is_integer() and abs(value) < 2**53 for value in rounded)
    return [int(value) for value in rounded] if whole else rounded


def _sites(given: Any, network: Network) -> list[int]:
    if not check.is_list(given) or (isinstance(given, np.ndarray) and given.dtype == bool):
        return network.region("all" if isinstance(given, str) and given == "each" else given).nodes.tolist()
    sites = []
    for index, item in enumerate(given):
        with within(str(index)):
            sites += (network.near(item) if check.is_list(item) else network.region(item)).nodes.tolist()
    return sites
