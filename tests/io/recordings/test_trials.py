"""Which pulses, trials and channels of a recording count."""

import tracemalloc
from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lattice as lt

pytestmark = pytest.mark.usefixtures("in_tmp")
RATE = 100
SITE = "electrical_stimulation_site"
CURRENT = "electrical_stimulation_current"


def write(sizes, notes=(), names=("B1", "B2"), rows=None):
    """An EDF in which each channel steps to sizes[onset] for 0.2 s after each onset."""
    signal = np.zeros(60 * RATE)
    for onset, size in sizes.items():
        signal[round(onset * RATE) + 5 : round(onset * RATE) + 25] = size
    signals = [edfio.EdfSignal(signal, RATE, label=name, physical_dimension="uV") for name in names]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes]).write("sub-1_ieeg.edf")
    if rows:
        pd.DataFrame(rows).to_csv("sub-1_events.tsv", sep="\t", index=False, na_rep="n/a")
    return "sub-1_ieeg.edf"


def pulse(onset, site="A1-A2", **columns):
    return {"onset": onset, "duration": 0.001, "trial_type": "electrical_stimulation", SITE: site, **columns}


def heights(observed):
    return observed.sel(time=0.1).values.round(1).tolist()


@pytest.mark.parametrize("label", ["A1-A2", "stim", "Stim on", "SPES A1-2 6 mA"])
def test_notes_are_no_pulses(label):
    notes = [(5, None, label), (10, None, label), (20, None, "stim off"), (30, 2, "seizure"), (40, None, "sleep")]
    observed = lt.read_responses(write({5: 1, 10: 3}, notes))
    assert observed.trials.sum() == 2 and np.ravel(heights(observed)).tolist() == [2, 2]
    assert "stim off" in observed.left_out


def test_headings_trains_and_any_status_but_good_are_left_out():
    rows = [pulse(1, duration=50), pulse(5), pulse(10, status="wrongpair"), pulse(15), pulse(21)]
    rows.append(pulse(20, duration=3, electrical_stimulation_frequency=50))
    rows += [pulse(30, trial_type="STIM_OFF"), pulse(35, trial_type="sham"), pulse(40, trial_type="artefact")]
    observed = lt.read_responses(write({5: 1, 10: 90, 15: 3, 21: 90}, rows=rows))
    assert heights(observed) == [[2, 2]] and observed.trials == 2


def test_an_artefact_on_one_channel_costs_only_that():
    artefact = {"onset": 10.1, "duration": 1, "trial_type": "artefact", "electrodes_involved_onset": "B2,C1"}
    assert heights(lt.read_responses(write({5: 1, 10: 3}, rows=[pulse(5), pulse(10), artefact]))) == [[2, 1]]


def test_a_close_pair_costs_only_its_own_trials():
    sizes = {5: 2, 10: 2, 15: 90, 15.3: 90, 20: 2}
    with pytest.warns(lt.InputWarning, match="next pulse"):
        observed = lt.read_responses(write(sizes, rows=list(map(pulse, sizes))))
    assert observed.time[-1] == 1 and heights(observed) == [[2, 2]] and observed.trials == 3


@pytest.mark.parametrize("cells", [(0.002, 0.006), (2, 6), (2000, 6000), ("2.0 mA", "6000 µA")])
def test_currents_stay_apart_in_any_unit(cells):
    rows = [pulse(onset, **{CURRENT: cell}) for onset, cell in zip((5, 10), cells, strict=True)]
    observed = lt.read_responses(write({5: 2, 10: 6}, rows=rows))
    assert observed.site.values.tolist() == ["A1-A2 (2 mA)", "A1-A2 (6 mA)"]
    assert observed.current.values.tolist() == [2, 6] and heights(observed) == [[2, 2], [6, 6]]


def test_stimulated_and_bad_contacts_are_found_under_any_spelling():
    names = ["EEG A 01-Ref", "A2-A3", "POL A3", "A10", "EEG B1-Ref"]
    Path("sub-1_channels.tsv").write_text("name\tnotch\tstatus\nB1\tnone\tbad\nA10\t50\tgood\n")
    observed = lt.read_responses(write({5: 1}, names=names, rows=[pulse(5)]), sites={"A1-A2": 7})
    assert_allclose(heights(observed), [[np.nan, np.nan, 1, 1]])


def test_side_files_are_inherited_but_not_from_another_run():
    folder = Path("set/sub-1/ieeg")
    folder.mkdir(parents=True)
    recording = Path(write({5: 1, 10: 3})).rename(folder / "sub-1_task-a_run-1_ieeg.edf")
    pd.DataFrame([pulse(5)]).to_csv("set/task-a_events.tsv", sep="\t", index=False)
    pd.DataFrame([pulse(10)]).to_csv(folder / "sub-1_task-a_run-2_events.tsv", sep="\t", index=False)
    assert heights(lt.read_responses(recording)) == [[1, 1]]


