"""`read_responses`: from a recording to the mean response at each stimulated site."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from logging import getLogger
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice.io.anatomy._contacts import as_attributes, carried_contacts, with_channel_kinds
from lattice.io.anatomy._names import NUMBERED_PAIR, contacts_in, index_of, pair_in
from lattice.io.recordings._channels import add_up_to_zero, average_groups, good_channels, involving
from lattice.io.recordings._events import read_events
from lattice.io.recordings._pulses import Sorted, sort_events, spoils_trials
from lattice.io.recordings._recording import VOLTS, Event, Recording, Report
from lattice.io.recordings._sources import recording_of
from lattice.io.recordings._tables import Layout, layout_of
from lattice.io.recordings._trials import Span, Trials
from lattice.io.text._delimited import TextOptions

if TYPE_CHECKING:
    import xarray as xr

Site = int | str

_SAME_PLACE = 0.1  # mm; tables are often rounded to this
_TIME_DIGITS = 12  # so that a time is the number that it prints as


def read_responses(
    source: Any,
    *,
    events: str | os.PathLike[str] | Sequence[float] | None = None,
    sites: Mapping[str, int | str] | None = None,
    window: tuple[float, float] | None = None,
    artefact: tuple[float, float] | None = (-0.002, 0.01),
    bad: Sequence[str] = (),
    trials: Sequence[int] | None = None,
    variable: str | None = None,
    dims: Sequence[str] | None = None,
    rate: float | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> "xr.DataArray":
    """The `observed` of `fit` and `locate`: along (site, time, electrode), with the pulse at time 0.

    source: a recording in its BIDS folder; an EDF, .mat or CSV file, or one that MNE reads; MNE's Raw, Epochs or
        Evoked; a result with `electrodes`; or a mapping from each site to one of those.
    events: the pulses of a long recording: a BIDS events.tsv, or their times. By default those beside the file, or its
        annotations. Trials that are already cut must have the pulse at time 0.
    sites: for each label of the events that are wanted, the node, region or contacts that were stimulated. By default
        a label is itself the site: a node, a region, or contacts as in "A1-A2". One label of another form is no `site`.
    window: seconds around the pulse; by default from -0.1 to 1, as far as the recording and the usual interval allow.
    artefact: seconds around the pulse that are left out, as NaN.
    bad: channels to leave out, beside those that MNE or a BIDS channels.tsv marks.
    trials: which of each site's trials to average, counted from 0 before any is left out.
    variable, dims: of a .mat file: which array, and its axes among "time", "electrode" and "trial".
    rate, time_unit: in Hz, if the file has no times; "s" or "ms", if it has.

    Along `site` the result has the `trials` that were kept and the `current` in mA, and along `electrode` the
    `reference`. Its attributes have the contacts and their `frame`, what was `left_out` and why, and further `notes`.
    """
    layout = layout_of(variable, dims, rate, time_unit, TextOptions(encoding, decimal))
    has_artefact = artefact is not None and artefact is not False
    options = _Options(
        events=events,
        sites={str(label): site for label, site in check.table({} if sites is None else sites, "sites").items()},
        window=None if window is None else check.pair(window, "window", "[from, to]"),
        artefact=check.pair(artefact, "artefact", "[from, to]") if has_artefact else None,
        bad=bad,
        trials=trials,
        layout=layout,
    )
    is_by_site = isinstance(source, Mapping) and not hasattr(source, "dims")
    sources = source if is_by_site else {None: source}

    report = Report()
    parts = [_responses_in(single, site, options, report) for site, single in sources.items()]
    observed = _joined(parts)
    if observed.sizes["site"] == 1 and not (is_by_site or sites or _is_a_place(observed)):
        observed = observed.isel(site=0).drop_vars("site")

    for line in (*report.notes, *(f"left out {line}" for line in report.lines())):
        getLogger("lattice").info(line[:200])
    observed.attrs |= {"time_from": "pulse", "left_out": "\n".join(report.lines()), "notes": "\n".join(report.notes)}
    return observed


@dataclass(frozen=True)
class _Options:
    events: str | os.PathLike[str] | Sequence[float] | None
    sites: Mapping[str, Site]
    window: Span | None
    artefact: Span | None
    bad: Sequence[str]
    trials: Sequence[int] | None
    layout: Layout


class _Condition(NamedTuple):
    """Pulses that are alike, and so are averaged."""

    name: Site
    site: Site
    pulses: list[Event]


def _responses_in(source: object, site: Site | None, options: _Options, report: Report) -> "xr.DataArray":
    """The responses in one source. With a `site`, all its pulses were given there."""
    are_events_in_a_file = isinstance(options.events, str | os.PathLike)
    recording = recording_of(source, options.layout, report, reads_events=not are_events_in_a_file)
    events = _events_of(recording, options, report)
    channels = good_channels(recording.channels, options.bad, report)
    names = [recording.channels[index].name for index in channels]
    trials = Trials(recording, events, channels, options.window, options.artefact, report)
    conditions = _conditions(_by_site(events.pulses, site, options.sites, report))

    values = np.empty((len(conditions), len(trials.times), len(channels)))
    kept: list[_Condition] = []
    counts = []
    averaged = average_groups([recording.channels[index] for index in channels])
    for condition in conditions:
        mean = trials.mean(_chosen(condition.pulses, options.trials), str(condition.name))
        if not mean.trials:
            report.leave_out("site", "without a good trial", str(condition.name))
            continue
        averaged = {name: group for name, group in averaged.items() if add_up_to_zero(mean.values[:, group])}
        for index in involving(_stimulated_contacts(condition), names):
            mean.values[:, index] = np.nan
            report.leave_out("trace", "from a stimulated contact", f"{names[index]} for {condition.name}")
        values[len(kept)] = mean.values
        kept.append(condition)
        counts.append(mean.trials)
    if not kept:
        raise InputError(f"has no trial that can be used. Left out: {'; '.join(report.lines())[:1000]}", "source")

    for name, group in averaged.items():
        for index in group:
            recording.channels[channels[index]].reference = name
    return _labelled(values[: len(kept)], trials.times, recording, channels, kept, counts)


def _events_of(recording: Recording, options: _Options, report: Report) -> Sorted:
    """A recording without any pulse is taken as one trial that is already cut."""
    if recording.is_cut:
        if options.events is not None:
            warn("`events` is not used, since the trials are already cut")
        return Sorted([event._replace(label=event.site or event.label) for event in recording.events], [], [])

    events = recording.events
    if isinstance(options.events, str | os.PathLike):
        events = read_events(options.events, options.layout.text, report) + list(filter(spoils_trials, events))
    elif options.events is not None:
        onsets = check.numbers(options.events, "events").tolist()
        events = [*_at_times(onsets, events, recording.clock.interval), *filter(spoils_trials, events)]

    sorted_events = sort_events(events, options.sites, report)
    if sorted_events.pulses:
        return sorted_events
    recording.is_cut = True
    return Sorted([Event(0, 0, "")], [], [])


def _at_times(onsets: list[float], listed: list[Event], interval: float) -> list[Event]:
    """Pulses at the user's own times. It is said if the recording's events have several sites at those."""
    sites = {event.site for event in listed if event.site and any(abs(event.onset - at) <= interval for at in onsets)}
    if len(sites) > 1:
        warn(f"`events` has pulses at the sites {check.shown(sorted(sites))}, which are averaged together")
    return [Event(onset, 0, "stimulus") for onset in onsets]


def _by_site(
    pulses: list[Event], only_site: Site | None, sites: Mapping[str, Site], report: Report
) -> dict[Site, list[Event]]:
    labels = dict.fromkeys(pulse.label for pulse in pulses)
    for label, given in sites.items():
        check.choice(label, "sites", labels)
        if isinstance(given, list | tuple):
            raise InputError(f'needs a node or a name such as "A1-A2" for {label}, not {check.shown(given)}', "sites")
    if only_site is not None and not sites and len(labels) > 1:
        if str(only_site) in labels:
            sites = {str(only_site): only_site}
        else:
            warn(f"the pulses {check.shown(list(labels))} are all taken to be at {only_site}. Choose with `sites`")

    codes = [label for label in labels if label.isdecimal()]
    if codes and not sites and only_site is None:
        report.notes.append(f"the events' codes {', '.join(codes)} are taken for stimulated nodes; see `sites`")

    by_site = defaultdict(list)
    for pulse in pulses:
        site = sites.get(pulse.label) if sites else pulse.label
        if site is not None:
            site = site if only_site is None else only_site
            by_site[int(site) if isinstance(site, str) and site.isdecimal() else site].append(pulse)
    for label in labels:
        if sites and label not in sites:
            report.leave_out("site", "not asked for", label)
    return by_site


def _conditions(by_site: dict[Site, list[Event]]) -> list[_Condition]:
    """A site whose pulses differ in current, width, form or sign has one for each, named as in "A1-A2 (6 mA)"."""
    conditions = []
    for site, pulses in by_site.items():
        by_settings = defaultdict(list)
        for pulse in pulses:
            current = "" if pulse.current is None else f"{pulse.current:g} mA"
            by_settings[current, *pulse.settings].append(pulse)
        shared = set.intersection(*map(set, by_settings))
        for settings, alike in by_settings.items():
            differences = ", ".join(word for word in settings if word and word not in shared) or "not stated"
            name = site if len(by_settings) == 1 else f"{site} ({differences})"
            conditions.append(_Condition(name, site, alike))
    return conditions


def _chosen(pulses: list[Event], trials: Sequence[int] | None) -> list[Event]:
    if trials is None:
        return pulses
    return [pulses[check.integer(trial, "trials", most=len(pulses) - 1)] for trial in check.items(trials, "trials")]


def _stimulated_contacts(condition: _Condition) -> set[str]:
    """Their amplifiers saturate. Only a column of sites names single contacts: other words may be a region's."""
    labels = {str(condition.site), *(pulse.label for pulse in condition.pulses)}
    pairs = {label for label in labels if pair_in(label) or NUMBERED_PAIR.fullmatch(label)}
    named = pairs | {pulse.site for pulse in condition.pulses}
    return {contact for label in named if label and not label.isdecimal() for contact in contacts_in(label)}


