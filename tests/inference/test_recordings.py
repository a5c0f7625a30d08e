"""A fit gives the pulse and takes the reference as the recording had them."""

import numpy as np
import pytest
import xarray as xr

import lattice as lt
from lattice.inference import _prediction
from lattice.io.anatomy._contacts import as_attributes, contacts_of

SHEET = lt.hexagon(3)
AT = {"A1": (-1.4, 0, 1), "A2": (-0.6, 0, 1), "A3": (1, 1, 1), "B1": (0, -2, 1), "B2": (2, -1, 1)}


def traces(pulse, **options):
    run = lt.Simulation(lt.JansenRit(R=20), SHEET, [pulse]).run(0.1, every=0.004, response=False)
    return lt.electrodes(run, at=AT, **options).reset_coords(drop=True)


def fitted(pulse, observed, backend="numba", **options):
    """With the true value as the only one that is allowed."""
    simulation = lt.Simulation(lt.JansenRit(), SHEET, [pulse])
    search = {"free": {"R": (20, 20 + 1e-9)}, "population": 5, "generations": 1, "backend": backend}
    return lt.fit(simulation, observed, electrodes={"at": AT, **options}, **search)


@pytest.mark.slow
def test_each_site_has_its_own_field_and_current(backend):
    sites = {"A1-A2": 4, "B2-B1": 1, "A2-A1": 4}
    pulses = [lt.Pulse(contacts=[AT[name] for name in site.split("-")], add=100 * sites[site]) for site in sites]
    observed = xr.concat(map(traces, pulses), "site")
    observed = observed.assign_coords(site=list(sites), current=("site", list(sites.values())))
    assert fitted(lt.Pulse(contacts=[(0, 0, 1), (1, 0, 1)], add=400), observed, backend).loss < 1e-12


@pytest.mark.parametrize(
    ("here", "there"),
    [
        (SHEET.disk((1, 0), 1.1), SHEET.disk((-1, 0), 1.1)),
        (SHEET.box((0, 0), (2, 0)), SHEET.box((-2, 0), (0, 0))),
    ],
)
@pytest.mark.parametrize("site", ["A1-A2", int(SHEET.near((-1, 0)).nodes[0])])
def test_the_pulse_keeps_its_shape(here, there, site):
    observed = traces(lt.Pulse(there, to=300)).expand_dims(site=[site])
    assert fitted(lt.Pulse(here, to=300), observed).loss < 1e-12


def test_a_pulse_that_sets_the_input_is_scaled_from_its_resting_value():
    resting = lt.JansenRit.defaults["I"]
    observed = xr.concat([traces(lt.Pulse(5, to=resting + step)) for step in (200, 50)], "site")
    observed = observed.assign_coords(site=["5 (4 mA)", "5 (1 mA)"], current=("site", [4, 1]))
    assert fitted(lt.Pulse(to=resting + 200), observed).loss < 1e-12


@pytest.mark.parametrize(
    ("recorded", "asked"),
    [("average", None), ("bipolar", None), (None, "bipolar"), ("bipolar", "bipolar"), ("B1", "average"), (None, "B1")],
)
def test_both_sides_have_the_same_reference(recorded, asked):
    observed = traces(lt.Pulse(to=300), reference=recorded)
    if recorded == "B1":
        observed = observed.drop_sel(electrode="B1")
    assert fitted(lt.Pulse(to=300), observed, reference=asked).loss < 1e-12


def test_a_reference_of_mne_holds_over_the_channels_that_are_left():
    run = lt.Simulation(lt.JansenRit(R=20), SHEET, [lt.Pulse(to=300, start=0.1)]).run(0.2, every=0.004)
    raw = lt.to_raw(lt.electrodes(run, at=AT), kind="ecog").set_eeg_reference(ch_type="ecog", verbose="error")
    assert fitted(lt.Pulse(to=300), lt.read_responses(raw, bad=["A3"])).loss < 1e-12


def test_of_two_channels_for_one_contact_the_likelier_is_taken():
    observed = traces(lt.Pulse(to=300)).assign_coords(electrode=[f"POL {name}" for name in AT])
    ear = np.sin(60 * observed.time).expand_dims(electrode=["EEG A1-Ref"])
    with pytest.warns(lt.InputWarning, match="EEG A1-Ref"):
        assert fitted(lt.Pulse(to=300), xr.concat([ear, observed], "electrode")).loss < 1e-12


def test_only_the_recorded_time_is_simulated(monkeypatch):
    durations = []
    answer = _prediction.TraceQuestion.answer

    def noted(question, *arguments):
        durations.append(question.duration)
        return answer(question, *arguments)

    monkeypatch.setattr(_prediction.TraceQuestion, "answer", noted)
    assert fitted(lt.Pulse(to=300, count=10, period=5), traces(lt.Pulse(to=300))).loss < 1e-12
    assert max(durations) == pytest.approx(0.1)


def test_a_large_batch_is_predicted_in_pieces_with_the_same_losses(monkeypatch):
    observed = traces(lt.Pulse(to=250))
    whole = fitted(lt.Pulse(to=300), observed)
    monkeypatch.setattr("lattice.inference._fit._MOST_VALUES", 20 * observed.size)
    assert fitted(lt.Pulse(to=300), observed).tried_loss.values == pytest.approx(whole.tried_loss.values, rel=1e-12)


def test_an_ending_that_all_channels_share_is_their_reference():
    observed = traces(lt.Pulse(to=300), reference="B1").drop_sel(electrode="B1")
    observed = observed.assign_coords(electrode=[f"{name}-G2" for name in observed.electrode.values])
    assert fitted(lt.Pulse(to=300), observed).loss < 1e-12


def test_a_local_reference_that_cannot_be_applied_is_named():
    observed = traces(lt.Pulse(to=300)).assign_coords(reference="bipolar")
    with pytest.warns(lt.InputWarning, match="Name each channel by its pair"):
        fitted(lt.Pulse(to=300), observed)


def test_it_is_said_if_other_contacts_cost_the_pulse_its_field():
    observed = traces(lt.Pulse(SHEET.near((-1, 0)), add=300)).expand_dims(site=["A1-A2"])
    observed.attrs = as_attributes(contacts_of(AT, "at").assign_attrs(frame="surface"))
    with pytest.warns(lt.InputWarning, match="goes to one node"):
        assert fitted(lt.Pulse(add=300), observed).loss < 1e-12
