"""Recordings, as other programs write them, become mean responses."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pyedflib import highlevel
from scipy.io import savemat

import lattice as lt

pytestmark = pytest.mark.usefixtures("in_tmp")
NAMES, RATE, PULSES = ["A1", "A2", "B1"], 250, [(1, "A1-A2"), (3, "B1-B2"), (5, "A1-A2"), (7, "B1-B2")]
SITES = ["A1-A2", "B1-B2"]
LAG = np.arange(RATE) / RATE
SHAPE = np.outer([30, -10, 5], np.sin(9 * LAG) * np.exp(-5 * LAG))
LONG = np.zeros((3, 10 * RATE))
for size, (onset, _) in zip((1, 4, 3, 6), PULSES, strict=True):
    LONG[:, onset * RATE : (onset + 1) * RATE] = size * SHAPE
    LONG[:, onset * RATE] = 190  # the artefact


def check(observed, sizes=(2, 5), channels=slice(None), stimulated=()):
    """`stimulated` has the site of each size, whose own contacts must be blank."""
    assert observed.sel(time=0).isnull().all()
    after = observed.sel(time=slice(0.011, 0.9)).transpose(..., "electrode", "time")
    expected = np.multiply.outer(sizes, SHAPE[:, 3:226])
    for index, site in enumerate(stimulated):
        expected[index, np.isin(NAMES, site.split("-"))] = np.nan
    assert_allclose(after.squeeze(), expected[:, channels].squeeze(), atol=0.01)


def write_edf(name, notes):
    header = highlevel.make_header() | {"annotations": notes}
    highlevel.write_edf(name, LONG, highlevel.make_signal_headers(NAMES, sample_frequency=RATE), header)
    return name


def test_edf_with_annotations():
    notes = [[onset, 0, f"stim {site}"] for onset, site in PULSES] + [[2.5, 0, "eyes open"]]
    observed = lt.read_responses(write_edf("it.edf", notes), sites={"stim A1-A2": 4, "stim B1-B2": 9})
    check(observed, stimulated=SITES)
    assert observed.site.values.tolist() == [4, 9] and observed.trials.values.tolist() == [2, 2]
    check(lt.read_responses("it.edf", trials=[1], bad=["A1"]), (3, 6), slice(1, None), SITES)
    with pytest.warns(lt.InputWarning, match="1 of 2 trial.* marked bad"):
        check(lt.read_responses(write_edf("bad.edf", [*notes, [5.2, 0.1, "BAD movement"]])), (1, 5), stimulated=SITES)


def test_bids():
    write_edf("sub-1_ieeg.edf", [])
    rows = "".join(f"{onset}\t0.001\telectrical_stimulation\t{site}\n" for onset, site in PULSES)
    Path("sub-1_events.tsv").write_text(
        f"onset\tduration\ttrial_type\telectrical_stimulation_site\n{rows}9\tn/a\tsleep\tn/a\n"
    )
    Path("sub-1_channels.tsv").write_text("name\ttype\tstatus\nA1\tSEEG\tgood\nA2\tSEEG\tgood\nB1\tSEEG\tbad\n")
    observed = lt.read_responses("sub-1_ieeg.edf")
    check(observed, channels=slice(2), stimulated=SITES)
    assert observed.site.values.tolist() == ["A1-A2", "B1-B2"]
    with pytest.raises(lt.InputError, match="not in milliseconds or samples"):
        lt.read_responses("sub-1_ieeg.edf", events=[1000, 3000])


def test_mne():
    raw = mne.io.RawArray(LONG, mne.create_info(NAMES, RATE, "seeg"), first_samp=500, verbose="error")
    raw.set_annotations(mne.Annotations([onset for onset, _ in PULSES], 0, [site for _, site in PULSES]))
    epochs = mne.Epochs(raw, tmin=-0.1, tmax=0.95, baseline=None, preload=True, verbose="error")
    for source in (raw, epochs, {3: epochs["A1-A2"].average(), 8: epochs["B1-B2"].average()}):
        check(lt.read_responses(source), stimulated=SITES)
    epochs.info["bads"] = ["A1"]
    check(lt.read_responses(epochs), channels=slice(1, None), stimulated=SITES)


def test_matlab_and_tables():
    savemat("trials.mat", {"data": np.transpose([SHAPE[0], 3 * SHAPE[0]]), "t": LAG})
    with pytest.raises(lt.InputError, match="nothing tells trials from channels"):
        lt.read_responses("trials.mat")
    check(lt.read_responses("trials.mat", dims=["time", "trial"]), [2], slice(1))
    savemat("long.mat", {"eeg": {"data": LONG, "srate": RATE, "labels": np.array(NAMES, object)}})
    check(lt.read_responses("long.mat", events=[1, 5]), [2])

    table = pd.DataFrame(SHAPE.T, pd.Index(1000 * LAG, name="time"), NAMES)
    table.to_csv("ms.csv")
    with pytest.raises(lt.InputError, match='time_unit = "ms"'):
        lt.read_responses("ms.csv")
    check(lt.read_responses("ms.csv", time_unit="ms"), [1])
    pd.concat({4: 2 * table, 9: 5 * table}, names=["site", "time (ms)"]).to_csv("sites.csv", sep=";", decimal=",")
    check(lt.read_responses("sites.csv"))
    table.drop(table.index[50:60]).to_csv("gap.csv")
    with pytest.raises(lt.InputError, match=r"gap from 0\.196 to 0\.24 s"):
        lt.read_responses("gap.csv", time_unit="ms")


def test_what_we_write_we_read_back_and_fit():
    def simulation(R):
        return lt.Simulation(lt.JansenRit(R=R), lt.chain(3), [lt.Pulse(0, to=300, start=0.2)])

    electrodes, run = {"at": {"Zé 1": (-1, 0), "Z2": (1, 0)}, "radius": 0.1}, simulation(37).run(0.6, every=0.002)
    traces = lt.electrodes(run, **electrodes).assign_coords(electrode=["Z1", "Z2"])
    lt.write_edf(traces, "own.edf")
    lt.save(run.assign(electrodes=traces), "own.nc")
    for name in ("own.edf", "own.nc"):
        observed = lt.read_responses(name)
        assert_allclose(observed.sel(time=slice(0.011, None)), traces.sel(time=slice(0.211, None)), atol=1e-3)
    found = lt.fit(
        simulation(1), observed, electrodes=electrodes | {"names": ["Z1", "Z2"]}, free={"R": (10, 60)}, generations=12
    )
    assert pytest.approx(37, abs=0.05) == found.R


def test_an_event_without_a_time_is_refused(in_tmp):
    (in_tmp / "long.csv").write_text("time,A1\n" + "".join(f"{k / 100},{k % 7}\n" for k in range(300)))
    (in_tmp / "events.tsv").write_text("onset\tduration\n0.5\t0\nNaN\t0\n")
    with pytest.raises(lt.InputError, match="event 2 has the onset nan"):
        lt.read_responses("long.csv", events="events.tsv")
