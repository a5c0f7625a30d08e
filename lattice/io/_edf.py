"""Electrode traces for EEG software."""

import os
from typing import TYPE_CHECKING

import numpy as np

from lattice._errors import InputError
from lattice.io._files import whole_file

if TYPE_CHECKING:
    import xarray as xr


def write_edf(traces: "xr.DataArray", path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write what `electrodes` returns as EDF+, with an annotation for each pulse. EDF keeps 16 bits a sample."""
    import edfio

    if set(getattr(traces, "dims", ())) != {"time", "electrode"} or traces.sizes["time"] < 2:
        raise InputError("must be what `electrodes` returns", "traces")
    time, unit = traces.time.values, traces.attrs.get("units", "1")
    interval = (time[-1] - time[0]) / (len(time) - 1)
    # EDF has whole records only, and eight characters for their length. A divisor of the sample count loses nothing.
    sizes = [size for size in range(1, min(len(time), max(1, round(1 / interval))) + 1) if len(time) % size == 0]
    exact = [
        size
        for size in sizes
        if size * interval >= 1e-4 and abs(round(size * interval, 6) / (size * interval) - 1) < 1e-9
    ]
    if not exact:
        raise InputError(
            f"EDF cannot state a sampling interval of {interval:g} s; record at a multiple of 0.1 ms", "every"
        )
    duration = round(exact[-1] * interval, 6)

    def plain(words: str, length: int) -> str:
        return words.encode("ascii", "replace").decode()[:length]

    signals = [
        edfio.EdfSignal(
            trace.values,
            exact[-1] / duration,
            label=plain(trace.electrode.item(), 16),
            physical_dimension=plain(unit, 8),
        )
        for trace in traces.transpose("electrode", "time")
    ]
    pulses = zip(*(np.atleast_1d(traces.attrs.get(name, [])) for name in ("pulse_start", "pulse_end")), strict=True)
    annotations = [
        edfio.EdfAnnotation(round(float(start - time[0]), 9), round(float(end - start), 9), "stimulus")
        for start, end in pulses
        if time[0] <= start <= time[-1]
    ]
    with whole_file(path, overwrite) as draft:
        edfio.Edf(signals, data_record_duration=duration, annotations=annotations).write(draft)
