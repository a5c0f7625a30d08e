"""The Epileptor and Wendling's model, against their published behaviour."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lattice as lt
from tests import reference

WEIGHTS = np.array([[0, 1, 0.5], [0.2, 0, 0], [0, 2, 0]])


@pytest.mark.parametrize("modification", [0, 1])
@pytest.mark.slow
def test_coupled_epileptors_agree_with_scipy(backend, modification):
    x0, gains = np.array([-1.6, -2.2, -1.9]), {"Ks": -3, "Kvf": 0.2, "Kf": 0.3}
    start = np.array([[0.5, -1.5, -0.4], [-1, -10, 0], [3, -0.5, 3.4], [0.3, -0.9, -0.1], [0.2, 0, 1], [0, -0.1, 0.1]])

    def slope(t, y, *_):
        c1, c2 = (WEIGHTS @ x - WEIGHTS.sum(axis=1) * x for x in y[[0, 3]])
        return 1000 * reference.epileptor(y, x0, c1, c2, **gains, modification=modification)

    model, times = lt.Epileptor(x0=x0, modification=modification, **gains), np.arange(4) * 0.001
    simulation = lt.Simulation(
        model, lt.graph(WEIGHTS), dt=5e-6, initial=dict(zip(model.variables, start, strict=True))
    )
    truth = reference.solve(slope, start, times)
    assert_allclose(simulation.run(0.003, every=0.001, backend=backend).output, truth[:, 3] - truth[:, 0], atol=2e-3)


def test_the_epileptor_rests_and_loses_rest_where_it_should():
    rest = lt.Simulation(lt.Epileptor(x0=-2.5)).rest_state()
    assert (rest["x1"][0], rest["z"][0]) == pytest.approx((-1.694, 3.223), abs=0.001)
    assert [lt.Simulation(lt.Epileptor(x0=x0)).rest_state() is None for x0 in (-2.07, -2.05)] == [False, True]


def test_a_seizure_spreads_only_with_coupling():
    def seizes(Ks):
        model = lt.Epileptor(x0=[-1.6, -2.15], Ks=Ks)
        return (lt.Simulation(model, lt.chain(2)).run(4, every=0.002, variables=["x1"]).x1.max("time") > 0).values

    assert seizes(0).tolist() == [True, False] and seizes(-1).all()


def test_wendlings_presets_show_their_activity():
    def activity(preset):
        run = lt.Simulation(lt.Wendling(preset), inputs=[lt.NormalNoise(30, every=0.005)]).run(30)
        output = run.mean_output.sel(time=slice(2, None)).values
        spikes = np.count_nonzero((output[:-1] < 8) & (output[1:] >= 8)) / 28
        return np.ptp(output), spikes, float(lt.spectrum(run, start=2).idxmax())

    found = {preset: activity(preset) for preset in lt.Wendling.presets}
    assert found["background"][0] < 6 and found["background"][1] == 0
    assert 0 < found["sporadic-spikes"][1] < 2.5 < found["sustained-spikes"][1] < 6
    assert 7 < found["slow-rhythm"][2] < 13 and 7 < found["quasi-sinusoid"][2] < 13
    assert found["low-voltage-fast"][0] < 6


def test_wendlings_connections_can_be_set():
    without_fast_loop = lt.Simulation(lt.Wendling(C7=0, C2=100, C4=30)).run(0.3)
    same = lt.Simulation(lt.JansenRit(C=135, I=90, C2=100, C4=30), dt=0.0005, initial="zero").run(0.3)
    assert_allclose(without_fast_loop.output, same.output, atol=1e-10)
