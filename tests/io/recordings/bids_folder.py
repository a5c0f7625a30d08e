"""A BIDS folder that mne-bids writes from a known truth, with the flaws that public recordings have."""

import json
from pathlib import Path

import mne
import mne_bids
import nibabel
import numpy as np
import pandas as pd

import lattice as lt

TRUTH = {"R": 22.0, "B": 30.0}
RATE = 250
C_RAS = np.array([4.0, 18.0, -14.0])
VOLUME = {"head": [2, 0, 20], "valid": "1", "filename": "orig.mgz", "volume": [256] * 3, "voxelsize": [1, 1, 1]}
VOLUME |= {"xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0], "cras": C_RAS}
NAMES = [f"G{number}" for number in range(1, 10)]
BAD = "G9"
# The site, the current in mA and the flaw of each pulse. They are 2 s apart.
PULSES = [
    ("G1-G2", 8, ""),
    ("G1-G2", 8, "bad"),
    ("G1-G2", 8, "twice"),
    ("G2-G1", 8, ""),
    ("G4-G5", 8, "artefact"),
    ("G4-G5", 8, ""),
    ("G4-G5", 2, ""),
]


def cortex_and_contacts():
    """A hemisphere, and a grid that lies on it. Each contact is over the middle of a triangle."""
    cortex = lt.folded(600)
    corners = cortex.places[cortex.triangles]
    middles = corners.mean(axis=1)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    crown = middles[middles[:, 0].argmin()]
    chosen = np.linalg.norm(middles - crown, axis=1).argsort()[: 2 * len(NAMES) : 2]
    return cortex, middles[chosen] + 0.1 * normals[chosen], normals[chosen]


def write(folder=Path()):
    """Writes `lh.pial` and the folder `bids`, and returns the recording's BIDSPath."""
    cortex, places, normals = cortex_and_contacts()
    nibabel.freesurfer.write_geometry(folder / "lh.pial", cortex.places, cortex.triangles, volume_info=VOLUME)
    stated = places + C_RAS
    stated[::2] -= 0.6 * normals[::2]  # under the surface

    info = mne.create_info([*NAMES, "ECG"], RATE, ["ecog"] * len(NAMES) + ["ecg"])
    raw = mne.io.RawArray(_signals(cortex, dict(zip(NAMES, places, strict=True))), info, verbose="error")
    raw.info["bads"] = [BAD]
    montage = mne.channels.make_dig_montage(dict(zip(NAMES, stated / 1000, strict=True)), coord_frame="ras")
    path = mne_bids.BIDSPath("01", task="spes", datatype="ieeg", root=folder / "bids")
    options = {"format": "BrainVision", "allow_preload": True, "acpc_aligned": True, "verbose": "error"}
    path = mne_bids.write_raw_bids(raw, path, montage=montage, **options)

    _events().to_csv(path.directory / "sub-01_task-spes_events.tsv", sep="\t", index=False, na_rep="n/a")
    sidecar = path.directory / "sub-01_task-spes_ieeg.json"
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | {"iEEGReference": "intracranial"}))
    table = next(path.directory.glob("*electrodes.tsv"))
    contacts = pd.read_csv(table, sep="\t")
    contacts[["x", "y", "z"]] *= 1000  # in mm, while coordsystem.json says m
    contacts.to_csv(table, sep="\t", index=False, na_rep="n/a")
    return path


def _signals(cortex, contacts):
    """In volts, against a contact that is not recorded but sees much of the response."""
    signals = np.zeros((len(NAMES) + 1, 2 * RATE * (len(PULSES) + 1)))
    for number, (site, current, flaw) in enumerate(PULSES):
        pair = site.split("-")
        pulse = lt.Pulse(contacts=[contacts[name] for name in pair], add=3000 * current / 8, duration=0.01)
        run = lt.Simulation(lt.JansenRit(**TRUTH), cortex, [pulse]).run(1.0, every=1 / RATE, response=False)
        traces = lt.electrodes(run, at=contacts)
        traces = 1e-4 * (traces - traces[0])
        traces = traces - traces.sel(electrode=BAD, drop=True)
        traces.loc[{"electrode": [*pair, BAD]}] = 3e-3 * np.exp(-20 * traces.time.values)[:, None]
        traces[0] = 3e-3
        if flaw in ("bad", "artefact"):
            traces[20:60] += 1e-3 * np.arange(len(NAMES))
        start = 2 * RATE * (number + 1)
        signals[:-1, start : start + len(traces)] = traces.values.T
    signals[-1] = 1e-3 * np.sin(np.arange(signals.shape[1]) / 30)
    return signals


def _events():
    rows = [{"onset": 1.0, "duration": 2.0 * len(PULSES), "trial_type": "stimulation"}]
    rows.append({"onset": 1.5, "duration": 0.0, "trial_type": "eyes closed"})
    for number, (site, current, flaw) in enumerate(PULSES):
        onset = 2.0 * (number + 1)
        row = {"onset": onset, "duration": 0.001, "trial_type": "electrical_stimulation"}
        row |= {"electrical_stimulation_site": site, "electrical_stimulation_current": current / 1000}
        rows += [row | {"status": "bad" if flaw == "bad" else "good"}] * (2 if flaw == "twice" else 1)
        if flaw == "artefact":
            rows.append({"onset": onset + 0.05, "duration": 0.3, "trial_type": "artefact"})
    return pd.DataFrame(rows)
