"""A recording in the one form that the later steps know, whatever it was read from."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattice._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
LEAST_SAMPLES = 4
_GAP = 1.5  # intervals between two samples, beyond which one is missing


class Event(NamedTuple):
    onset: float
    duration: float
    label: str
    site: str = ""
    current: float | None = None  # mA
    settings: tuple[str, ...] = ()  # the pulse's width, form and polarity, in words
    frequency: float = 0.0  # Hz
    repeats: float = 0.0  # how many pulses the row says that it stands for
    status: str = ""  # empty if it is good
    channels: tuple[str, ...] = ()  # to which it is confined
    trial: int = 0  # among those that are already cut


@dataclass
class Channel:
    name: str
    kind: str = ""  # MNE's or BIDS's type in lower case, if it is stated
    fault: str = ""  # why it cannot be used
    reference: str = ""
    interval: float = 0.0  # between its own samples, if it is slower than the recording


class Clock(NamedTuple):
    start: float
    interval: float
    samples: int
    stated: np.ndarray | None = None  # the times, if the source lists them

    @property
    def end(self) -> float:
        return self.start + (self.samples - 1) * self.interval


@dataclass
class Report:
    """What was left out and why, and what was assumed."""

    left_out: dict[tuple[str, str], list[str]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)

    def leave_out(self, what: str, why: str, name: str) -> None:
        self.left_out[what, why].append(name)

    def lines(self) -> list[str]:
        """One for each reason, such as "2 channel(s), marked bad: A1, A2"."""
        return [f"{len(names)} {what}(s), {why}: {', '.join(names)}" for (what, why), names in self.left_out.items()]


@dataclass
class Recording:
    """One long stretch with `events`; or if it `is_cut`, a trial for each event, with the pulse at time 0."""

    read: Callable[[int, int, int], np.ndarray]  # [time, channel] of a trial, from one sample up to another
    clock: Clock
    channels: list[Channel]
    events: list[Event] = field(default_factory=list)
    is_cut: bool = False
    unit: str = "1"
    contacts: "xr.DataArray | None" = None
    is_simulated: bool = False


def in_memory(values: np.ndarray, times: np.ndarray, names: list[str], labels: list[str] | None = None) -> Recording:
    """A recording of values[trial, time, channel]. With `labels`, one for each trial, it is already cut."""
    if labels is None:  # a run that stopped early is filled up with NaN
        is_filled = np.isfinite(values[0]).any(axis=1)
        times = times[: len(times) - is_filled[::-1].argmax()]

    def read(trial: int, first: int, stop: int) -> np.ndarray:
        return values[trial, first:stop]

    events = [Event(0, 0, label, trial=trial) for trial, label in enumerate(labels or [])]
    return Recording(read, _clock_of(times), [Channel(name) for name in names], events, is_cut=labels is not None)


def _clock_of(times: np.ndarray) -> Clock:
    steps = np.diff(times)
    if len(times) < LEAST_SAMPLES or not (steps > 0).all():
        raise InputError("needs four or more samples, at rising times")
    is_gap = steps > _GAP * np.median(steps)
    if is_gap.any():
        gap = is_gap.argmax()
        raise InputError(f"has a gap from {times[gap]:g} to {times[gap + 1]:g} s. Fill it with NaN, or cut around it")
    return Clock(float(times[0]), float(np.ptp(times)) / (len(times) - 1), len(times), times)
