"""Chooses the reader for a source, and reads results of our own."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError, warn
from lattice.io.formats import _signatures as formats
from lattice.io.formats._arrays import arrays_in
from lattice.io.formats._detection import recognised
from lattice.io.formats._tables import table_in
from lattice.io.recordings import _side_files
from lattice.io.recordings._edf import recording_of_edf
from lattice.io.recordings._mne import MNE_ENDINGS, file_of, read_with_mne, recording_of_mne
from lattice.io.recordings._recording import Event, Recording, Report, in_memory
from lattice.io.recordings._tables import Layout, recording_of_arrays, recording_of_table
from lattice.io.results._results import open_result
from lattice.io.text._decoding import about_file


def recording_of(source: Any, layout: Layout, report: Report, *, reads_events: bool) -> Recording:
    """With all that its side files say. A Raw is taken as it is, since its owner may have changed it."""
    if hasattr(source, "dims"):
        return _of_result(source)
    if hasattr(source, "ch_names"):
        recording = recording_of_mne(source, report)
        if file := file_of(source):
            if reads_events:
                _side_files.warn_of_unread_sites(recording, file, layout.text)
            elif source.first_time and ".fif" not in file.name:  # only a FIF begins later than 0 by itself
                warn(f"the Raw has lost its first {source.first_time:g} s, and `events` count from where it now begins")
            _side_files.add_channels(recording, file, layout.text, has_status=_is_from_mne_bids(source))
            _side_files.add_contacts(recording, file, layout.text, report)
        return recording
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"must be a file, or MNE's Raw, Epochs or Evoked, not {check.shown(source)}", "source")

    path = Path(source)
    if path.name.lower().endswith(MNE_ENDINGS):
        recording = recording_of_mne(read_with_mne(path), report)
        report.notes.append(f"{path.name} is read by MNE")
    elif path.is_dir() or path.suffix == ".nc":
        return _of_stored_result(path)
    else:
        recording = _of_file(path, layout, report)
    if reads_events and not recording.is_cut:
        _side_files.add_events(recording, path, layout.text, report)
    _side_files.add_channels(recording, path, layout.text, has_status=False)
    _side_files.add_contacts(recording, path, layout.text, report)
    return recording


def _is_from_mne_bids(raw: Any) -> bool:
    """A plain reader of MNE knows no bad channel, and takes every channel of an EDF for scalp EEG."""
    return bool(raw.info["bads"]) or not set(raw.get_channel_types()) <= {"eeg", "stim"}


def _of_file(file: Path, layout: Layout, report: Report) -> Recording:
    with about_file(file, "source") as path:
        found = recognised(path, path.name)
        if found.format == formats.EDF:
            return recording_of_edf(found, report)
        if found.format in formats.TABLES:
            return recording_of_table(table_in(found, layout.text, layout.variable, "variable"), layout)
        if found.format in formats.ARRAYS:
            return recording_of_arrays(arrays_in(found), layout)
        raise InputError(f"is {found.format}. Give EDF, .mat or CSV, or read it with MNE and give that")


def _of_stored_result(path: Path) -> Recording:
    if path.is_dir() and (path.name.startswith(("sub-", "ses-", "ieeg", "eeg")) or any(path.glob("sub-*"))):
        raise InputError(f"{path} is a BIDS folder. Give one recording in it, such as an _ieeg.edf or .vhdr", "source")
    with open_result(path) as result:
        return _of_result(result)


def _of_result(result: Any) -> Recording:
    traces = result.get("electrodes") if hasattr(result, "data_vars") else result
    if traces is None or set(traces.dims) - {"site"} != {"time", "electrode"}:
        raise InputError("must hold `electrodes` along time and electrode, and perhaps site", "source")
    names = list(map(str, traces.electrode.values))
    starts = np.atleast_1d(traces.attrs.get("pulse_start", []))

    if "site" in traces.dims:
        times = traces.time.values - (starts.min() if starts.size else 0)
        labels = list(map(str, traces.site.values))
        recording = in_memory(traces.transpose("site", "time", "electrode").values, times, names, labels)
    else:
        recording = in_memory(traces.transpose("time", "electrode").values[None], traces.time.values, names)
        recording.events = [Event(start, 0, "stimulus") for start in starts]
    recording.unit = traces.attrs.get("units", "1")
    recording.is_simulated = "site_x" in traces.coords
    return recording
