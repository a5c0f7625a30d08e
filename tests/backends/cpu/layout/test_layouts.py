"""However points and steps are put into vectors, the numbers are NumPy's, and a batch changes no bit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lattice as lt
from lattice.backends._stepper import Stepper
from lattice.backends.cpu import _numba
from lattice.backends.cpu.layout import _order

pytestmark = pytest.mark.filterwarnings("ignore:.*delay under one step")
TRACES = {"nodes": lambda run: run.output, "means": lambda run: run.mean_output}


def random_graph(nodes, density, speed=None, shortest=0):
    random = np.random.default_rng(nodes)
    weights = random.random((nodes, nodes)) * (random.random((nodes, nodes)) < density)
    lengths = random.uniform(shortest, 100, weights.shape)
    return lt.graph(weights / weights.sum(axis=1).mean(), lengths=lengths, speed=speed)


CORTEX = lt.folded(1002, coupling="exponential", sigma=8, cutoff=25, normalise="mean-input")
NETWORKS = {
    "one node": lt.chain(1),
    "three nodes": lt.chain(3),
    "dense": random_graph(70, 0.8),
    "three with delays": random_graph(3, 1, 3000, 10),
    "dense with delays from zero": random_graph(70, 0.6, 4000),
    "delays of whole steps": lt.chain(20, speed=250),
    "irregular": random_graph(301, 0.03),
    "a surface with tracts": CORTEX.with_layer("tracts", lt.tracts_by_distance(CORTEX, speed=4000)),
}


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize(
    ("precision", "tolerance"), [("float64", 1e-11), pytest.param("float32", 2e-4, marks=pytest.mark.slow)]
)
def test_a_run_is_numpys_and_is_the_same_in_pieces_and_in_a_batch(name, precision, tolerance):
    def simulation(R):
        return lt.Simulation(lt.JansenRit(R=R), NETWORKS[name], [lt.Pulse(0, to=300, duration=0.03)], initial="zero")

    compute = {"backend": "numba", "precision": precision}
    whole = simulation(22).run(0.1, threads=1, **compute)
    assert_allclose(whole.output, simulation(22).run(0.1, backend="numpy").output, 0, tolerance)
    pieces = simulation(22)
    assert_array_equal(np.concatenate([pieces.run(time, **compute).output for time in (0.037, 0.063)]), whole.output)
    batch = lt.sweep(simulation(1), 0.1, R=range(1, 24), keep=TRACES, threads=3, **compute).sel(R=22)
    assert_array_equal(batch.nodes, whole.output)
    assert_array_equal(batch.means, whole.mean_output)


@pytest.mark.parametrize("name", ["three nodes", "three with delays", "delays of whole steps", "irregular"])
def test_points_that_stop_or_get_twins_at_different_times_change_lanes_unharmed(name, monkeypatch):
    simulation = lt.Simulation(lt.JansenRit(R=20), NETWORKS[name], [lt.Pulse(0, to=300)], initial="zero")
    axes = {"B": [22, 30, 26, 38], "strength": [300, 50, 120], "stimulus.0.start": [0.2, 0, 0.9]}
    together = lt.sweep(simulation, 2.5, backend="numba", **axes)
    assert len(np.unique(together.response_length)) > 10
    monkeypatch.setattr(Stepper, "batch_size", classmethod(lambda *_: 1))
    assert together.equals(lt.sweep(simulation, 2.5, backend="numba", stop_at_rest=False, **axes))


@pytest.mark.parametrize("points", [1, 9])
@pytest.mark.slow
def test_an_order_for_the_cache_does_not_show(points, monkeypatch):
    cortex = lt.folded(2000)
    shuffled = np.random.default_rng(0).permutation(2000)
    mesh = lt.surface(cortex.places[shuffled], np.argsort(shuffled)[cortex.triangles], regions=shuffled // 100)
    network = mesh.with_layer("tracts", lt.tracts_by_distance(mesh, speed=9000))
    relief = lt.Pulse([9, 1500], add=-50, duration=0.005, start=lt.Crossing(above=1, where=[700]))
    inputs = [lt.Pulse([700], to=900), relief, lt.WhiteNoise(1), lt.Jump("y1", add=3, at=0.01, where=[4])]
    orders = []
    monkeypatch.setattr(_numba, "in_cache_order", lambda job: orders.append(_order.in_cache_order(job)) or orders[-1])

    def traces(backend):
        simulation = lt.Simulation(lt.JansenRit(R=9, B=lt.Scatter(26, 1)), network, inputs, initial="random")
        if points > 1:
            options = {"keep": TRACES, "record": {"nodes": [3, 700, 1999]}, "backend": backend}
            return lt.sweep(simulation, 0.03, seed=range(points), **options).nodes
        first = simulation.run(0.02, backend=backend)
        return np.concatenate([first.output[:, [3, 700]], simulation.run(0.02, nodes=[3, 700], backend=backend).output])

    assert_allclose(traces("numba"), traces("numpy"), atol=1e-10)
    assert any(order.is_changed for _, order in orders)


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-12), ("float32", 1e-4)])
def test_contacts_that_see_all_nodes_give_the_same_bits_in_any_batch(precision, tolerance):
    network = lt.folded(1100)
    gain = np.random.default_rng(0).normal(size=(37, 1100)) / 30

    def traces(sites):
        simulation = lt.Simulation(lt.JansenRit(R=9), network, [lt.Pulse(to=300)])
        keep = {"electrodes": {"gain": gain}}
        return lt.sweep(simulation, 0.05, site=sites, keep=keep, backend="numba", precision=precision).electrodes

    alone = traces([5])[0]
    assert_array_equal(traces(list(range(11)))[5], alone)
    run = lt.Simulation(lt.JansenRit(R=9), network, [lt.Pulse([5], to=300)]).run(0.05, precision=precision)
    assert_allclose(alone, run.output.values.astype(float) @ gain.T, atol=tolerance)