def _is_a_place(observed: "xr.DataArray") -> bool:
    """Whether the only site is a node, a pair or a contact, and not a mere word for the pulses."""
    site = observed.site.item()
    if isinstance(site, int) or pair_in(site) or re.search(r"\d-.*\d$", site):
        return True
    return index_of(site, observed.attrs.get("contact_names") or observed.electrode.values.tolist()) is not None


def _labelled(
    values: np.ndarray,
    times: np.ndarray,
    recording: Recording,
    channels: list[int],
    conditions: list[_Condition],
    counts: list[int],
) -> "xr.DataArray":
    import xarray as xr

    kept = [recording.channels[index] for index in channels]
    currents = np.array([condition.pulses[0].current for condition in conditions], float)
    coordinates = {
        "site": np.array([condition.name for condition in conditions], object),
        "time": ("time", times.round(_TIME_DIGITS), {"units": "s"}),
        "electrode": [channel.name for channel in kept],
        "trials": ("site", counts),
        "current": ("site", currents, {"units": "mA"}),
        "reference": ("electrode", [channel.reference for channel in kept]),
    }
    attributes: dict[str, object] = {"units": recording.unit}
    if recording.contacts is not None:
        kinds = {channel.name: channel.kind for channel in recording.channels}
        attributes |= as_attributes(with_channel_kinds(recording.contacts, kinds))
    if recording.is_simulated:
        attributes["sites_from"] = "sweep"
    return xr.DataArray(values, coordinates, ("site", "time", "electrode"), "observed", attributes)


