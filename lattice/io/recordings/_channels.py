"""Which of a recording's channels are kept."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice.io.anatomy._names import bare_name, contacts_in
from lattice.io.recordings._recording import Channel, Report

_OF_THE_BRAIN = ("ecog", "seeg", "dbs", "eeg", "")  # the last is a type that nobody has stated
_TRIGGERS = ("stim", "trig")
_LOCAL = re.compile("bipolar|laplac|local|adjacent|neighbo|(each|per)[ -]?(shaft|electrode|grid|strip)", re.IGNORECASE)

LEAST_IN_AN_AVERAGE = 3  # two channels may be opposite by their places alone
_ROUNDING = 0.01  # of a channel's size; an EDF's 16 bits leave less than this of a sum that was 0


def good_channels(channels: list[Channel], bad: Sequence[str], report: Report) -> list[int]:
    """The indices of those that are kept. The others are reported."""
    names = [channel.name for channel in channels]
    faults = [channel.fault for channel in channels]
    for name in check.items(bad, "bad"):
        named = [names.index(name)] if name in names else involving([check.text(name, "bad")], names)
        for index in named or [names.index(check.choice(name, "bad", names))]:
            faults[index] = "named in `bad`"

    has_brain = any(channel.kind in _OF_THE_BRAIN for channel in channels)
    for index, channel in enumerate(channels):
        if channel.kind in _TRIGGERS or (has_brain and channel.kind not in _OF_THE_BRAIN):
            faults[index] = "not of the brain"

    counts = Counter(name for name, fault in zip(names, faults, strict=True) if not fault)
    if repeated := [name for name, count in counts.items() if count > 1]:
        warn(f"several channels have the name {check.shown(repeated)}, and all of those are left out")
    for index, name in enumerate(names):
        if name in repeated:
            faults[index] = "with a name that is repeated"
        if faults[index]:
            report.leave_out("channel", faults[index], name)

    if all(faults):
        raise InputError(f"has no channel that can be used: {'; '.join(report.lines())[:500]}", "source")
    return [index for index, fault in enumerate(faults) if not fault]


def involving(contacts: Collection[str], names: Sequence[str]) -> list[int]:
    """The indices of the channels that record from one of the contacts, alone or as part of a pair."""
    wanted = {bare_name(contact) for contact in contacts}
    return [index for index, name in enumerate(names) if wanted & contacts_in(name)] if wanted else []


def is_local(reference: str) -> bool:
    """Whether these words describe a reference that differs from channel to channel."""
    return _LOCAL.search(reference) is not None


def average_groups(channels: list[Channel]) -> dict[str, list[int]]:
    """The channels over which an average may have been taken, by its name: all, those of a type, those of a shaft."""
    kinds = defaultdict(list)
    shafts = defaultdict(list)
    for index, channel in enumerate(channels):
        kinds[f"average of {channel.kind}"].append(index)
        shafts[f"average of the contacts {bare_name(channel.name).rstrip('0123456789')}"].append(index)

    groups = {}
    if not any(is_local(channel.reference) for channel in channels):  # local ones may add up to 0 as well
        groups["average"] = list(range(len(channels)))
        if len(kinds) > 1:
            groups |= kinds
    if len(shafts) > 1:
        groups |= shafts
    return groups


def add_up_to_zero(values: np.ndarray) -> bool:
    """Whether values[time, channel] are measured against their own average."""
    whole = values[np.isfinite(values).all(axis=1)]
    if values.shape[1] < LEAST_IN_AN_AVERAGE or len(whole) < 2:
        return False
    return bool(whole.sum(axis=1).std() < _ROUNDING * np.median(whole.std(axis=0)))
