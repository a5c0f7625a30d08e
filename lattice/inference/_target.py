"""A recording, matched to a simulation's clock, sites and electrodes."""

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from logging import getLogger
from typing import Any

import numpy as np
import xarray as xr

from lattice import _checks as check
from lattice._errors import InputError, warn, within
from lattice.analysis._electrodes import Electrodes
from lattice.engine.points._setup import Setup
from lattice.inference._channels import common_references, electrodes_for, matched_channels
from lattice.inference._stimuli import Stimulus, has_no_place, keeps_shape, stimuli_of
from lattice.io.recordings._tables import SECONDS

DIMS = ("site", "time", "electrode")
DISCLAIMER = "A research tool, and no clinical one."

_FLAT = 1e-12  # of a trace's largest value; what varies less is rounding
_LEAST_SAMPLES = 4  # fewer say nothing once the offset and the scale have been fitted
_LEAST_RESPONSE = 4  # steps, for which the recording must go on after the pulse
_TIME_DIGITS = 12  # so that adding the onset leaves no rounding in the times

# Samples that are further apart than both of these are taken to be in another unit than seconds.
_LONGEST_INTERVAL = 0.1  # s
_LONGEST_INTERVAL_IN_STEPS = 100


@dataclass(frozen=True)
class Target:
    """A prediction is compared after each trace's own offset is taken out, and with the best common scale."""

    values: np.ndarray  # [site, time, electrode], NaN where left out
    times: np.ndarray
    stimuli: list[Stimulus] | None  # one for each site; None if the simulation's pulses stay where they are
    electrodes: Electrodes
    unit: str
    groups: tuple[np.ndarray, ...] = ()  # channels with a common reference, whose mean has been taken off `values`
    keeps_shape: bool = True  # whether the pulse does when it moves to a node
    notes: tuple[str, ...] = ()
    left_out: str = ""  # as the recording says

    @property
    def sites(self) -> list[int | str] | None:
        return None if self.stimuli is None else [stimulus.site for stimulus in self.stimuli]

    @property
    def attributes(self) -> dict[str, str]:
        """What a result keeps of all that was assumed or left out."""
        said = {"notes": "\n".join(self.notes), "left_out": self.left_out}
        return {name: text for name, text in said.items() if text}

    @property
    def digest(self) -> str:
        """Tells recordings apart that came with side files. Other ones are told apart by the files that are named."""
        if not self.attributes:
            return ""
        parts = (self.values.tobytes(), self.electrodes.weights.data.tobytes(), repr(self.stimuli).encode())
        return hashlib.sha256(b"".join(parts)).hexdigest()

    def referenced(self, traces: np.ndarray) -> np.ndarray:
        """traces[point, site, time, electrode], changed in place to have the reference that `values` have."""
        for group in self.groups:
            _take_off_mean(traces, self.is_used, group)
        return traces

    @cached_property
    def is_used(self) -> np.ndarray:
        return np.isfinite(self.values)

    @cached_property
    def normalised(self) -> np.ndarray:
        """The centred recording as one vector of length 1."""
        centred = self.centred(np.nan_to_num(self.values)[None])[0]
        return centred / np.linalg.norm(centred)

    def centred(self, traces: np.ndarray) -> np.ndarray:
        """[point, value] for traces[point, site, time, electrode], without their offsets. What is left out is 0."""
        used = traces * self.is_used
        offsets = used.sum(axis=2, keepdims=True, dtype=float) / self._samples_per_trace
        return ((used - offsets) * self.is_used).reshape(len(traces), -1)

    def scaled(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centred traces, scaled to fit `normalised`, and the factors. One that is flat to rounding becomes 0."""
        with np.errstate(all="ignore"):
            centred = self.centred(traces)
            power = np.einsum("ij,ij->i", centred, centred)
            is_flat = power <= (_FLAT * abs(traces).max(axis=(1, 2, 3))) ** 2 * centred.shape[1]
            factors = np.where(is_flat, 0, np.einsum("ij,j->i", centred, self.normalised) / power)
            return centred * factors[:, None], factors

    def residuals(self, traces: np.ndarray) -> np.ndarray:
        """[point, value]. The sum of a row's squares is the share of the recording's variance that is left."""
        scaled, _ = self.scaled(traces)
        return self.normalised - scaled

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        coordinates = {"time": ("time", self.times, {"units": "s"})} | self.electrodes.coordinates
        array = xr.DataArray(values, coordinates, DIMS, attrs={"units": self.unit})
        return array.isel(site=0) if self.sites is None else array.assign_coords(site=self.sites)

    def comparison(self, traces: np.ndarray) -> dict[Hashable, Any]:
        """The variables that set one prediction beside the recording, in its unit and with its offsets."""
        size = np.linalg.norm(self.centred(np.nan_to_num(self.values)[None]))
        (scaled,), (factor,) = self.scaled(traces[None])
        scale = size * factor
        gaps = np.where(self.is_used, self.values - scale * traces, 0)
        offsets = gaps.sum(axis=1, keepdims=True) / self._samples_per_trace
        return {
            "scale": ((), scale, {"units": "1"}),
            "variance_explained": ((), 1 - ((self.normalised - scaled) ** 2).sum(), {"units": "1"}),
            "observed": self.labelled(self.values),
            "fitted": self.labelled(scale * traces + offsets),
        }

    @property
    def _samples_per_trace(self) -> np.ndarray:
        """[site, 1, electrode]. It is at least 1, so that it can divide."""
        return self.is_used.sum(axis=1, keepdims=True).clip(1)


def target_of(observed: xr.DataArray, setup: Setup, electrode_options: Mapping[str, object] | None) -> Target:
    """Check the recording, and keep its samples from time 0 on, at the sites and channels that can be compared."""
    with within("observed"):
        _check_form(observed)
    notes: list[str] = []
    with within("electrodes"):
        electrodes, contacts, reference = electrodes_for(observed, electrode_options, setup.network, notes)
        if reference is not None:
            electrodes.referenced(reference)  # refuses a bad one under its own key

    with within("observed"):
        if "site" in observed.coords and "site" not in observed.dims:
            observed = observed.expand_dims("site")
        stimuli = None
        if "site" in observed.dims:
            indices, stimuli = stimuli_of(observed, setup, contacts, notes)
            observed = observed.isel(site=indices)
        elif contacts.are_carried and any(
            has_no_place(first.input) and first.profile is None for first in setup.pulses[:1]
        ):
            warn("the recording names no site, so the pulse stays at the network's centre. Give it a place")
        missing = [name for name in DIMS if name not in observed.dims]
        observed = observed.expand_dims(missing).transpose(*DIMS).sortby("time")

        times = _times(observed, setup)
        recorded = np.asarray(observed.values, float)[:, times >= 0]
        values, electrodes, references = matched_channels(observed, recorded, electrodes, reference, notes)
        are_gaps_reported = observed.attrs.get("time_from") == "pulse"  # by `read_responses`
        has_signal = _have_signal(values, electrodes.names, are_gaps_reported, notes)
        if not are_gaps_reported:
            _warn_of_gaps(values[..., has_signal])

    values = np.where(np.isfinite(values), values, np.nan)[..., has_signal]
    groups = common_references(np.array(references)[has_signal].tolist())
    for name, group in groups.items():
        _refer_to_mean(values, group)
        notes.append(f"{len(group)} channels share the reference {name!r}, so both sides are referred to their mean")
    for note in notes:
        getLogger("lattice").info(note[:200])
    return Target(
        values,
        times[times >= 0],
        stimuli,
        electrodes.only(np.flatnonzero(has_signal)),
        observed.attrs.get("units", "1"),
        tuple(groups.values()),
        keeps_shape(observed),
        (*observed.attrs.get("notes", "").splitlines(), *notes),
        observed.attrs.get("left_out", ""),
    )


def _refer_to_mean(values: np.ndarray, group: np.ndarray) -> None:
    """In place. At a site the mean is always over the same channels, or their offsets would put steps into it."""
    is_finite = np.isfinite(values[..., group])
    is_good = is_finite.sum(axis=1, keepdims=True) > is_finite.any(axis=2).sum(axis=1)[:, None, None] / 2
    is_complete = (is_finite | ~is_good).all(axis=2, keepdims=True)
    values[..., group] = np.where(is_good & is_complete, values[..., group], np.nan)
    _take_off_mean(values[None], np.isfinite(values), group)


def _take_off_mean(traces: np.ndarray, is_used: np.ndarray, group: np.ndarray) -> None:
    """In place, the mean over those channels of the group that are used at that site."""
    is_member = is_used[..., group].any(axis=1, keepdims=True)
    total = np.where(is_member, traces[..., group], 0).sum(axis=-1, keepdims=True)
    traces[..., group] -= total / is_member.sum(axis=-1, keepdims=True).clip(1)


def _check_form(observed: object) -> None:
    if not isinstance(observed, xr.DataArray) or "time" not in observed.coords or not set(observed.dims) <= set(DIMS):
        raise InputError("must be a DataArray along (site, time, electrode), such as `read_responses` returns")


def _times(observed: xr.DataArray, setup: Setup) -> np.ndarray:
    """The samples' times on the simulation's clock, in seconds."""
    times = observed.time.values
    times = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else check.numbers(times, "time")
    times = times * SECONDS.get(observed.time.attrs.get("units", "s"), 1)
    onset = (setup.onset or 0) * setup.dt
    origin = onset if observed.attrs.get("time_from") == "pulse" else 0.0
    times = (times + origin).round(_TIME_DIGITS)

    if (times >= 0).sum() < _LEAST_SAMPLES or not np.diff(times).all():
        raise InputError("needs four or more different times from 0 on", "time")
    interval = float(np.median(np.diff(times)))
    if interval > max(_LONGEST_INTERVAL, _LONGEST_INTERVAL_IN_STEPS * setup.model.dt):
        problem = f"runs to {times[-1]:g} in steps of {interval:g}"
        raise InputError(f"{problem}, which looks like milliseconds or samples. It must be in seconds", "time")
    if times[-1] < onset + _LEAST_RESPONSE * setup.dt:
        problem = f"ends at {times[-1]:g} s, before the simulation has responded to its pulse at {onset:g} s"
        raise InputError(f"{problem}. It must be the simulation's, in seconds", "time")
    return times


def _have_signal(values: np.ndarray, names: list[str], is_reported: bool, notes: list[str]) -> np.ndarray:
    """Whether each channel varies for some site. Warns of those that do not."""
    is_finite = np.isfinite(values)
    highest = np.where(is_finite, values, -np.inf).max(axis=1)
    lowest = np.where(is_finite, values, np.inf).min(axis=1)
    has_signal = (highest > lowest).any(axis=0)
    if not has_signal.any():
        raise InputError("every trace is flat or empty, so there is nothing to fit")
    if not has_signal.all():
        flat = [names[index] for index in np.flatnonzero(~has_signal)]
        notes.append(f"channels that are flat, empty or stimulated at every site are left out: {', '.join(flat)}")
        is_blank = ~is_finite.any(axis=(0, 1))  # such as a stimulated contact, which `read_responses` has reported
        if not (is_reported and is_blank[~has_signal].all()):
            warn(f"the channel(s) {check.shown(flat)} are flat or empty, and are left out")
    return has_signal


def _warn_of_gaps(values: np.ndarray) -> None:
    if gaps := np.count_nonzero(~np.isfinite(values)):
        message = f"observed has gaps: {gaps:,} samples are not finite, and are left out"
        warn(message)
