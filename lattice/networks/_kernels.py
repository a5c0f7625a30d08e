"""How the weight of a link falls with its length, on sheets and surfaces alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError

Coupling: TypeAlias = str | Callable[[np.ndarray], np.ndarray]

# The default cutoffs, where the weight has fallen to exp(-10) and exp(-12.5) of its peak.
_CUTOFFS_IN_SIGMAS = {"exponential": 10, "gaussian": 5}


@dataclass(frozen=True)
class Kernel:
    """Called with the lengths of links, it gives their weights."""

    coupling: Coupling
    sigma: float | None  # None if the coupling is a function
    cutoff: float
    is_by_area: bool  # whether the builder multiplies each weight by its source's area

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        if callable(self.coupling):
            return _weights_from_function(self.coupling, distances)
        assert self.sigma is not None
        if self.coupling == "gaussian":
            return np.exp(-0.5 * (distances / self.sigma) ** 2)
        weights = distances / -self.sigma
        np.exp(weights, out=weights)  # in place, since fresh memory for a mesh's links takes longer than this
        weights /= 2 * self.sigma
        return weights


def kernel_of(
    coupling: Coupling, sigma: float | None, cutoff: float | None, weighting: str | None, least_cutoff: float
) -> Kernel | None:
    """Checks a builder's options, and returns their kernel, or None for nearest neighbours."""
    is_by_area = weighting is not None and check.choice(weighting, "weighting", ("none", "area")) == "area"

    if callable(coupling):
        if sigma is not None or cutoff is None:
            raise InputError("a function of distance needs a `cutoff`, and takes no `sigma`", "coupling")
    elif check.choice(coupling, "coupling", ("nearest", *_CUTOFFS_IN_SIGMAS)) == "nearest":
        _refuse_kernel_options(sigma=sigma is not None, cutoff=cutoff is not None, weighting=is_by_area)
        return None
    elif sigma is None:
        raise InputError(f"is required for {coupling} coupling", "sigma")
    else:
        sigma = check.number(sigma, "sigma", above=0)
        if cutoff is None:
            cutoff = max(_CUTOFFS_IN_SIGMAS[coupling] * sigma, least_cutoff)

    cutoff = check.number(cutoff, "cutoff", above=0, least=least_cutoff)
    return Kernel(coupling, sigma, cutoff, is_by_area)


def _refuse_kernel_options(**are_set: bool) -> None:
    for key, is_set in are_set.items():
        if is_set:
            raise InputError('applies only to coupling = "exponential" or "gaussian"', key)


def _weights_from_function(function: Callable[[np.ndarray], np.ndarray], distances: np.ndarray) -> np.ndarray:
    try:
        weights = np.asarray(function(distances.copy()), float)
        weights = np.broadcast_to(weights, distances.shape)
    except (TypeError, ValueError):  # it may take one number at a time
        weights = np.array([function(distance) for distance in distances.tolist()], float)

    is_bad = ~np.isfinite(weights)
    if is_bad.any():
        link = is_bad.argmax()
        raise InputError(f"gives {weights[link]} at a distance of {distances[link]:g} mm", "coupling")
    return weights.copy()
