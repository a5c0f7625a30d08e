"""MNE's Raw, Epochs and Evoked, and the files that MNE reads."""

import importlib.util
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice._errors import InputError
from lattice.io.anatomy._contacts import contacts_of_montage
from lattice.io.anatomy._names import pair_in
from lattice.io.formats._bids import side_values
from lattice.io.formats._detection import reading
from lattice.io.recordings._events import event_of, events_of_rows
from lattice.io.recordings._recording import Channel, Clock, Event, Recording, Report, in_memory

if TYPE_CHECKING:
    import xarray as xr

MNE_ENDINGS = (".vhdr", ".set", ".fif", ".fif.gz", ".bdf", ".mefd", ".gdf", ".cnt", ".mff", ".nsx", ".lay", ".eeg")


def read_with_mne(path: Path) -> Any:
    """A Raw whose signals stay on the disk."""
    if importlib.util.find_spec("mne") is None:
        raise InputError('needs MNE-Python to be read. Run: pip install "neural-lattice[mne]"', "source", str(path))
    import mne

    if not path.exists():
        raise InputError(f"{path}: there is no such file", "source")
    if path.suffix == ".eeg" and path.with_suffix(".vhdr").exists():  # BrainVision's samples, beside their header
        path = path.with_suffix(".vhdr")
    with reading(f"a recording ({path.name})"):
        return mne.io.read_raw(path, verbose="error")


def file_of(source: Any) -> Path | None:
    """The file that a Raw was read from, beside which the BIDS files may be."""
    files = {file for file in source.filenames if file} if hasattr(source, "first_time") else set()
    return Path(files.pop()) if len(files) == 1 else None


def recording_of_mne(source: Any, report: Report) -> Recording:
    names = list(source.ch_names)
    if hasattr(source, "first_time"):
        recording = _of_raw(source, report)
    elif hasattr(source, "event_id"):
        recording = _of_epochs(source, report)
    else:
        recording = in_memory(source.data.T[None], np.array(source.times), names, [source.comment or ""])

    is_averaged = any("average" in projection["desc"].lower() for projection in source.info["projs"])
    for channel, kind in zip(recording.channels, source.get_channel_types(), strict=True):
        channel.kind = kind
        if channel.name in source.info["bads"]:
            channel.fault = "marked bad"
        if is_averaged or source.info["custom_ref_applied"]:  # MNE refers each type by itself, and keeps no more
            channel.reference = f"set in MNE for {kind}"
    recording.unit = "V"
    recording.contacts = _contacts(source, report)
    return recording


def _of_raw(raw: Any, report: Report) -> Recording:
    every_channel = np.arange(len(raw.ch_names))

    def read(_trial: int, first: int, stop: int) -> np.ndarray:
        with reading("a recording"):
            return raw.get_data(every_channel, first, stop, verbose="error").T

    notes = raw.annotations
    file = file_of(raw)
    columns = getattr(notes, "extras", None) or [{}] * len(notes)  # mne-bids puts those of events.tsv here
    rows = [
        {**extras, "onset": onset - raw.first_time, "duration": duration, "trial_type": label}
        for extras, onset, duration, label in zip(columns, notes.onset, notes.duration, notes.description, strict=True)
    ]
    events = events_of_rows(rows, side_values(file, "events.json") if file else {}, report)
    for index, channels in enumerate(notes.ch_names):
        if len(channels):
            events[index] = events[index]._replace(channels=tuple(channels))

    clock = Clock(0.0, 1 / raw.info["sfreq"], raw.n_times)
    return Recording(read, clock, [Channel(name) for name in raw.ch_names], events)


def _of_epochs(epochs: Any, report: Report) -> Recording:
    values = epochs.get_data(picks=np.arange(len(epochs.ch_names)), verbose="error")
    label_of_code = {code: label for label, code in epochs.event_id.items()}
    labels = [label_of_code[code] for code in epochs.events[:, 2]]
    recording = in_memory(values.transpose(0, 2, 1), np.array(epochs.times), list(epochs.ch_names), labels)

    columns: list[Mapping[str, object]] = [{}] * len(labels)
    if epochs.metadata is not None:
        columns = epochs.metadata.to_dict("records")
    elif any(getattr(epochs.annotations, "extras", None) or ()):
        columns = [_extras_at(epochs, sample) for sample in epochs.events[:, 0]]
    rows = [{**row, "onset": 0, "trial_type": label} for row, label in zip(columns, labels, strict=True)]
    events: list[Event] = events_of_rows(rows, {}, report)
    recording.events = [event._replace(trial=trial) for trial, event in enumerate(events)]
    return recording


def _extras_at(epochs: Any, sample: int) -> Mapping[str, object]:
    """The columns of the annotation from which an epoch was cut. Its sample counts at the rate of the Raw."""
    rate = float(np.ravel(vars(epochs).get("_raw_sfreq", epochs.info["sfreq"]))[0])
    notes = epochs.annotations
    at_that_time = [notes.extras[index] for index in np.flatnonzero(abs(notes.onset * rate - sample) <= 1)]
    return max(at_that_time, key=lambda extras: bool(event_of(0, 0, "", extras).site), default={})


def _contacts(source: Any, report: Report) -> "xr.DataArray | None":
    with reading("a montage"):
        montage = source.get_montage() if source.info["dig"] else None
    contacts = None if montage is None else contacts_of_montage(montage, report.notes)
    if contacts is None:
        return None
    is_contact = [pair_in(name) is None for name in contacts.electrode.values]  # MNE puts a pair at its first contact
    return contacts[is_contact] if any(is_contact) else None
