"""A wide kernel that goes through Fourier transforms gives what its links give one by one."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lattice as lt
from lattice.backends.cpu import _transforms
from lattice.networks._convolution import Convolution
from lattice.networks._network import stored_weights
from lattice.networks.builders import _sheets


class Field(lt.Model):
    equations = """
        rate = 1 / (1 + exp(-4 * (u - 0.5)))
        du/dt = (I - u + K * neighbours(rate) - 0.1 * neighbours(v) + 0.2 * laplacian(u)) / 0.01
        dv/dt = (delayed(u, 0.004) - v + mean(u)) / 0.05
        output = u
    """
    defaults = {"K": 0.05, "I": 0}
    input = "I"


def hat(distances):
    return (1 - distances / 3) * np.exp(-distances / 2)


SHEETS = {
    "open": lambda: lt.square(9, 14, coupling="gaussian", sigma=4, normalise="each-input"),
    "torus": lambda: lt.square(9, 14, coupling="exponential", sigma=1, edges="periodic", weighting="area"),
    "hexagonal": lambda: lt.hexagonal(9, 8, coupling=hat, cutoff=5).remove([3]).silence([20, 21]),
    "hexagonal torus": lambda: lt.hexagonal(10, 9, coupling="gaussian", sigma=0.8, edges="periodic"),
    "hexagon": lambda: lt.hexagon(4, coupling="gaussian", sigma=2, normalise="max"),
    "ring": lambda: lt.chain(50, coupling="gaussian", sigma=3, edges="periodic", normalise="mean-input"),
    "layer": lambda: lt.chain(50, speed=400).with_layer("wide", lt.chain(50, coupling=hat, cutoff=70), strength=0.3),
}


@pytest.fixture
def transformed(monkeypatch):
    def build(name):
        with monkeypatch.context() as patch:
            patch.setattr(_sheets, "_WIDE_KERNEL", 7)
            patch.setattr(_sheets, "_MANY_LINKS", 0)
            return SHEETS[name]()

    return build


def simulation(network, K=0.05):
    inputs = [lt.Pulse([5], add=2, duration=0.01), lt.Cut([7], at=0.012)]
    return lt.Simulation(Field(K=K), network, inputs, initial="random")


@pytest.mark.filterwarnings("ignore:a cut takes links away", "ignore:`speed` delays")
@pytest.mark.parametrize("name", SHEETS)
def test_the_transforms_give_the_sums_of_the_links(name, transformed, backend):
    direct = SHEETS[name]()
    network = pickle.loads(pickle.dumps(transformed(name)))
    assert isinstance(stored_weights(network), Convolution) or name == "layer"
    assert repr(network) == repr(direct)
    expected = simulation(direct).run(0.02, backend="numpy", response=False).output
    assert_allclose(simulation(network).run(0.02, backend=backend, response=False).output, expected, atol=1e-11)
    assert_allclose(network.weights.toarray(), direct.weights.toarray(), atol=1e-14)


@pytest.mark.filterwarnings("ignore:a cut takes links away")
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.slow
def test_no_bit_depends_on_the_batch_or_the_threads(transformed, precision, monkeypatch):
    monkeypatch.setattr("lattice.backends.cpu._convolved._WORTH_THREADS", 0)
    monkeypatch.setattr("lattice.backends.cpu._convolved._WORTH_SPLITTING", 0)
    network = transformed("open")
    alone = simulation(network).run(0.3, precision=precision, threads=1, backend="numba")
    for values in ([0.05], [0.01, 0.05, 0.02]):
        options = {"keep": {"all": lambda run: run.output}, "precision": precision, "threads": 4, "backend": "numba"}
        found = lt.sweep(simulation(network), 0.3, K=values, **options).sel(K=0.05)
        assert_array_equal(found["all"], alone.output)
        assert found.response_length == alone.response_length


def test_a_sweep_stops_at_rest_and_an_edit_of_the_weights_holds(transformed):
    def length(network):
        return lt.sweep(lt.Simulation(lt.JansenRit(), network, [lt.Pulse(to=300)]), 2, R=[20]).response_length.item()

    assert length(transformed("open")) == length(SHEETS["open"]()) < 2
    networks = [transformed("open"), SHEETS["open"]()]
    for network in networks:
        network.weights.data *= 4
    assert length(networks[0]) == length(networks[1]) != length(SHEETS["open"]())


def test_rounding_does_not_set_off_the_unstable_state_ahead_of_a_front():
    class Epidemic(lt.Model):
        equations = "du/dt = 100 * (1 - u) * neighbours(u)\noutput = u"

    chain = lt.chain(6000, coupling="gaussian", sigma=25, normalise="max-input")
    last = lt.Simulation(Epidemic(), chain, initial={"u": 1.0 * (np.arange(6000) < 50)}).run(0.5, every=0.5).output[-1]
    assert isinstance(stored_weights(chain), Convolution) and last[1000] > 0.9 and not last[4000:].any()


@pytest.mark.slow
def test_a_quarter_of_a_million_nodes_that_all_see_each_other_take_little_memory():
    tracemalloc.start()
    sheet = lt.square(512, 512, coupling="gaussian", sigma=128, normalise="max-input")
    run = lt.Simulation(lt.JansenRit(R=20), sheet, [lt.Pulse(to=300)]).run(0.01, variables=[])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e9 and np.isfinite(run.mean_output).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("grid", "padded"), [((9, 37), (15, 49)), ((21, 40), (21, 40)), ((70, 8), (96, 14))])
def test_generated_transforms_of_every_radix_give_the_direct_sums(grid, padded, dtype):
    random = np.random.default_rng(0)
    kernel = random.normal(size=padded)
    kernel += np.roll(kernel[::-1, ::-1], (1, 1), (0, 1))  # the same over a step and its opposite, but not mirrored
    field = random.random(grid).astype(dtype)
    direct = sum(value * np.roll(kernel, cell, (0, 1)) for cell, value in np.ndenumerate(field))[: grid[0], : grid[1]]

    convolution = Convolution(kernel, grid, np.arange(field.size), written_out=None)
    assert _transforms.suits(convolution)
    spectrum = _transforms.spectrum_in_bands(convolution, np.dtype(dtype))
    alone = _transforms.Transforms(convolution, spectrum, 1, 2)
    shared = _transforms.Transforms(convolution, spectrum, 2, 2)
    shared(np.full(grid, np.nan))  # leaves nothing behind
    assert_allclose(alone(field), direct, rtol=0, atol=2 * np.finfo(dtype).eps * abs(kernel).sum())
    assert_array_equal(shared(field), alone(field))


@pytest.mark.parametrize(
    "build",
    [partial(lt.chain, 10), partial(lt.square, 5, 7), partial(lt.hexagonal, 6, 5), partial(lt.square, 72, 72)],
)
def test_an_integral_over_tissue_that_repeats_is_that_over_an_endless_one(build):
    sigma = 20 if build.args[0] == 72 else 4
    network = build(edges="periodic", coupling="gaussian", sigma=sigma, cutoff=7 * sigma, weighting="area")
    dimensions = 1 if network.kind == "chain" else 2
    totals = stored_weights(network) @ np.ones(len(network))
    assert_allclose(totals, (2 * np.pi * sigma**2) ** (dimensions / 2), rtol=1e-9)