def test_each_channel_has_its_own_unit_and_rate():
    def signal(label, rate, unit, size):
        values = size * np.sin(np.arange(10 * rate) / rate * 5)
        return edfio.EdfSignal(values, rate, label=label, physical_dimension=unit)

    signals = [signal("A", 400, "uV", 50), signal("B", 100, "mV", 0.05), signal("C", 100, "@V", 50)]
    content = edfio.Edf([*signals, signal("SpO2", 1, "%", 1)]).to_bytes()
    Path("it.edf").write_bytes(content.replace(b"@V ", "µV".encode(), 1))
    observed = lt.read_responses("it.edf", events=[2]).dropna("time")
    assert observed.units == "uV" and "SpO2" in observed.left_out and len(observed) > 400
    assert_allclose(observed.T, [50 * np.sin(5 * (observed.time + 2))] * 3, atol=0.03)


def test_only_the_epochs_of_an_edf_are_in_memory():
    signals = [edfio.EdfSignal(np.arange(400_000.0) % 99, 1000, label=f"B{number}") for number in range(8)]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(onset, None, "stim") for onset in (9, 99)]).write("long.edf")
    lt.read_responses("long.edf")
    tracemalloc.start()
    lt.read_responses("long.edf")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Path("long.edf").stat().st_size / 3


def test_epochs_keep_their_sites_as_objects_and_as_a_table():
    raw = mne.io.read_raw_edf(write({5: 1, 10: 3}), verbose="error")
    extras = [{SITE: "A1-A2"}, {SITE: "A2-A3"}]
    raw.set_annotations(mne.Annotations([5, 10], 0, "electrical_stimulation", extras=extras))
    options = {"tmin": -0.1, "tmax": 0.5, "baseline": None, "preload": True, "verbose": "error"}
    assert heights(1e6 * lt.read_responses(mne.Epochs(raw, **options))) == [[1, 1], [3, 3]]

    raw.set_annotations(mne.Annotations([5, 10], 0, ["A1-A2", "A2-A3"]))
    mne.Epochs(raw, **options).to_data_frame().to_csv("epochs.csv")
    assert heights(lt.read_responses("epochs.csv")) == [[1, 1], [3, 3]]


def test_a_file_for_each_site_is_brought_to_one_unit():
    name = write({5: 1, 10: 3}, [(5, None, "stim"), (10, None, "stim"), (20, None, "stim off")])
    observed = lt.read_responses({3: name, 4: mne.io.read_raw_edf(name, verbose="error")})
    assert heights(observed) == [[2, 2], [2, 2]] and observed.trials.values.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("column", "site"), [("stim_site", "LA 1-LA 2"), (SITE, "LA1, LA2"), (SITE, "LA1"), ("target", "LA1-LA2")]
)
def test_a_site_is_found_in_other_columns_and_forms(column, site):
    row = {"onset": 5, "duration": 0, "trial_type": "stimulation", column: site}
    observed = lt.read_responses(write({5: 1}, names=["LA01", "B1"], rows=[row]))
    assert observed.site.values.tolist() == [site]
    assert_allclose(heights(observed), [[np.nan, 1]])


def test_sites_that_would_be_averaged_together_are_named():
    rows = [{"onset": 5 * k, "duration": 0, "trial_type": "stimulation", "value": k % 2} for k in range(1, 5)]
    with pytest.warns(lt.InputWarning, match="differ in `value`"):
        lt.read_responses(write({5: 1}, rows=rows))
    name = write({5: 1}, [(5, None, "stim"), (10, None, "stim")], rows=[pulse(5), pulse(10, "A2-A3")])
    with pytest.warns(lt.InputWarning, match="read_raw_bids"):
        lt.read_responses(mne.io.read_raw_edf(name, verbose="error"))
    with pytest.warns(lt.InputWarning, match="A1-A2.*A2-A3"):
        lt.read_responses(name, events=[5, 10])


def test_a_tasks_events_during_a_train_are_no_pulses():
    columns = {"anode_label": "A1", "cathode_label": "A2", "duration": 0}
    rows = [{"onset": onset, "trial_type": "STIM_ON", "n_pulses": 1, **columns} for onset in (5, 10)]
    rows.append({"onset": 20, "trial_type": "STIM_ON", "n_pulses": 230, **columns})
    rows.append({"onset": 22, "trial_type": "WORD", "n_pulses": 230, **columns})
    observed = lt.read_responses(write({5: 1, 10: 3, 20: 90, 22: 90}, rows=rows))
    assert heights(observed) == [[2, 2]] and observed.trials == 2


def test_an_amplitude_beside_a_site_is_the_current():
    rows = [pulse(5, amplitude=1000), pulse(10, amplitude=3000)]
    observed = lt.read_responses(write({5: 1, 10: 3}, rows=rows))
    assert observed.current.values.tolist() == [1, 3] and heights(observed) == [[1, 1], [3, 3]]


