"""Short runs that between them use every part of a back end, and each kind of GPU kernel."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypedDict

import numpy as np
from scipy import sparse

from lattice.engine.points._placed import Input
from lattice.inputs._events import Pulse
from lattice.inputs._noise import UniformNoise, WhiteNoise
from lattice.inputs._schedules import Sine
from lattice.models._catalogue import MODELS
from lattice.models._maps import Scatter, Value
from lattice.models.jansen_rit import JansenRit
from lattice.networks._network import Network
from lattice.networks.builders._graph import graph
from lattice.networks.builders._long_range import LongRange
from lattice.networks.builders._sheets import chain, hexagonal, square
from lattice.simulation import Simulation
from lattice.sweeps._sweep import sweep

_STEPS = 40  # few, since NumPy has to run every trial too
_PIECES = [3, _STEPS - 4, 1]  # the same steps, cut unevenly


class RunOptions(TypedDict):
    backend: str
    precision: str


class TrialRun(NamedTuple):
    values: Callable[[RunOptions], np.ndarray]
    in_pieces: Callable[[RunOptions], np.ndarray] | None = None  # must give the same bits


def trial_runs() -> dict[str, TrialRun]:
    everything = "noise, a schedule, a map and delayed links"
    return {
        "one sheet of 421 nodes": _single_run(partial(_random_start, hexagonal(29, 15))),
        "the same by Heun's method": _single_run(partial(_random_start, hexagonal(29, 15), "heun")),
        "one sheet of 2,813 nodes": _single_run(partial(_random_start, hexagonal(75, 38))),
        "48 sheets of 1,081 nodes": TrialRun(partial(_last_means, hexagonal(47, 24), 48)),
        "300 chains of 3 nodes": TrialRun(partial(_last_means, chain(3), 300)),
        "a graph with hubs": _single_run(partial(_random_start, _graph_with_hubs(300))),
        **{f"{name} with {everything}": _single_run(partial(_with_everything, name, 9)) for name in MODELS},
        "the first of these on 1,039 nodes": _single_run(partial(_with_everything, JansenRit.name, 67)),
        "a wide kernel on 4,096 nodes": _single_run(partial(_random_start, _sheet_with_a_wide_kernel())),
        "rest, and stopping early": TrialRun(_response_lengths),
    }


def _single_run(make: Callable[[], Simulation]) -> TrialRun:
    """The output of the simulation that `make` returns, in one go and in pieces."""

    def output(pieces: list[int], options: RunOptions) -> np.ndarray:
        simulation = make()
        return np.concatenate([simulation.run(steps * simulation.model.dt, **options).output for steps in pieces])

    return TrialRun(partial(output, [_STEPS]), partial(output, _PIECES))


def _random_start(network: Network, method: str = "rk4") -> Simulation:
    return Simulation(JansenRit(R=20), network, initial="random", method=method)


def _sheet_with_a_wide_kernel() -> Network:
    return square(64, 64, coupling="gaussian", sigma=4, normalise="mean-input")


def _graph_with_hubs(nodes: int) -> Network:
    """A graph in which most nodes have few links and a few have many. Each node's weights add up to 1."""
    random = np.random.default_rng(0)
    degrees = np.minimum(random.zipf(2, nodes), nodes)
    rows = np.repeat(np.arange(nodes), degrees)
    columns = random.integers(nodes, size=degrees.sum())
    weights = 1 / np.repeat(degrees, degrees)
    return graph(sparse.csr_array((weights, (rows, columns)), (nodes, nodes)))


def _with_everything(name: str, rows: int) -> Simulation:
    """Any built-in model with noise, a schedule, a map and delayed links. Times are scaled to its own step."""
    model_class = MODELS[name]
    defaults = model_class.defaults
    dt = model_class.dt
    mapped, scheduled = [key for key, value in defaults.items() if value and key != model_class.input][:2]

    # Couple the nodes of a model that leaves them uncoupled by default.
    values: dict[str, Value] = {key: 0.3 for key in ("R", "K") if defaults.get(key) == 0}
    values[mapped] = Scatter(defaults[mapped], abs(defaults[mapped]) / 100)
    model = model_class(None, patches=(), **values)

    sheet = hexagonal(rows, 16, spacing=40, speed=15 / dt, long_range=LongRange(0.005))
    usual = defaults[scheduled]
    inputs: list[Input] = [
        WhiteNoise(0.1),
        UniformNoise(0.1, every=3 * dt, on=model.variables[0], where=[1, 100]),
        Sine(scheduled, where=sheet.disk((80, 0), 90), base=usual, amplitude=usual / 100, frequency=0.03 / dt),
    ]
    return Simulation(model, sheet, inputs, initial="random")


def _last_means(network: Network, points: int, options: RunOptions) -> np.ndarray:
    """The mean output at the end of each point of a sweep over the coupling."""
    couplings = np.linspace(1, 30, points)
    keep = {"last": lambda run: run.mean_output[-1]}
    result = sweep(_random_start(network), 0.01, R=couplings, keep=keep, record={"variables": []}, **options)
    return result["last"].values


def _response_lengths(options: RunOptions) -> np.ndarray:
    simulation = Simulation(JansenRit(), chain(7), [Pulse(to=300, duration=0.1)], tolerance=0.05)
    return sweep(simulation, 0.9, R=[5, 60], **options).response_length.values
