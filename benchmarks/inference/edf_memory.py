"""The memory that `read_responses` takes for an EDF+ of 1 GB, which is written to a temporary folder. Linux only.

python benchmarks/inference/edf_memory.py
"""

import re
import tempfile
from pathlib import Path

import edfio
import numpy as np

import lattice as lt

CHANNELS = 128
RATE = 2048
SECONDS = 1910
INTERVAL = 5  # s between pulses
TRIALS = 10  # at each site
RECORD_COUNT = slice(236, 244)  # in the header


def write(path: Path) -> None:
    """One second of noise again and again, each time with its own annotations."""
    noise = np.random.default_rng(0).normal(size=(CHANNELS, RATE))
    signals = [edfio.EdfSignal(row, RATE, label=f"A{k + 1}", physical_dimension="uV") for k, row in enumerate(noise)]
    edf = edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0, None, "room for the longest annotation")])
    content = edf.to_bytes()
    header = bytearray(content[: edf.bytes_in_header_record])
    header[RECORD_COUNT] = f"{SECONDS:<8}".encode()
    samples = content[len(header) : len(header) + 2 * CHANNELS * RATE]
    room = len(content) - len(header) - len(samples)

    with path.open("wb") as file:
        file.write(header)
        for second in range(SECONDS):
            notes = f"+{second}\x14\x14\0"
            if second % INTERVAL == 1:
                contact = 1 + second // (INTERVAL * TRIALS)
                notes += f"+{second}\x14A{contact}-A{contact + 1}\x14\0"
            file.write(samples + notes.encode().ljust(room, b"\0"))


def peak_megabytes() -> float:
    """Of the whole process, with the pages of mapped files."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder, "large.edf")
        write(recording)
        observed = lt.read_responses(recording)
        print(f"file: {recording.stat().st_size / 1e6:.0f} MB, with {int(observed.trials.sum())} trials")
        print(f"responses: {observed.nbytes / 1e6:.0f} MB; peak of the process: {peak_megabytes():.0f} MB")