def test_strengths_in_a_column_that_is_not_read_give_a_warning():
    rows = [pulse(5 * number, site=f"A{number % 2}-A5", tms_intensity=40 + 40 * (number % 2)) for number in range(1, 5)]
    with pytest.warns(lt.InputWarning, match="differ in `tms_intensity`"):
        lt.read_responses(write({5: 1}, rows=rows))


@pytest.mark.parametrize("label, names", [("1-2", ("2", "3")), ("Start Stimulation from A1 to A2", ("A2", "A3"))])
def test_numbered_and_spoken_pairs_are_blanked(label, names):
    observed = lt.read_responses(write({5: 1}, [(5, None, label)], names), sites={label: label})
    assert_allclose(heights(observed), [[np.nan, 1]])


@pytest.mark.parametrize("label", ["boundary", "New Segment/", "EDGE boundary"])
@pytest.mark.parametrize("moment", [9.95, 10.3])
def test_a_trial_does_not_span_a_break(label, moment):
    notes = [(0, None, label), (5, None, "A1-A2"), (10, None, "A1-A2"), (moment, 20, label), (15, None, "A1-A2")]
    with pytest.warns(lt.InputWarning, match="a break"):
        observed = lt.read_responses(write({5: 1, 10: 90, 15: 3}, notes))
    assert heights(observed) == [[2, 2]] and observed.trials == 2


@pytest.mark.parametrize("word", ["Seizure", "sz", "artifact"])
def test_a_stretch_may_be_marked_at_its_two_ends(word):
    notes = [(onset, None, "A1-A2") for onset in (5, 10, 15)] + [(8, None, f"{word} onset"), (13, None, f"{word} end")]
    assert heights(lt.read_responses(write({5: 1, 10: 90, 15: 3}, notes))) == [[2, 2]]
    with pytest.warns(lt.InputWarning, match="no event ends"):
        lt.read_responses(write({5: 1}, notes[:-1]))


@pytest.mark.parametrize(
    "columns", [{"pulse_freq": 50}, {"pulse_freq": 5, "trainLength_ms": 400}, {"trial_type": "stim F=1 Hz, TD=5.0 s"}]
)
def test_trains_without_a_duration_are_left_out(columns):
    rows = [pulse(5, pulse_freq=1, trainLength_ms=1), pulse(10, **columns)]
    assert heights(lt.read_responses(write({5: 1, 10: 90}, rows=rows))) == [[1, 1]]


def test_currents_of_opposite_sign_stay_apart():
    observed = lt.read_responses(write({5: 1, 10: -1}, rows=[pulse(5, current="4 mA"), pulse(10, current="-4 mA")]))
    assert observed.site.values.tolist() == ["A1-A2 (positive)", "A1-A2 (negative)"]
    assert heights(observed) == [[1, 1], [-1, -1]] and observed.current.values.tolist() == [4, 4]


def test_a_label_gives_its_current_in_microamperes():
    assert lt.read_responses(write({5: 1}, [(5, None, "A1-A2 500uA")])).current == 0.5


def test_findings_at_a_pair_are_no_pulses_and_unknown_words_are_doubted():
    notes = [(5, None, "A1-A2"), (10, None, "spike A3-A4"), (15, None, "AD A3-A4"), (20, None, "ripple_A3-4")]
    assert lt.read_responses(write({5: 1}, notes)).site.values.tolist() == ["A1-A2"]
    with pytest.warns(lt.InputWarning, match="fr_A3-4.*taken for pulses"):
        lt.read_responses(write({5: 1}, [(5, None, "fr_A3-4")]))


def test_an_average_over_each_shaft_is_found():
    signals = np.random.default_rng(0).normal(size=(2, 3, 10 * RATE))
    signals -= signals.mean(axis=1, keepdims=True)
    info = mne.create_info(["A1", "A2", "A3", "B1", "B2", "B3"], RATE, "seeg")
    observed = lt.read_responses(mne.io.RawArray(signals.reshape(6, -1), info, verbose="error"), events=[5])
    assert observed.reference.values.tolist() == ["average of the contacts a"] * 3 + ["average of the contacts b"] * 3


def test_recordings_whose_contacts_differ_are_warned_of():
    def recording(shift):
        info = mne.create_info(["B1", "B2"], RATE, "seeg")
        places = {"B1": (0.03, shift, 0), "B2": (0.04, shift, 0)}
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        return mne.io.RawArray(np.ones((2, 10 * RATE)), info, verbose="error")

    lt.read_responses({1: recording(0), 2: recording(0)}, events=[5])
    with pytest.warns(lt.InputWarning, match="other contacts than the first"):
        lt.read_responses({1: recording(0), 2: recording(0.012)}, events=[5])
