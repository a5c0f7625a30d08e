"""Which events are pulses, and which mark a stretch of the recording that cannot be used."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from lattice import _checks as check
from lattice._errors import warn
from lattice.io.anatomy._names import pair_in
from lattice.io.recordings._recording import Event, Report

_STIMULATION = re.compile(r"stim|puls|spes|tms|ccep", re.IGNORECASE)
_OTHER_SENSES = re.compile(r"audi|visual|photic|tactile|sham", re.IGNORECASE)
_BEGINNING = re.compile(r"(?<![a-z])(on|start(s|ed)?|begins?)(?![a-z\d'])", re.IGNORECASE)
_REMARK = re.compile(
    r"(?<![a-z])(off|offset|stop(s|ped)?|end(s|ed)?|paused?|block|no|done|finished)(?![a-z\d'])", re.IGNORECASE
)
_ARTEFACT = re.compile(r"art[ei]fact", re.IGNORECASE)
_SEIZURE = re.compile(r"seizure|after.?discharge|(?<![a-z])sz(?![a-z\d'])|(?-i:\bADs?\b)(?! ?\d|')", re.IGNORECASE)
_FINDING = re.compile(r"spike|ripple|sharp|(?<![a-z])(hfo|ied)s?(?![a-z\d'])", re.IGNORECASE)
_ONSET = re.compile(r"(?<![a-z])(on|onset|start(s|ed)?|begins?)(?![a-z])", re.IGNORECASE)
_ENDING = re.compile(r"(?<![a-z])(off|offset|stop(s|ped)?|end(s|ed)?)(?![a-z])", re.IGNORECASE)
_QUANTITY = re.compile(r"(?<![^\W\d_])\d[\d.,]*\s*([muµμ]?[as]|hz)\b", re.IGNORECASE)
_BREAK = re.compile(r"((bad|edge)[ _])?boundary|new segment/?", re.IGNORECASE)  # of EEGLAB, MNE and BrainVision
_NOTE = re.compile(r"sleep|wake|eyes|segment|boundary|recording|comment|impedance", re.IGNORECASE)

_SAME_TIME = 1e-3  # s; rows that are closer than a pulse is wide list one pulse twice
_LONGEST_MARK = 0.1  # s; some writers give a mere moment the duration of a few samples
_LEAST_IN_A_TRAIN = 2  # periods, for which a row must last to be a train
_TRAIN_RATE = 10  # Hz; from here on a pulse's response is not over when the next one comes


class Sorted(NamedTuple):
    pulses: list[Event]  # in order, each labelled with where it was given
    gaps: list[Event]  # MNE's BAD stretches, whose samples count as missing
    disturbances: list[Event]  # artefacts, seizures and trains, which spoil each trial that they touch
    breaks: tuple[float, ...] = ()  # the times at which the recording was paused, cut or joined


def sort_events(events: list[Event], wanted: Collection[str], report: Report) -> Sorted:
    """A label that is `wanted` marks a pulse, whatever it says."""
    gaps = []
    disturbances = []
    breaks = []
    others = []
    for event in sorted(events, key=lambda event: event.onset):
        if _BREAK.fullmatch(event.label) and event.label not in wanted:
            breaks.append(event.onset)
        elif event.label.upper().startswith("BAD"):
            gaps.append(event)
        elif _is_disturbance(event) and event.label not in wanted:
            disturbances.append(event._replace(channels=()) if _SEIZURE.search(event.label) else event)
        else:
            others.append(event)

    disturbances = _as_stretches(disturbances)
    candidates = _without_headings(_said_to_be_pulses(others, wanted))
    trains = [event for event in candidates if _is_train(event)]
    if trains and len(trains) == len(candidates):
        warn("each row is a train of pulses, and only its beginning is cut out. Give the pulses' times as `events`")
    elif trains:
        disturbances += [train._replace(label="train of pulses", channels=()) for train in trains]
        candidates = [event for event in candidates if event not in trains]

    chosen = set(candidates)
    for event in others:
        if event not in chosen:
            report.leave_out("event", "no single pulse at a site", f"{event.label!r} at {event.onset:.2f} s")
    pulses = [event._replace(label=event.site or event.label) for event in candidates]
    return Sorted(_each_once(pulses, report), gaps, disturbances, tuple(breaks))


def says_stimulation(label: str) -> bool:
    return _STIMULATION.search(label) is not None


def spoils_trials(event: Event) -> bool:
    return _is_disturbance(event) or _BREAK.fullmatch(event.label) is not None


def _is_train(event: Event) -> bool:
    if event.repeats:
        return event.repeats >= _LEAST_IN_A_TRAIN
    return event.frequency >= _TRAIN_RATE or event.duration * event.frequency >= _LEAST_IN_A_TRAIN


def _as_stretches(marks: list[Event]) -> list[Event]:
    """A seizure or an artefact may be marked by one row for its beginning and one for its end."""
    stretches: list[Event] = []
    unended: dict[bool, list[int]] = {True: [], False: []}  # their indices, for seizures and for artefacts
    for mark in marks:
        waiting = unended[_SEIZURE.search(mark.label) is not None]
        if _ENDING.search(mark.label):
            if not waiting and mark.duration < _LONGEST_MARK:
                warn(f"no event begins what {mark.label!r} ends at {mark.onset:g} s, so the trials before it are kept")
            for index in waiting:
                beginning = stretches[index]
                stretches[index] = beginning._replace(duration=max(beginning.duration, mark.onset - beginning.onset))
            waiting.clear()
        elif _ONSET.search(mark.label) and mark.duration < _LONGEST_MARK:
            waiting.append(len(stretches))
        stretches.append(mark)

    for index in (*unended[True], *unended[False]):
        mark = stretches[index]
        warn(f"no event ends {mark.label!r} at {mark.onset:g} s, so the trials after it are kept. Give it a duration")
    return stretches


def _is_disturbance(event: Event) -> bool:
    """Whether it marks a bad stretch. A pulse's own artefact is left to the option `artefact`."""
    if event.label.upper().startswith("BAD"):
        return True
    if _SEIZURE.search(event.label):
        return True
    if says_stimulation(event.label) or pair_in(event.label):
        return False
    is_bad_stretch = event.status == "bad" and event.duration > 0 and not event.site
    return is_bad_stretch or _ARTEFACT.search(event.label) is not None