def _joined(parts: "list[xr.DataArray]") -> "xr.DataArray":
    import xarray as xr

    if not parts:
        raise InputError("has no site", "source")
    if len({round(float(part.time[1] - part.time[0]), 9) for part in parts}) > 1:
        raise InputError("the sites' recordings must have the same sampling rate", "source")
    observed = parts[0]
    if len(parts) > 1:
        _warn_of_other_contacts(parts)
        references: dict[str, str] = {}
        for part in parts:
            for name, reference in zip(part.electrode.values.tolist(), part.reference.values.tolist(), strict=True):
                references[name] = references.get(name) or reference
        bare = [_in_unit(part, observed.attrs["units"]).drop_vars("reference") for part in parts]
        observed = xr.concat(bare, "site", coords="minimal", compat="override", join="outer")
        observed = observed.sel(electrode=list(references))
        observed = observed.assign_coords(reference=("electrode", list(references.values())))

    names = observed.site.values.tolist()
    are_nodes = all(isinstance(name, int | np.integer) for name in names)
    return observed.assign_coords(site=names if are_nodes else list(map(str, names)))


def _warn_of_other_contacts(parts: "list[xr.DataArray]") -> None:
    first = carried_contacts(parts[0])
    for part in parts[1:]:
        own = carried_contacts(part)
        if first is None or own is None:
            continue
        shifts = abs(own - first)  # of the contacts that both have
        if own.frame != first.frame or len(shifts) < len(own) or (shifts > _SAME_PLACE).any():
            warn(f"the recording of {part.site.values[0]} has other contacts than the first, whose own serve for all")


def _in_unit(part: "xr.DataArray", unit: str) -> "xr.DataArray":
    own_unit = part.attrs["units"]
    if own_unit in VOLTS and unit in VOLTS:
        return part.copy(data=part.values * (VOLTS[own_unit] / VOLTS[unit]))
    if own_unit != unit:
        warn(f"the sites' recordings are in the units {unit!r} and {own_unit!r}, which are taken to be the same")
    return part
