"""An EDF, of which edfio reads only the pieces that are asked for."""

import re
from typing import TYPE_CHECKING

import numpy as np

from lattice._errors import InputError, warn
from lattice.io.formats._detection import Source, reading
from lattice.io.recordings._events import event_of
from lattice.io.recordings._recording import VOLTS, Channel, Clock, Recording, Report

if TYPE_CHECKING:
    from edfio import Edf, EdfSignal

_SPELLINGS = {
    "V": r"v|volts?",
    "mV": r"mv|milli ?v\w*",
    "uV": r"(u|\ufffd+|micro ?)v(olts?)?",  # the header is ASCII, so a micro sign in any code page is unreadable
    "nV": r"nv|nano ?v\w*",
}

# From the format's specification: the general header, and then each field for all signals in turn.
_GENERAL_BYTES = 256
_HEADER_SIZE = slice(184, 192)
_SIGNAL_COUNT = slice(252, 256)
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_SAMPLES_FIELD = 8
_SAMPLE_BYTES = 2


def recording_of_edf(source: Source, report: Report) -> Recording:
    with reading(source.format):
        edf = _opened(source)
        signals = edf.signals
        annotations = _annotations_alone(source, edf.num_data_records)
        if annotations is not None and not annotations.is_continuous:
            raise InputError("has gaps between its records (EDF+D). Cut it into continuous files, or give MNE's Epochs")
        notes = () if annotations is None else annotations.annotations
    if not signals:
        raise InputError("holds annotations, but no signal")

    channels = [Channel(signal.label) for signal in signals]
    unit, factors = _common_unit(signals, channels)
    rate = _common_rate(signals, channels, report)

    def read(_trial: int, first: int, stop: int) -> np.ndarray:
        with reading(source.format):
            # A file is mapped afresh each time, since the pages that were read stay in memory until it is closed.
            fresh = edf if isinstance(source.content, bytes) else _opened(source)
            columns = [_resampled(signal, first, stop, rate, edf.num_data_records) for signal in fresh.signals]
        return np.transpose(columns) * factors

    clock = Clock(0.0, 1 / rate, round(edf.duration * rate))
    events = [event_of(note.onset, note.duration or 0, note.text) for note in notes]
    return Recording(read, clock, channels, events, unit=unit)


def _opened(source: Source) -> "Edf":
    import edfio

    return edfio.read_edf(source.content)


def _common_unit(signals: "tuple[EdfSignal, ...]", channels: list[Channel]) -> tuple[str, np.ndarray]:
    """The first voltage's unit, and each channel's factor to it. Channels that cannot be converted get a fault."""
    units = [_unit_of(signal.physical_dimension) for signal in signals]
    unit = next((unit for unit in units if unit in VOLTS), units[0])
    factors = np.ones(len(signals))
    for index, own_unit in enumerate(units):
        if own_unit in VOLTS:
            factors[index] = VOLTS[own_unit] / VOLTS[unit]
        elif own_unit != unit:
            channels[index].fault = f"in the unit {own_unit!r}, which cannot be turned into {unit!r}"
    if unit and (unitless := [channel.name for channel, own in zip(channels, units, strict=True) if not own]):
        warn(f"{', '.join(unitless)} state no unit, while other channels are in {unit}, and are left out")
    return unit, factors


def _unit_of(dimension: str) -> str:
    known = (unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, dimension.strip().lower()))
    return next(known, dimension)


def _common_rate(signals: "tuple[EdfSignal, ...]", channels: list[Channel], report: Report) -> float:
    """The highest, so that no channel loses anything."""
    usable = [(signal, channel) for signal, channel in zip(signals, channels, strict=True) if not channel.fault]
    rate = max(signal.sampling_frequency for signal, _ in usable)
    slower = []
    for signal, channel in usable:
        if signal.sampling_frequency < rate:
            channel.interval = 1 / signal.sampling_frequency
            slower.append(f"{channel.name} ({signal.sampling_frequency:g} Hz)")
    if slower:
        report.notes.append(f"slower channels are interpolated to {rate:g} Hz: {', '.join(slower)}")
    return rate


def _resampled(signal: "EdfSignal", first: int, stop: int, rate: float, records: int) -> np.ndarray:
    """The samples from `first` up to `stop`, which are counted at the recording's rate."""
    own_rate = signal.sampling_frequency
    if own_rate == rate:
        return signal.get_data_slice(first / rate, stop / rate)
    positions = np.arange(first, stop) * own_rate / rate
    low = int(positions[0])
    high = min(int(positions[-1]) + 2, signal.samples_per_data_record * records)
    return np.interp(positions, np.arange(low, high), signal.get_data_slice(low / own_rate, high / own_rate))


def _annotations_alone(source: Source, records: int) -> "Edf | None":
    """The file without its signals. Each record has some annotations, so a map of them would take in the whole file."""
    import edfio

    with source.open() as file:
        general = bytearray(file.read(_GENERAL_BYTES))
        count = int(general[_SIGNAL_COUNT])
        fields = [[file.read(size) for _ in range(count)] for size in _FIELD_BYTES]
        kept = [index for index, label in enumerate(fields[0]) if label.strip() == b"EDF Annotations"]
        if not kept:
            return None
        general[_HEADER_SIZE] = f"{_GENERAL_BYTES * (len(kept) + 1):<8}".encode()
        general[_SIGNAL_COUNT] = f"{len(kept):<4}".encode()
        pieces = [bytes(general), *(field[index] for field in fields for index in kept)]

        sizes = [_SAMPLE_BYTES * int(samples) for samples in fields[_SAMPLES_FIELD]]
        starts = np.cumsum([file.tell(), *sizes]).tolist()
        record_size = sum(sizes)
        for record in range(records):
            for index in kept:
                file.seek(starts[index] + record * record_size)
                pieces.append(file.read(sizes[index]))
    return edfio.read_edf(b"".join(pieces))
