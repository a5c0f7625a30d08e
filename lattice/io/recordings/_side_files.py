"""What a BIDS folder says of a recording's channels, reference, events and contacts."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice.io.anatomy._contacts import read_contact_table, stated_frame
from lattice.io.anatomy._names import match_names, pair_in
from lattice.io.formats._bids import side_files, side_rows, side_values, stated
from lattice.io.recordings._events import read_events
from lattice.io.recordings._pulses import spoils_trials
from lattice.io.recordings._recording import Recording, Report
from lattice.io.text._delimited import TextOptions
from lattice.networks._frames import FRAMES

if TYPE_CHECKING:
    import xarray as xr

_AVERAGE = re.compile(r"averag|\bcar\b|\bmean\b", re.IGNORECASE)
_SAME_PLACE = 0.01  # mm; MNE keeps places in single precision


def add_events(recording: Recording, path: Path, text: TextOptions, report: Report) -> None:
    """Those of events.tsv replace the recording's own, apart from its bad stretches."""
    file = _nearest_side_file(path, "events.tsv")
    if file and (listed := read_events(file, text, report)):
        recording.events = listed + [event for event in recording.events if spoils_trials(event)]


def warn_of_unread_sites(recording: Recording, path: Path, text: TextOptions) -> None:
    """A Raw that mne-bids has not read lacks the columns of events.tsv."""
    if any(event.site or pair_in(event.label) for event in recording.events):
        return
    file = _nearest_side_file(path, "events.tsv")
    if file and any(event.site for event in read_events(file, text, Report())):
        problem = f"{file.name} names the sites and the status of the pulses, but the Raw's annotations do not"
        warn(f"{problem}. Read it with mne_bids.read_raw_bids, or give that file as `events`")


def add_channels(recording: Recording, path: Path, text: TextOptions, *, has_status: bool) -> None:
    """The channels' references; and their types and status, unless MNE already `has_status` from the same file."""
    about = side_values(path, "eeg.json") | side_values(path, "ieeg.json")
    general = stated(about.get("iEEGReference") or about.get("EEGReference"))
    references = [general] * len(recording.channels)

    if file := _nearest_side_file(path, "channels.tsv"):
        rows = side_rows(file, "source", TextOptions(text.encoding))
        listed = [row.get("name") or next(iter(row.values())) for row in rows]
        matches = match_names([channel.name for channel in recording.channels], listed)
        for index, row_index in matches.items():
            row = rows[row_index]
            channel = recording.channels[index]
            if not _AVERAGE.search(general):  # the column may still name the amplifier's reference
                references[index] = stated(row.get("reference")) or general
            if not has_status:
                channel.kind = stated(row.get("type")).lower() or channel.kind
                if stated(row.get("status")).lower() not in ("", "good"):
                    channel.fault = "marked bad"
        unlisted = [channel.name for index, channel in enumerate(recording.channels) if index not in matches]
        if unlisted and len(matches) < len(listed) and not has_status:
            absent = [name for index, name in enumerate(listed) if index not in matches.values()]
            problem = f"{file.name} lists {check.shown(absent)}, but the recording has {check.shown(unlisted)}"
            warn(f"{problem}. Those are kept, whether or not they are marked bad")

    for channel, reference in zip(recording.channels, references, strict=True):
        channel.reference = channel.reference or reference


def add_contacts(recording: Recording, path: Path, text: TextOptions, report: Report) -> None:
    """The table knows more than a montage that mne-bids made of it. A montage that differs is the user's, and stays."""
    files = side_files(path, "electrodes.tsv")
    files = [file for file in files if file.parent == files[0].parent]
    tables = []
    for file in sorted(files, key=lambda file: FRAMES.index(stated_frame(file))):
        notes: list[str] = []
        try:
            contacts, unplaced = read_contact_table(file, TextOptions(text.encoding), None, None, notes)
        except InputError as error:
            report.notes.append(f"the contacts are not read: {error.problem}")
            continue
        tables.append(file.name)
        if recording.contacts is None or _has_the_same_places(recording.contacts, contacts):
            recording.contacts = contacts
            report.notes += [f"the contacts are those of {file.name}, in the frame {contacts.frame!r}", *notes]
            for name in unplaced:
                report.leave_out("contact", "without a place", name)
            return
    if tables:
        report.notes.append(f"the contacts are those of the montage, which differs from {' and '.join(tables)}")


def _nearest_side_file(path: Path, suffix: str) -> Path | None:
    return next(iter(side_files(path, suffix)), None)


def _has_the_same_places(montage: "xr.DataArray", table: "xr.DataArray") -> bool:
    common = np.intersect1d(montage.electrode.values, table.electrode.values)
    if not len(common) or montage.shape[1] != table.shape[1]:
        return False
    return np.allclose(montage.sel(electrode=common), table.sel(electrode=common), rtol=0, atol=_SAME_PLACE)
