"""How a model's names appear in formulas, where they must not collide with generated ones."""

import re
from functools import lru_cache
from typing import NamedTuple

from lattice.networks._wiring import LOCAL

LAPLACIAN_SCALE = "_laplacian_scale"
IN_STRENGTH = "_in_strength"
"""The parameters in laplacian(s) = scale * (neighbours(s) - in-strength * s). Each layer has its own in-strength."""
INTACT = "_intact"
"""The parameter that is 1 on a node until its links are cut, and then 0."""


class Route(NamedTuple):
    """What generated code knows of a layer."""

    layer: str = LOCAL
    first_set: int = 0  # among the network's sets of links
    is_pooled: bool = False  # whether it links regions, and so has three sets
    has_strength: bool = False  # whether a parameter multiplies it, as in a network with several layers
    may_be_cut: bool = False  # whether the run has a `Cut`
    has_one_delay: bool = False  # the same on all its links, and at least a step


def in_strength(layer: str) -> str:
    return f"{IN_STRENGTH}_{layer}"


def link_delay(layer: str) -> str:
    return f"_link_delay_{layer}"


def strength(layer: str) -> str:
    return f"_strength_{layer}"


def of_parameter(name: str) -> str:
    return f"p_{name}"


def of_variable(name: str) -> str:
    return f"x_{name}"


def is_parameter(symbol: str) -> bool:
    return symbol.startswith("p_")


@lru_cache(maxsize=4096)  # the lines of a few dozen programs
def parameters_in(formula: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\bp_(\w+)", formula))
