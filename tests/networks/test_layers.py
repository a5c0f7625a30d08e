"""Layers, against the same equations written out with full matrices and solved by SciPy."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import fsolve

import lattice as lt
from tests import reference

RANDOM = np.random.default_rng(3)
NODES, TIMES = 40, np.arange(13) * 0.005
LOCAL = lt.chain(NODES).weights.toarray()
SIDE = RANDOM.random((NODES, NODES)) * (RANDOM.random((NODES, NODES)) < 0.1)
TRACTS = np.array([[0.5, 1, 0], [0, 0, 2], [1.5, 0, 0]])
LAGS = np.array([[0.002, 0.0125, 0], [0, 0, 0.02], [0.0125, 0, 0]])
REGIONS = RANDOM.integers(-1, 3, NODES)
MEMBERS = np.arange(3)[:, None] == REGIONS
MEANS = MEMBERS / MEMBERS.sum(axis=1, keepdims=True)
START = RANDOM.uniform(0, 1, (6, NODES)) * np.array([0.05, 9, 5, 1, 10, 10])[:, None]
LAST = {"keep": {"last": lambda run: run.output[-1]}}


def layered(side_speed=None, tract_speed=None, strength=0.7):
    side = lt.graph(SIDE, lengths=np.full(SIDE.shape, 10), speed=side_speed)
    tracts = lt.graph(TRACTS, lengths=1000 * LAGS, speed=tract_speed)
    chain = lt.chain(NODES).with_layer("side", side, strength=-0.4)
    return chain.with_layer("tracts", tracts, strength=strength, regions=REGIONS)


def simulation(network, model=None, dt=0.0005):
    model = model or lt.JansenRit(R=30)
    return lt.Simulation(model, network, dt=dt, initial=dict(zip(model.variables, START, strict=True)))


@cache
def truth(side_lag, are_tracts_late, cut=()):
    intact = ~np.isin(np.arange(NODES), cut)

    def slope(t, y, past, middle):
        def sent(lag):
            late = past(t - lag) if lag else y
            return reference.firing(late[1] - late[2]) * intact

        lags = LAGS * are_tracts_late
        arriving = sum((TRACTS * (lags == lag)) @ MEANS @ sent(lag) for lag in np.unique(lags))
        total = LOCAL @ sent(0) - 0.4 * SIDE @ sent(side_lag) + 0.7 * MEMBERS.T @ arriving
        return reference.jansen_rit(y, 50 + 30 * total * intact)

    lags = [lag for lag in {side_lag, *(LAGS * are_tracts_late).ravel()} if lag]
    y = reference.solve(slope, START, TIMES, (), lags)
    return y[:, 1] - y[:, 2]


@pytest.mark.parametrize(("side_speed", "tract_speed"), [(None, None), (None, 1000), (2000, 1000)])
@pytest.mark.slow
def test_layers_keep_the_fourth_order(backend, side_speed, tract_speed):
    expected = truth(10 / side_speed if side_speed else 0, bool(tract_speed))
    runs = (simulation(layered(side_speed, tract_speed), dt=dt) for dt in (0.0005, 0.00025))
    coarse, fine = (abs(one.run(0.06, every=0.005, backend=backend).output.values - expected).max() for one in runs)
    assert fine < 1e-6 and np.log2(coarse / fine) > 3.6


def test_resection_cuts_every_layer_before_or_after_it_is_added():
    cut, tracts = (0, 1, 17, 30), lt.graph(TRACTS, lengths=1000 * LAGS, speed=1000)
    early = lt.chain(NODES).remove(list(cut)).with_layer("side", lt.graph(SIDE), strength=-0.4)
    for network in (
        layered(None, 1000).remove(list(cut)),
        early.with_layer("tracts", tracts, strength=0.7, regions=REGIONS),
    ):
        assert_allclose(simulation(network).run(0.06, every=0.005).output, truth(0, True, cut), atol=1e-5)


def test_strength_and_speed_are_swept_and_pieces_change_no_bit(backend):
    axes = {"layer.tracts.strength": np.linspace(0, 2, 5), "layer.tracts.speed": [700, 1000]}
    found = lt.sweep(simulation(layered(2000, 1000)), 0.03, backend=backend, **LAST, **axes)["last"]
    alone = simulation(layered(2000, 700, 1.5))
    alone.run(0.0135, backend=backend)
    alone.state["y0"] = alone.state["y0"]
    assert_array_equal(found[3, 0], alone.run(0.0165, variables=["output", "y0"], backend=backend).output[-1])


def test_many_points_on_a_tiny_layered_network_equal_numpy():
    tracts = lt.graph(TRACTS, lengths=1000 * LAGS, speed=1000)
    network = lt.chain(7).with_layer("tracts", tracts, regions=[0, 0, 1, 1, 2, 2, 2])
    one, axes = lt.Simulation(lt.JansenRit(R=20), network, initial="random"), {"layer.tracts.strength": range(40)}
    found, expected = (lt.sweep(one, 0.05, backend=backend, **LAST, **axes)["last"] for backend in ("numba", "numpy"))
    assert_allclose(found, expected, rtol=1e-10)


def test_equations_can_name_a_layer_and_sum_its_weights(backend):
    class Named(lt.Model):
        equations = "du/dt = neighbours(u, side) - 2 * neighbours(u**2, local) + u * neighbours(1, tracts)\noutput = u"

    run = lt.Simulation(Named(), layered(), initial={"u": START[3]}).run(0.06, every=0.005, backend=backend)
    totals = 0.7 * MEMBERS.T @ TRACTS.sum(axis=1)
    expected = reference.solve(lambda t, u, *_: -0.4 * u @ SIDE.T - 2 * u**2 @ LOCAL.T + u * totals, START[3:4], TIMES)
    assert_allclose(run.output, expected[:, 0], atol=1e-8)
    with pytest.raises(lt.InputError, match="name the layer 'side', which the network lacks"):
        lt.Simulation(Named(), lt.chain(3))


def test_rest_its_end_and_a_branch_see_every_layer():
    def total(strength):
        return LOCAL - 0.4 * SIDE + strength * MEMBERS.T @ TRACTS @ MEANS

    def slope(flat):
        y = flat.reshape(6, NODES)
        return np.ravel(reference.jansen_rit(y, 50 + 30 * total(0.7) @ reference.firing(y[1] - y[2])))

    rest = np.array(list(lt.Simulation(lt.JansenRit(R=30), layered(2000, 1000)).rest_state().values()))
    assert_allclose(rest.ravel(), fsolve(slope, rest.ravel() * 1.01, xtol=1e-12), atol=1e-8)

    def small(make):
        return lt.Simulation(lt.JansenRit(R=20), make(lt.chain(4)), [lt.Pulse(0, to=60)])

    swap, pairs = np.array([[0, 1], [1, 0]]), np.kron([[0, 0.5], [0.5, 0]], np.ones((2, 2)))
    one = small(lambda chain: chain.with_layer("far", lt.graph(swap), regions=[0, 0, 1, 1]))
    branch = lt.equilibria(one, **{"layer.far.strength": (1, 9)})
    fold = float(branch["layer.far.strength"][branch.kind == "fold"][0])
    found = lt.sweep(one, 0.2, **{"layer.far.strength": [fold - 0.02, fold + 0.02]})
    assert (found.outcome == "no-rest").values.tolist() == [False, True]
    written_out = (small(lambda chain, k=k: lt.graph(chain.weights + k * pairs)) for k in (fold - 0.02, fold + 0.02))
    assert [own.rest_state() is None for own in written_out] == [False, True]


def test_a_layer_can_make_rest_unstable_or_the_step_too_large():
    class Leak(lt.Model):
        equations = "du/dt = -10 * u + neighbours(u) - D * neighbours(1) * u\noutput = u"
        defaults = {"D": 0}

    def ring(strength):
        return lt.chain(60).with_layer("all", lt.graph([[1]]), strength=strength, regions=[0] * 60)

    assert lt.Simulation(Leak(), ring(7)).rest_state() is not None
    assert lt.Simulation(Leak(), ring(9)).rest_state() is None
    with pytest.raises(lt.InputError, match="too large for this model"):
        lt.Simulation(Leak(D=1), ring(4000), initial="zero")
    with pytest.warns(lt.InputWarning, match="dt"):
        assert lt.Simulation(Leak(), ring(-3500), initial="random").run(0.005).step_too_large


def test_a_layer_between_regions_has_no_link_for_each_pair():
    from lattice.networks._network import link_sets_of

    network = lt.chain(100_000).with_layer("far", lt.graph(np.ones((4, 4))), regions=np.arange(100_000) % 4)
    assert sum(links.weights.nnz for links in link_sets_of(network)) < 500_000
    assert lt.Simulation(lt.JansenRit(R=5, B=28), network).rest_state() is not None


def test_regions_are_matched_by_name_and_doubts_are_stated():
    tracts, chain = lt.graph(TRACTS, labels=["a", "b", "c"]), lt.chain(4)
    assert chain.with_layer("far", tracts, regions=["c", "a", "b", "c"]).region("c").nodes.tolist() == [0, 3]
    with pytest.warns(lt.InputWarning, match="numbered from 1"):
        assert chain.with_layer("far", tracts, regions=[3, 1, 2, 0]).region("c").nodes.tolist() == [0]
    with pytest.warns(lt.InputWarning, match="have no node.*'b'"):
        chain.with_layer("far", tracts, regions=[0, 0, 2, 2])
    for options, words in (({}, "regions: is required"), ({"regions": [0, 1, 2, 7]}, "only 3")):
        with pytest.raises(lt.InputError, match=words):
            chain.with_layer("far", tracts, **options)