def _said_to_be_pulses(events: list[Event], wanted: Collection[str]) -> list[Event]:
    """Those with a site; or else those whose words say so; or else all but the usual notes."""
    named = [event for event in events if event.site or event.label in wanted]
    if any(event.site for event in named):
        plain = [event for event in named if event.label in wanted or not _is_remark(event.label)] or named
        return _without_bystanders(plain, wanted)

    plain = [event for event in events if not _is_remark(event.label)]
    by_word = [event for event in plain if says_stimulation(event.label)]
    by_word = [event for event in by_word if not _BEGINNING.search(event.label)] or by_word
    by_pair = [event for event in plain if pair_in(event.label)]
    by_pair = [event for event in by_pair if not _BEGINNING.search(event.label)] or by_pair
    likeliest, passed_over = (by_pair, by_word) if len(by_pair) > len(by_word) else (by_word, by_pair)
    chosen = {*likeliest, *named}
    if not wanted and (doubtful := sorted({event.label for event in passed_over if event not in chosen})):
        warn(f"the events {check.shown(doubtful)} are taken for notes. If they are pulses, name them in `sites`")
    if not wanted and (wordy := sorted({event.label for event in chosen if _has_unknown_words(event.label)})):
        warn(f"the events {check.shown(wordy)} name a pair, and so are taken for pulses. Choose with `sites`")
    if chosen:
        return [event for event in events if event in chosen]

    plain = [event for event in plain if not _NOTE.search(event.label)]
    plain = [event for event in plain if event.label] or plain
    if words := sorted({event.label for event in plain if event.label and not event.label.isdecimal()}):
        warn(f"no event says that it is a pulse, so {check.shown(words)} are taken as such. Choose with `sites`")
    return plain


def _without_bystanders(events: list[Event], wanted: Collection[str]) -> list[Event]:
    """A task's events may repeat the columns of the train during which they happen."""
    labels = {event.label for event in events}
    telling = {label for label in labels if says_stimulation(label) or pair_in(label) or label in wanted}
    if not telling:
        return events
    kept = [event for event in events if event.label in telling or not _is_train(event)]
    if doubtful := sorted({event.label for event in kept if event.label and event.label not in telling}):
        problem = f"the events {check.shown(doubtful)} have a site, so they count as pulses like"
        warn(f"{problem} {check.shown(sorted(telling))}. If they are none, give `events` without them")
    return kept


def _has_unknown_words(label: str) -> bool:
    """Whether a label has a pair and further words, none of which speaks of stimulation."""
    words = _QUANTITY.sub("", label).replace("_", " ")
    pair = pair_in(words)
    if pair is None or says_stimulation(label):
        return False
    letters_of_the_pair = set(re.findall(r"[^\W\d]+", " ".join(pair)))
    return not set(re.findall(r"[^\W\d]+", words)) <= letters_of_the_pair


def _is_remark(label: str) -> bool:
    return any(pattern.search(label) for pattern in (_REMARK, _OTHER_SENSES, _ARTEFACT, _FINDING))


def _without_headings(events: list[Event]) -> list[Event]:
    """A row that lasts over several much shorter ones is the heading of their block."""
    onsets = np.array([event.onset for event in events])
    ends = onsets + [event.duration for event in events]
    kept = []
    for event, end in zip(events, ends, strict=True):
        is_inside = (onsets >= event.onset) & (ends <= end) & (ends - onsets < event.duration / 2)
        if is_inside.sum() < 2:
            kept.append(event)
    return kept


def _each_once(pulses: list[Event], report: Report) -> list[Event]:
    kept: list[Event] = []
    for pulse in pulses:
        if kept and pulse.label == kept[-1].label and pulse.onset - kept[-1].onset < _SAME_TIME:
            kept[-1] = kept[-1]._replace(status=kept[-1].status or pulse.status)
            report.leave_out("event", "listed twice", f"{pulse.label!r} at {pulse.onset:.2f} s")
        else:
            kept.append(pulse)
    return kept
