"""What the GPU back end costs, in things that can be counted without a GPU: bytes, calls and idle lanes."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lattice as lt
from lattice.backends.gpu import _cupy, _links
from lattice.backends.gpu._shapes import Kind, Limits, shape_for
from lattice.engine.points._points import Points
from lattice.experiment.tasks import _single_run
from lattice.program._library import program_for
from lattice.simulation import setup_of

T4 = Limits(processors=40, threads=1024, shared_bytes=64 * 1024)
LAST = {"keep": {"last": lambda run: run.mean_output[-1]}, "record": {"variables": []}}


def shape_of(nodes, points, precision="float64", model=lt.JansenRit):
    program = program_for(Points(setup_of(lt.Simulation(model(), lt.chain(min(nodes, 3), spacing=50)))).recipe)
    return shape_for(program, nodes, points, np.dtype(precision), T4)


def test_small_networks_fill_the_lanes_and_sheets_stay_in_a_block():
    for nodes in (1, 2, 3):
        assert shape_of(nodes, 10_000).busy_fraction(nodes, 10_000) >= 0.9
    assert shape_of(421, 1).kind is shape_of(421, 1, model=lt.Corticothalamic).kind is Kind.BLOCK
    assert shape_of(2000, 64).kind is shape_of(4000, 64, "float32").kind is Kind.STRIDED
    assert shape_of(2000, 1).kind is shape_of(4000, 64).kind is Kind.GRID


@pytest.mark.parametrize("nodes", [1, 2, 5, 16])
@pytest.mark.parametrize("speed", [None, 170])
def test_points_that_share_a_warp_equal_single_runs(emulate, nodes, speed):
    device = emulate(order="shuffled")
    network = lt.chain(nodes, speed=speed)
    couplings = np.linspace(1, 60, 37)
    found = lt.sweep(
        lt.Simulation(lt.JansenRit(), network, initial="random"), 0.02, R=couplings, backend="cupy", **LAST
    )["last"]
    assert max(blocks for name, blocks in device.launches if name == "advance_block") <= 7
    for R in couplings[[0, 20, 36]]:
        alone = [lt.Simulation(lt.JansenRit(R=R), network, initial="random") for _ in range(2)]
        assert found.sel(R=R) == alone[0].run(0.02, backend="cupy").mean_output[-1]
        assert_allclose(found.sel(R=R), alone[1].run(0.02, backend="numpy").mean_output[-1], rtol=1e-11)


@pytest.mark.parametrize(("nodes", "new_links"), [(1000, 3), (20_000, 2), (20_000, 8)])
def test_a_scale_free_graph_costs_little_more_than_its_links(nodes, new_links):
    weights = lt.graph(nx.to_scipy_sparse_array(nx.barabasi_albert_graph(nodes, new_links, seed=1))).weights
    links = _links.arranged([(weights, np.zeros(0))], np.dtype("float32")).links
    assert weights.nnz <= _links.lane_turns(links) <= 1.5 * weights.nnz


@pytest.mark.parametrize("threads", [1024, 64, 0])
@pytest.mark.parametrize("speed", [None, 1000])
def test_reordered_nodes_keep_their_maps_noise_and_places(emulate, threads, speed):
    emulate(threads_per_block=threads)
    weights = nx.to_numpy_array(nx.barabasi_albert_graph(150, 2, seed=1))[::-1, ::-1]
    lengths = np.random.default_rng(0).uniform(1, 7, weights.shape)

    def run(backend):
        network = lt.graph(weights, lengths=lengths, speed=speed)
        model = lt.JansenRit(R=3, B=lt.Scatter(22, 2))
        noise = lt.WhiteNoise(1, where=range(20, 90))
        simulation = lt.Simulation(model, network, [noise], initial="random")
        simulation.run(0.009, backend="numpy")
        return [
            *simulation.run(0.011, nodes=[3, 77, 149], backend=backend).output.values.ravel(),
            *simulation.state["y4"],
        ]

    assert_allclose(run("cupy"), run("numpy"), rtol=1e-10)


def test_the_grid_takes_one_call_for_many_steps_and_needs_no_graph(emulate):
    def run(device):
        simulation = lt.Simulation(lt.JansenRit(R=20), lt.hexagonal(5, 7), initial="random")
        simulation.run(0.33, backend="cupy")
        before = device.calls
        return simulation.run(0.33, backend="cupy").output, device.calls - before

    def refuse(**options):
        raise RuntimeError("cudaErrorNotSupported")

    from_graph, calls = run(emulate(threads_per_block=0))
    assert calls <= 330 / 32 + 6
    old_driver = emulate(threads_per_block=0)
    old_driver.cuda.Stream = refuse
    one_by_one, calls = run(old_driver)
    assert calls > 2 * 330
    assert_array_equal(from_graph, one_by_one)


@pytest.mark.parametrize("more", [{}, {"noise": [{"strength": 0.1}]}], ids=["quiet", "with a twin"])
def test_a_streamed_run_keeps_its_stepper_and_sends_only_what_it_records(emulate, monkeypatch, tmp_path, more):
    jobs = []
    initialise = _cupy.CupyStepper.__init__

    def counting_initialise(stepper, job):
        jobs.append(job)
        initialise(stepper, job)

    monkeypatch.setattr(_cupy.CupyStepper, "__init__", counting_initialise)
    monkeypatch.setattr(_single_run, "_PIECE_BYTES", 100)
    monkeypatch.setattr(_single_run, "_PIECE_SECONDS", 1000)
    monkeypatch.setattr(_single_run.SingleRun, "show", lambda *arguments: None)

    def cost(steps):
        device = emulate()
        tables = {"model": {"name": "jansen-rit", "R": 10}, "record": {"nodes": [0]}, **more}
        tables |= {"network": {"kind": "chain", "nodes": 1500}, "stimulus": [{"to": 300, "duration": 0.004}]}
        jobs.clear()
        lt.Experiment(tables | {"run": {"duration": steps / 1000}}).write(tmp_path / str(steps), backend="cupy")
        return np.array([len(jobs), device.bytes_to_host, device.bytes_to_device])

    steppers, to_host, to_device = (cost(60) - cost(20)) / 40
    assert steppers == 0 and to_host < 100 and to_device < 100  # for a step; a row of the state has 12,000


def test_a_continued_simulation_stays_on_the_device(emulate):
    device = emulate()
    simulation = lt.Simulation(lt.JansenRit(R=10), lt.chain(1500), initial="random")
    simulation.run(0.002, nodes=[0], backend="cupy")
    before = device.bytes_to_host + device.bytes_to_device
    simulation.run(0.002, nodes=[0], backend="cupy")
    assert device.bytes_to_host + device.bytes_to_device - before < 300


def test_contacts_are_summed_on_the_device(emulate):
    def signals(backend):
        simulation = lt.Simulation(lt.JansenRit(), lt.hexagonal(29, 15), initial="random")
        keep = {"electrodes": {"at": [(-3, 0), (0, 1), (4, 2)], "radius": 9}}
        return lt.sweep(simulation, 0.05, R=[5, 10], keep=keep, backend=backend).electrodes

    device = emulate()
    assert_allclose(signals("cupy"), signals("numpy"), rtol=1e-11)
    assert device.bytes_to_host < 2 * 50 * (3 + 2) * 8  # the contacts and the mean; a frame of the nodes has 421
    assert [name for name, _ in device.launches].count("advance_block") == 1


@pytest.mark.parametrize("what", ["a crossing", "mean", "a wide kernel"])
def test_a_step_needs_no_trip_to_the_host(emulate, what):
    class Field(lt.Model):
        equations = f"du/dt = 50 * (I - u + {'mean(tanh(u))' if what == 'mean' else 'neighbours(tanh(u))'})\noutput = u"
        defaults = {"I": 1}
        input = "I"

    is_wide = what == "a wide kernel"
    network = lt.square(64, 64, coupling="gaussian", sigma=4, normalise="mean-input") if is_wide else lt.chain(70)
    inputs = [lt.Pulse(add=1, duration=0.1, start=lt.Crossing(above=0.1))] if what == "a crossing" else []

    def calls(steps):
        simulation = lt.Simulation(Field(), network, inputs, initial="zero", method="euler")
        device = emulate()
        simulation.run(0.01, variables=[], backend="cupy")
        before = device.calls
        simulation.run(steps / 1000, variables=[], backend="cupy")
        assert not is_wide or device.bytes_to_device < 100 * len(network) < 8 * network.weights.nnz
        return device.calls - before

    assert calls(10) == calls(1)
