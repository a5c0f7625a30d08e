"""How long the response to a pulse lasts, and of what kind it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lattice._labelled import Variables
from lattice.backends._stepper import Means

TOLERANCE = 0.001
"""By default, the mean output is responding while it is further than this from where it would be without pulses."""

# A mean that only crosses its old level at the end of a run has not come back. It has to stay there for so many
# seconds, or in a short run for this part of the time since the onset.
_SETTLED_SECONDS = 0.05
_SETTLED_PARTS = 10

# The shares of nodes that define the outcomes: "local" below the first, and "complex" above the second.
_SPIKING_IN_A_WAVE = 0.5
_SPIKING_TWICE_IN_A_WAVE = 0.1


@dataclass
class ResponseTracker:
    """Follows the mean output of many points at every step, without keeping it. Each array runs along the points."""

    onset: np.ndarray  # the step at which the first pulse starts
    level: np.ndarray  # the mean output without the pulses, where that is constant; NaN until the onset
    last_away: np.ndarray  # the last step at which the mean output was away from where it would be without them
    mean: np.ndarray  # the latest mean output
    has_twin: np.ndarray  # whether a run without the pulses takes the place of the level
    twin_settled_since: np.ndarray  # the step since which that run has been at rest, or infinity

    @classmethod
    def before(cls, onsets: np.ndarray) -> "ResponseTracker":
        """For points whose pulses are all still to come."""
        count = len(onsets)
        return cls(
            onset=np.array(onsets, np.int64),
            level=np.full(count, np.nan),
            last_away=np.array(onsets, np.int64),
            mean=np.full(count, np.nan),
            has_twin=np.zeros(count, bool),
            twin_settled_since=np.full(count, np.inf),
        )

    def copy(self) -> "ResponseTracker":
        return ResponseTracker(**{name: values.copy() for name, values in vars(self).items()})

    def begin(self, points: np.ndarray) -> None:
        """Note that the first pulse of these points starts now."""
        self.level[points] = self.mean[points]

    def update(self, means: Means, twins: Means | None, tolerance: float) -> None:
        """Take in a chunk. `twins` has the same steps without the pulses, for the points that have a twin."""
        points = means.points
        end = means.start + means.steps
        has_begun = means.start >= self.onset[points]
        unpulsed = _unpulsed_means(means, self.level, twins)
        self.mean[points] = means.latest

        # Most points are away at the end, or nowhere. Only the others are gone through step by step.
        with np.errstate(all="ignore"):
            ends_away = ~(abs(means.latest - unpulsed.latest) <= tolerance)
            is_never_above = means.highest - unpulsed.lowest <= tolerance
            is_never_below = unpulsed.highest - means.lowest <= tolerance
            self.last_away[points[ends_away & has_begun]] = end

            unclear = np.flatnonzero(has_begun & ~ends_away & ~(is_never_above & is_never_below))
            if not unclear.size:
                return
            steps = range(means.steps)
            is_away = ~(abs(means.rows(unclear, steps) - unpulsed.rows(unclear, steps)) <= tolerance)
        last_away = end - is_away[:, ::-1].argmax(axis=1)
        was_away = is_away.any(axis=1)
        self.last_away[points[unclear[was_away]]] = last_away[was_away]

    def judge(self, end: int, dt: float, spiked: np.ndarray, spiked_twice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lengths and outcomes at the step `end`, given the shares of nodes that spiked since the onset."""
        steps_to_settle = np.minimum(_SETTLED_SECONDS / dt, (end - self.onset) / _SETTLED_PARTS)
        is_sustained = end - self.last_away < steps_to_settle
        seconds_away = np.round((self.last_away - self.onset) * dt, 12)
        lengths = np.where(is_sustained, np.inf, seconds_away)
        # Each line overrides those before it.
        outcomes = np.full(len(lengths), "wave", "U9")
        outcomes[spiked_twice > _SPIKING_TWICE_IN_A_WAVE] = "complex"
        outcomes[spiked < _SPIKING_IN_A_WAVE] = "local"
        outcomes[is_sustained] = "sustained"
        return lengths, outcomes


def response_variables(dimensions: Sequence[str], lengths: ArrayLike, outcomes: ArrayLike) -> Variables:
    return {
        "response_length": (dimensions, lengths, {"units": "s"}),
        "outcome": (dimensions, np.asarray(outcomes, "U9"), {"units": "1"}),
    }


def _unpulsed_means(means: Means, levels: np.ndarray, twins: Means | None) -> Means:
    """What `means` would be without the pulses: each point's twin's if it has one, and otherwise its level."""
    level = levels[means.points]
    if twins is None:
        return means._replace(latest=level, lowest=level, highest=level, rows=lambda chosen, _: level[chosen, None])

    position_among_twins = np.full(len(levels), -1)
    position_among_twins[twins.points] = np.arange(len(twins.points))
    twin = position_among_twins[means.points]
    has_twin = twin >= 0

    def rows(chosen: np.ndarray, steps: range) -> np.ndarray:
        return np.where(has_twin[chosen, None], twins.rows(twin[chosen].clip(0), steps), level[chosen, None])

    return means._replace(
        latest=np.where(has_twin, twins.latest[twin], level),
        lowest=np.where(has_twin, twins.lowest[twin], level),
        highest=np.where(has_twin, twins.highest[twin], level),
        rows=rows,
    )
