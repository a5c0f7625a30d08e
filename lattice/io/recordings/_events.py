"""Events from the rows of a BIDS events.tsv, or from annotations, which MNE gives the same columns."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice.io.anatomy._names import pair_in
from lattice.io.formats._bids import MISSING, side_values, stated
from lattice.io.formats._detection import recognised
from lattice.io.formats._tables import table_in
from lattice.io.recordings._pulses import says_stimulation
from lattice.io.recordings._recording import Event, Report
from lattice.io.text._cells import heading_key, is_number, name_in
from lattice.io.text._decoding import about_file
from lattice.io.text._delimited import TextOptions

# BIDS leaves the word after "electrical_stimulation_" to the researcher. These match a `heading_key`.
_ABOUT_PULSES = r"(electrical|e)?(stimulation|stim)"
_SITE = re.compile(rf"site|{_ABOUT_PULSES}(sites?|pair|electrodes?|contacts?|channels?)")
_POLES = [re.compile(rf"({_ABOUT_PULSES})?{pole}(label|name)?") for pole in ("anode", "cathode")]
_CURRENT = re.compile(rf"(?:current|{_ABOUT_PULSES}(?:current|amplitude|amp|intensity))(?P<unit>[muµμ]?a)?")
_BARE_CURRENT = re.compile(
    r"(?:(?:pulse)?(?:amplitude|intensity)|(?=[muµμ]a$))(?P<unit>[muµμ]?a)?"
)  # a current only beside a site
_FREQUENCY = re.compile(rf"({_ABOUT_PULSES}|pulse|train)freq(uency)?(hz)?")
_REPEATS = re.compile(rf"({_ABOUT_PULSES})?((n|num|number|numberof)pulses|pulsecount)")
_TRAIN_LENGTH = re.compile(rf"({_ABOUT_PULSES}|train)(length|duration)(?P<unit>m?s)?")
_STRENGTH = re.compile("intensity|amplitude|current|strength|voltage|dose|mso|stim.*level")
_WIDTH = re.compile(rf"({_ABOUT_PULSES})?pulsewidth([muµμ]?s)?")
_NO_SITE = re.compile("trialtype|electrodesinvolved|channel|note|status|desc|comment")
_FORM = re.compile(rf"{_ABOUT_PULSES}type")

_SEPARATOR = r"\s*[,;]\s*|(?<=\d)\s+"  # in a list of channels
_NUMBER = r"\d*[.,]?\d+(?:e[-+]?\d+)?"
_MILLIAMPERES = {"a": 1e3, "ma": 1.0, "ua": 1e-3, "µa": 1e-3, "μa": 1e-3}
_UNIT_WORDS = {"milliamp": "ma", "microamp": "ua", "amp": "a"}
# Pulses have from 0.1 to some 20 mA, so the size of a bare number tells its unit.
_MOST_AMPERES = 0.05
_MOST_MILLIAMPERES = 50
_GOOD = ("", "good", "ok")


def read_events(file: str | os.PathLike[str], text: TextOptions, report: Report) -> list[Event]:
    with about_file(file, "events") as path:
        table = table_in(recognised(path, path.name), text)
        if len(table) == 1 and not is_number(table.rows[0][0]):
            return []
        header = ["onset"] if is_number(table.rows[0][0]) else table.drop_first_row()
        keys = [heading_key(cell) for cell in header]
        if "onset" not in keys:
            raise InputError("needs a column `onset`, in seconds, as a BIDS events.tsv has")
        table.require_rectangle()

        headings = ["onset" if key == "onset" else cell for key, cell in zip(keys, header, strict=True)]
        columns = {heading: table.column(column).cells() for column, heading in enumerate(headings[: table.width])}
        onsets = table.numbers([keys.index("onset")], missing=["n/a"])[:, 0]
        rows = []
        for index, onset in enumerate(onsets.tolist()):
            row: dict[str, object] = {heading: cells[index] for heading, cells in columns.items()}
            if math.isfinite(onset):
                rows.append(row | {"onset": onset})
            elif row["onset"] == "n/a":  # which BIDS allows
                report.leave_out("event", "without an onset", f"row {index + 1}")
            else:
                raise InputError(f"event {index + 1} has the onset {onset}; give it a time, or remove it")
        return events_of_rows(rows, side_values(Path(path), "events.json"), report)


def events_of_rows(
    rows: Sequence[Mapping[str, object]], descriptions: Mapping[str, object], report: Report
) -> list[Event]:
    """`descriptions` are those of events.json, which may state the unit of the current."""
    keyed = [{heading_key(str(key)): value for key, value in row.items()} for row in rows]
    events = []
    for row in keyed:
        label = name_in(stated(row.get("trialtype")) or stated(row.get("value")) or stated(row.get("type")))
        events.append(event_of(float(str(row["onset"])), _number_in(stated(row.get("duration"))), label, row))

    has_sites = any(event.site for event in events)
    headings = {heading_key(str(heading)): str(heading) for row in rows for heading in row}
    patterns = [_CURRENT, _BARE_CURRENT] if has_sites else [_CURRENT]
    of_current = next((match for pattern in patterns for key in headings if (match := pattern.fullmatch(key))), None)
    if not has_sites:
        _warn_of_values(keyed, events)
    pulses = [row for row, event in zip(keyed, events, strict=True) if event.site or says_stimulation(event.label)]
    for key in filter(_STRENGTH.search, headings):
        _warn_of_strengths(headings[key], pulses, of_current[0] if of_current else "")
    if of_current is None:
        return events

    currents = _currents(of_current, keyed, descriptions, report)
    are_negative = [stated(row.get(of_current[0])).startswith(("-", "\u2212")) for row in keyed]
    has_signs = any(are_negative)
    for index, (event, current) in enumerate(zip(events, currents, strict=True)):
        if current is not None:
            polarity = ("negative" if are_negative[index] else "positive") if has_signs else ""
            events[index] = event._replace(current=current, settings=(*event.settings, polarity))
    return events


def event_of(onset: float, duration: float, label: str, columns: Mapping[str, object] | None = None) -> Event:
    """An annotation's words may state the current and a train's frequency and length, as in "A1-A2 6 mA 50 Hz"."""
    cells = {heading_key(str(key)): stated(value) for key, value in (columns or {}).items()}
    poles = [_cell(cells, pole) for pole in _POLES]
    site = _cell(cells, _SITE) or ("-".join(poles) if all(poles) else "") or _pair_among(cells)
    status = cells.get("status", "").lower()
    involved = re.split(_SEPARATOR, cells.get("electrodesinvolvedonset") or cells.get("channel", ""))
    involved += re.split(_SEPARATOR, cells.get("electrodesinvolvedoffset", ""))
    current = re.search(rf"(?<![\w.])({_NUMBER})\s*([muµμ]A)\b", label)
    rate = re.search(rf"(?<![\w.])({_NUMBER})\s*Hz\b", label, re.IGNORECASE)
    frequency = _number_in(_cell(cells, _FREQUENCY) or (rate[1] if rate else ""))
    width = _cell(cells, _WIDTH)
    if is_number(width):  # so that 0.001 and 0.0010 are one
        width = f"{_number_in(width):g}"
    return Event(
        onset,
        duration,
        label,
        site=name_in(site),
        current=round(_number_in(current[1]) * _MILLIAMPERES[current[2].lower()], 9) if current else None,
        settings=(f"width {width}" if width else "", _cell(cells, _FORM).lower()),
        frequency=frequency,
        repeats=_number_in(_cell(cells, _REPEATS)) or frequency * _train_length(cells, label),
        status="" if status in _GOOD else status,
        channels=() if "all" in map(str.lower, involved) else tuple(filter(None, involved)),
    )


def _train_length(cells: Mapping[str, str], label: str) -> float:
    """In seconds, or 0 if it is not stated. Natus writes it as "TD=5.0 s"."""
    for key, cell in cells.items():
        if cell and (heading := _TRAIN_LENGTH.fullmatch(key)):
            return _number_in(cell) * (1e-3 if heading["unit"] == "ms" or cell.endswith("ms") else 1)
    length = re.search(rf"\bTD ?= ?({_NUMBER}) ?s\b", label)
    return _number_in(length[1]) if length else 0.0


def _cell(cells: Mapping[str, str], heading: re.Pattern[str]) -> str:
    return next((cell for key, cell in cells.items() if cell and heading.fullmatch(key)), "")


def _pair_among(cells: Mapping[str, str]) -> str:
    """The site, if a column of another name holds nothing but a pair of contacts."""
    others = (cell for key, cell in cells.items() if not _NO_SITE.match(key))
    return next((cell for cell in others if "-".join(pair_in(cell) or ()) == cell != ""), "")


def _warn_of_values(rows: list[dict[str, object]], events: list[Event]) -> None:
    """Codes that recur under one label may stand for sites, which would then be averaged together."""
    values = defaultdict(list)
    for row, event in zip(rows, events, strict=True):
        values[event.label].append(stated(row.get("value")))
    for label, codes in values.items():
        if says_stimulation(label) and _are_settings(codes):
            problem = f"the events {label!r} name no site, but differ in `value`: {check.shown(sorted(set(codes)))}"
            warn(f"{problem}. They are averaged together; if they should not be, add a column `site`")


def _warn_of_strengths(heading: str, pulses: list[dict[str, object]], key_of_current: str) -> None:
    """Pulses of the same current, or of none that is stated, may differ in a column that is not read."""
    by_current = defaultdict(list)
    for row in pulses:
        by_current[stated(row.get(key_of_current))].append(stated(row.get(heading_key(heading))))
    if cells := next(filter(_are_settings, by_current.values()), None):
        problem = f"the pulses differ in `{heading}`: {check.shown(sorted(set(cells)))}, but count as equally strong"
        warn(f"{problem}. To keep them apart and scale them, give their strengths in a column `current`")


def _are_settings(cells: list[str]) -> bool:
    """Whether they differ and recur, unlike something that is measured in each trial."""
    return 1 < len(set(cells)) <= len(cells) / 2


def _number_in(cell: str) -> float:
    """The number with which a cell begins, or 0."""
    number = re.match(_NUMBER, cell.lower().lstrip("+-"))
    return float(number[0].replace(",", ".")) if number else 0.0


def _currents(
    heading: re.Match[str], rows: list[dict[str, object]], descriptions: Mapping[str, object], report: Report
) -> list[float | None]:
    """Each row's current in mA. Its unit is in the cell, in the heading or in events.json, or else is guessed."""
    cells = [stated(row.get(heading[0])).lower().lstrip("+-\u2212") for row in rows]
    parsed = [re.fullmatch(rf"({_NUMBER})\s*([muµμ]?a)?", cell) for cell in cells]
    unreadable = {cell for cell, match in zip(cells, parsed, strict=True) if cell not in MISSING and not match}

    unit = heading["unit"] or _described_unit(heading[0], descriptions)
    bare = [_number_in(match[1]) for match in parsed if match and not match[2]]
    if bare and not unit:
        usual = np.median([number for number in bare if number] or [0])
        unit = "a" if usual < _MOST_AMPERES else "ma" if usual < _MOST_MILLIAMPERES else "ua"
        report.notes.append(f"the currents state no unit, and by their size are taken to be in {unit[:-1]}A")
    if unreadable:
        report.notes.append(f"these currents are no number with a unit, and count as unknown: {sorted(unreadable)}")
    return [round(_number_in(match[1]) * _MILLIAMPERES[match[2] or unit], 9) if match else None for match in parsed]


def _described_unit(key: str, descriptions: Mapping[str, object]) -> str:
    for heading, description in descriptions.items():
        if heading_key(heading) == key and isinstance(description, Mapping):
            unit = stated(description.get("Units")).lower()
            unit = next((short for word, short in _UNIT_WORDS.items() if unit.startswith(word)), unit)
            return unit if unit in _MILLIAMPERES else ""
    return ""
