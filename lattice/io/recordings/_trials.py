"""The window around the pulses, and the mean of a site's trials."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice._errors import InputError, warn
from lattice.io.recordings._channels import involving
from lattice.io.recordings._pulses import Sorted
from lattice.io.recordings._recording import LEAST_SAMPLES, Clock, Event, Recording, Report

Span = tuple[float, float]

_USUAL_WINDOW = (-0.1, 1.0)
_LONGEST_TRIAL = 10.0  # s; a longer recording without events is no single response
_ODD_SHARE = 0.1  # of the intervals between pulses, which may be short without shortening the window
_ODD_INTERVAL = 0.9  # of the usual one; above this, an interval only jitters
_ROUNDING = 1e-9  # s
_SAMPLE_ROUNDING = 1e-6


class Mean(NamedTuple):
    values: np.ndarray  # [time, channel]
    trials: int


class Trials:
    """Cuts a recording's trials one at a time, so that only their sums are in memory."""

    def __init__(
        self,
        recording: Recording,
        events: Sorted,
        channels: list[int],
        window: Span | None,
        artefact: Span | None,
        report: Report,
    ) -> None:
        self._recording = recording
        self._events = events
        self._channels = channels
        self._names = [recording.channels[index].name for index in channels]
        self._all_names = [channel.name for channel in recording.channels]
        self._report = report
        self._onsets = np.array([] if recording.is_cut else [pulse.onset for pulse in events.pulses])

        intervals = np.diff(self._onsets)
        self._usual_interval = np.inf
        if intervals.any():
            self._usual_interval = np.quantile(intervals[intervals > 0], _ODD_SHARE, method="higher")

        if recording.is_cut:
            self._offsets, self.times = _window_of_cut_trials(recording.clock, window)
        else:
            self._offsets, self.times = self._window_around_pulses(window)
        self._artefact = artefact if artefact is not None and artefact[0] < artefact[1] else None
        self._is_artefact = self._artefact_mask()

    def mean(self, pulses: Sequence[Event], site: str) -> Mean:
        """Of the trials without gaps, channel by channel: those with gaps would put steps into it.

        A channel that has no such trial takes what there is.
        """
        shape = self._is_artefact.shape
        whole_sum = np.zeros(shape)
        whole_count = np.zeros(shape[1], int)
        partial_sum = np.zeros(shape)
        partial_count = np.zeros(shape, int)
        with_gaps = 0
        for pulse in pulses:
            is_usable = self._usable_channels(pulse)
            if not is_usable.any():
                continue
            values = self._cut(pulse)
            is_finite = np.isfinite(values) & ~self._is_artefact
            is_whole = (is_finite | self._is_artefact).all(axis=0)
            if not is_whole[is_usable].all():
                with_gaps += 1
                self._leave_out(pulse, "with gaps, where the site has whole ones")
            values = np.where(is_finite & is_usable, values, 0)
            whole_sum += values * is_whole
            whole_count += is_whole & is_usable
            partial_sum += values
            partial_count += is_finite & is_usable

        if with_gaps:
            at = f" at {site}" if site else ""
            problem = "have gaps, are marked bad, or reach past the recording's ends, a break or the next pulse"
            warn(f"{with_gaps} of {len(pulses)} trial(s){at} {problem}; where there are whole ones, only those count")
        count = np.where(whole_count > 0, whole_count * ~self._is_artefact, partial_count)
        total = np.where(whole_count > 0, whole_sum, partial_sum)
        return Mean(np.divide(total, count, out=np.full(shape, np.nan), where=count > 0), int(count.max()))

    def _window_around_pulses(self, window: Span | None) -> tuple[np.ndarray, np.ndarray]:
        clock = self._recording.clock
        first, last = self._onsets[[0, -1]]
        if np.median(self._onsets) > clock.end:
            problem = f"the pulses are at {first:g} to {last:g} s, but the recording ends at {clock.end:g} s"
            raise InputError(f"{problem}. They must be in seconds, not in milliseconds or samples", "events")
        earliest = max(_USUAL_WINDOW[0], clock.start - last)
        latest = min(_USUAL_WINDOW[1], clock.end - first, self._usual_interval - clock.interval)
        low, high = window or (earliest, latest)
        if window is None and self._usual_interval < _USUAL_WINDOW[1]:
            self._report.notes.append(f"the pulses are {self._usual_interval:.3g} s apart, which ends the window")
        first_offset = np.ceil(low / clock.interval - _SAMPLE_ROUNDING)
        last_offset = np.floor(high / clock.interval + _SAMPLE_ROUNDING)
        offsets = np.arange(first_offset, last_offset + 1).astype(int)
        if len(offsets) < LEAST_SAMPLES:
            raise InputError(f"from {low:g} to {high:g} s holds under four samples", "window")
        return offsets, offsets * clock.interval

    def _artefact_mask(self) -> np.ndarray:
        """[time, channel]. Interpolation spreads the artefact of a slower channel by one of its own samples."""
        if self._artefact is None:
            return np.zeros((len(self.times), len(self._channels)), bool)
        margins = _ROUNDING + np.array([self._recording.channels[index].interval for index in self._channels])
        low, high = self._artefact
        return (self.times[:, None] >= low - margins) & (self.times[:, None] <= high + margins)

    def _usable_channels(self, pulse: Event) -> np.ndarray:
        """Whether each channel of this trial can be used. What cannot is reported."""
        is_usable = np.ones(len(self._channels), bool)
        if fault := self._fault_of(pulse):
            self._leave_out(pulse, fault)
            return ~is_usable

        is_usable[involving(pulse.channels, self._names)] = False
        for stretch in self._events.disturbances:
            if self._touches(stretch, pulse):
                if not involving(stretch.channels, self._all_names):  # it names none, or none that is known
                    self._leave_out(pulse, f"during {stretch.label!r}")
                    return np.zeros_like(is_usable)
                is_usable[involving(stretch.channels, self._names)] = False
        if not is_usable.all():
            names = " ".join(name for name, usable in zip(self._names, is_usable, strict=True) if not usable)
            self._leave_out(pulse, f"only on {names}, for an artefact there")
        return is_usable

    def _fault_of(self, pulse: Event) -> str:
        if pulse.status:
            return f"with the status {pulse.status!r}"
        reach = min(_ODD_INTERVAL * self._usual_interval, self.times[-1])
        is_just_before = (self._onsets <= pulse.onset) & (self._onsets > pulse.onset - reach)
        return "too soon after another pulse" if is_just_before.sum() > 1 else ""

    def _touches(self, stretch: Event, pulse: Event) -> bool:
        start = stretch.onset - pulse.onset
        end = start + stretch.duration
        if self._artefact and self._artefact[0] <= start and end <= self._artefact[1]:
            return False
        return start <= self.times[-1] and end >= self.times[0]

    def _cut(self, pulse: Event) -> np.ndarray:
        """[time, channel], with NaN beyond the recording or a break, in bad stretches, and from an early next pulse."""
        clock = self._recording.clock
        centre = 0 if self._recording.is_cut else round((pulse.onset - clock.start) / clock.interval)
        samples = centre + self._offsets
        is_recorded = (samples >= 0) & (samples < clock.samples)
        values = np.full(self._is_artefact.shape, np.nan)
        if is_recorded.any():
            first, last = samples[is_recorded][[0, -1]].tolist()
            values[is_recorded] = self._recording.read(pulse.trial, first, last + 1)[:, self._channels]

        times = clock.start + samples * clock.interval + _SAMPLE_ROUNDING
        for gap in self._events.gaps:
            is_inside = (times >= gap.onset) & (times < gap.onset + gap.duration)
            if is_inside.any():
                columns = involving(gap.channels, self._names) if gap.channels else range(len(self._names))
                values[np.ix_(np.flatnonzero(is_inside), np.array(columns, int))] = np.nan
        for moment in self._events.breaks:
            delay = moment - pulse.onset
            if not (self._artefact and self._artefact[0] <= delay <= self._artefact[1]):
                values[times >= moment if delay > 0 else times < moment] = np.nan
        next_onset = self._onsets[self._onsets > pulse.onset].min(initial=np.inf)
        if next_onset - pulse.onset < self._usual_interval - clock.interval:
            values[times >= next_onset - clock.interval] = np.nan
        return values

    def _leave_out(self, pulse: Event, why: str) -> None:
        when = f"number {pulse.trial}" if self._recording.is_cut else f"at {pulse.onset:.2f} s"
        self._report.leave_out("trial", why, f"{pulse.label} {when}".strip())


def _window_of_cut_trials(clock: Clock, window: Span | None) -> tuple[np.ndarray, np.ndarray]:
    """The samples in the window, and their times."""
    extent = f"runs from {clock.start:g} to {clock.end:g} s"
    if clock.start > clock.interval or (clock.start >= 0 and clock.end > _LONGEST_TRIAL and window is None):
        raise InputError(f"{extent} and marks no pulse. Give their times", "events")
    times = clock.start + clock.interval * np.arange(clock.samples) if clock.stated is None else clock.stated
    low, high = window or _USUAL_WINDOW
    samples = np.flatnonzero((times >= low - _ROUNDING) & (times <= high + _ROUNDING))
    if len(samples) < LEAST_SAMPLES:
        raise InputError(f"holds under four samples; the recording {extent}", "window")
    return samples, times[samples]
