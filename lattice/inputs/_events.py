"""Things that happen at set times."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError
from lattice.networks._region import Where


@dataclass(frozen=True, eq=False)
class Pulse:
    """Sets the model's input `to` a value on a region, or raises it by `add`, for `start <= t < start + duration`.

    `count` and `period` make a train. Where pulses overlap, the highest `to` holds and every `add` comes on top.
    """

    where: Where = "centre"
    _: KW_ONLY
    to: float | None = None
    add: float | None = None
    start: float = 0.0
    duration: float = 0.1
    count: int = 1
    period: float | None = None

    def __post_init__(self) -> None:
        if (self.to is None) == (self.add is None):
            raise InputError("give either `to`, the input's value during the pulse, or `add`, an amount added to it")
        check.number(self._strength, self._strength_key)
        check.number(self.start, "start", least=0)
        check.number(self.duration, "duration", above=0)
        check.integer(self.count, "count", least=1, most=limits.PULSES)
        if self.period is None and self.count > 1:
            raise InputError("is required for a train: the time from one pulse's start to the next", "period")
        if self.period is not None and check.number(self.period, "period") < self.duration:
            raise InputError(f"must be at least the pulse's duration, {self.duration:g} s", "period")

    @property
    def _strength_key(self) -> str:
        return "add" if self.to is None else "to"

    @property
    def _strength(self) -> float:
        return getattr(self, self._strength_key)

    def _edges(self, dt: float) -> np.ndarray:
        """The steps at which the pulse goes on, off, on, off ..."""
        start = check.whole_steps(self.start, dt, "start")
        length = check.whole_steps(self.duration, dt, "duration", least=1)
        period = check.whole_steps(self.period or 0, dt, "period")
        check.whole_steps(period * dt * self.count, dt, "count")
        return (start + period * np.arange(self.count)[:, None] + (0, length)).ravel()


@dataclass(frozen=True, eq=False)
class Reset:
    """Puts a region back to rest at the time `at`. Cutting a wave front in this way starts a spiral."""

    where: Where
    _: KW_ONLY
    at: float

    def __post_init__(self) -> None:
        check.number(self.at, "at", least=0)
