"""Gains against theory, references by hand, and what MNE makes of a result."""

import mne
import numpy as np
import pyedflib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lattice as lt
from tests.meshes import sphere

VERTICES, TRIANGLES = sphere(800)
BALL = lt.surface(VERTICES, TRIANGLES[:, ::-1])
SHAFTS = {"A1": (0, 0, 40), "A2": (0, 0, 47), "A3": (0, 0, 54), "B'9": (44, 0, 0), "B'10": (52, 0, 0)}


@pytest.fixture(scope="module")
def run():
    return lt.Simulation(lt.JansenRit(R=10), BALL, initial="random").run(0.02, every=0.002)


def test_a_closed_layer_gives_minus_one_inside_and_nothing_outside_however_near():
    gain = lt.gain(BALL, np.vstack([VERTICES[5] * scale for scale in (0, 0.999999, 1.000001, 3, 1)]))
    assert_allclose(gain.sum("node")[:4], [-1, -1, 0, 0], atol=1e-8)
    assert abs(gain).max() < 0.5 and gain[4].sum() == pytest.approx(-0.5, abs=0.06)


def test_far_away_a_node_is_a_dipole():
    gaps = np.array([0, 300, 1200]) - VERTICES
    a, b, c = VERTICES[TRIANGLES.T]
    moments = np.zeros((800, 3))  # area times normal
    np.add.at(moments, TRIANGLES.T, np.cross(b - a, c - a) / 6)
    dipoles = (gaps * moments).sum(axis=1) / (4 * np.pi * np.linalg.norm(gaps, axis=1) ** 3)
    assert_allclose(lt.gain(BALL, [(0, 300, 1200)])[0], dipoles, atol=0.005 * dipoles.max())


def test_a_flat_square_takes_up_its_solid_angle():
    gain = lt.gain(lt.square(10, 10), {"above": (0, 0, 5), "below": (0, 0, -5)})
    assert_allclose(gain.sum("node"), [1 / 6, -1 / 6])


def test_references_names_and_edf(run, in_tmp):
    plain = lt.electrodes(run, gain=lt.gain(BALL, SHAFTS))
    assert_allclose(plain, run.output.values @ lt.gain(BALL, SHAFTS).values.T, atol=1e-12)
    bipolar = lt.electrodes(run, at=SHAFTS, reference="bipolar")
    assert bipolar.electrode.values.tolist() == ["A1-A2", "A2-A3", "B'9-B'10"] and bipolar.electrode_z[0] == 43.5
    assert_allclose(bipolar, plain.values[:, [0, 1, 3]] - plain.values[:, [1, 2, 4]], atol=1e-12)
    assert_allclose(lt.electrodes(run, at=SHAFTS, reference="average"), plain - plain.mean("electrode"), atol=1e-12)
    lt.write_edf(bipolar, "depth.edf")
    with pyedflib.EdfReader("depth.edf") as file:
        assert file.getSignalLabels() == ["A1-A2", "A2-A3", "B'9-B'10"]

    simulation = lt.Simulation(lt.JansenRit(), BALL, initial="random")
    keep = {"at": SHAFTS, "reference": "bipolar"}
    swept = lt.sweep(simulation, 0.02, R=[0, 10], keep={"electrodes": keep}, record={"every": 0.002})
    assert_allclose(swept.electrodes.sel(R=10), bipolar, atol=1e-12)


def test_any_lead_field(run, in_tmp):
    field = np.random.default_rng(0).standard_normal((3, 800))
    field[1, 7] = np.nan
    np.save("field.npy", field)
    with pytest.warns(lt.InputWarning, match="not finite for .*Cz"):
        traces = lt.electrodes(run, gain="field.npy", names=["Fz", "Cz", "Pz"])
    assert_allclose(traces.sel(electrode="Pz"), run.output.values @ field[2])
    with pytest.raises(lt.InputError, match="Transpose it"):
        lt.electrodes(run, gain=field.T)
    with pytest.raises(lt.InputError, match="not recorded"):
        lt.electrodes(run.isel(node=slice(9)), gain=field)


@pytest.mark.slow
def test_a_forward_model_of_mne(run):
    places = {"Fz": (0, 0.067, 0.067), "Cz": (0, 0, 0.095), "Oz": (0, -0.095, 0)}
    info = mne.create_info(list(places), 500, "eeg").set_montage(
        mne.channels.make_dig_montage(places, coord_frame="head")
    )
    head = mne.make_sphere_model((0, 0, 0), 0.095, relative_radii=(0.9, 1), sigmas=(0.33, 0.33), verbose="error")
    sources = mne.setup_volume_source_space(pos={"rr": VERTICES / 1000, "nn": VERTICES / 50}, verbose="error")
    forward = mne.make_forward_solution(info, None, sources, head, verbose="error")
    along_normals = (forward["sol"]["data"].reshape(3, 800, 3) * VERTICES / 50).sum(axis=2)
    traces = lt.electrodes(run, gain=forward)
    assert traces.electrode.values.tolist() == ["Fz", "Cz", "Oz"]
    assert_allclose(traces, run.output.values @ along_normals.T, rtol=1e-4, atol=1e-5 * float(abs(traces).max()))

    forward["source_rr"] = forward["source_rr"][::-1]
    with pytest.warns(lt.InputWarning, match="do not lie as the surface's vertices"):
        lt.electrodes(run, gain=forward)


def test_results_go_to_mne():
    vertices, triangles = sphere(100, 30)
    right_first = lt.surface(
        np.vstack([vertices + np.array([side, 0, 0]) for side in (40, -40)]), np.vstack([triangles, triangles + 100])
    )
    simulation = lt.Simulation(lt.JansenRit(), right_first, [lt.Pulse(3, to=300, start=0.03, duration=0.01)])
    simulation.run(0.02)
    run = simulation.run(0.04, every=0.002)
    estimate = lt.to_source_estimate(run.isel(node=slice(2, 150)))
    assert_array_equal(estimate.lh_data, run.output[:, 100:150].T)
    assert estimate.rh_vertno[0] == 2 and estimate.times == pytest.approx(run.time.values)

    traces = lt.electrodes(run, at=SHAFTS)
    raw = lt.to_raw(traces)
    assert raw.ch_names == list(SHAFTS) and raw.info["sfreq"] == 500 and raw.get_channel_types()[0] == "seeg"
    assert_allclose(raw.get_data(), traces.T / 1000)
    assert_allclose(raw.get_montage().get_positions()["ch_pos"]["A2"], (0, 0, 0.047))
    assert mne.events_from_annotations(raw, verbose="error")[0][0, 0] == 15


def test_a_ring_on_a_sphere_has_its_speed():
    run = lt.Simulation(lt.JansenRit(), BALL, initial="zero").run(0.4, every=0.005)
    run["output"] = 6 + 200 * run.time - 10 - run.output.copy(data=np.tile(BALL.distances(0), (81, 1)))
    assert lt.waves(run).speed == pytest.approx(200, rel=0.02)
