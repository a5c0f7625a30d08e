"""The states that cells start from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lattice.backends._choice import Compute
from lattice.engine._rest import rest_states
from lattice.engine._setup import Setup


def needs_rest(setup: Setup) -> bool:
    """Whether the model's own rest state matters: to start from, to reset to, or to judge a response by."""
    return setup.rest_parameters == {} or bool(setup.events.size)


def initial_states(
    setups: Sequence[Setup], rests: Sequence[np.ndarray | None], compute: Compute
) -> list[np.ndarray | None]:
    """[variable, node] for each cell, or None where it is to start from a rest state that does not exist."""
    first = setups[0]
    if first.rest_parameters is None:
        return [setup.given_state() for setup in setups]
    if not first.rest_parameters:
        return list(rests)
    return rest_states([replace(s, model=s.model.replace(**(s.rest_parameters or {}))) for s in setups], compute)
