"""The rest state: the equilibrium on the lower branch, if there is one and it is stable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lattice.backends._choice import Compute, stepper_class
from lattice.backends._program import RELAX, program_for
from lattice.backends._stepper import Chunk, Job
from lattice.engine import _coefficients as coefficients
from lattice.engine._linear import Derivatives
from lattice.engine._setup import Setup, Values
from lattice.engine._stability import are_stable
from lattice.networks._network import Network
from lattice.networks._sheets import chain

_CONVERGED = 1e-13  # the mean size of a Newton step, relative to the variables' ranges
_LONE_SWEEPS, _LINKED_SWEEPS = 200, 20_000
_CAUTIOUS_STEP = 25  # of the model's usual steps
_CAUTIOUS_SHARE = 0.25
_ONE_NODE = chain(1)


def rest_states(setups: Sequence[Setup], compute: Compute) -> list[np.ndarray | None]:
    """Each cell's rest state as [variable, node], or None. The cells share a `batch_key`."""
    compute = replace(compute, precision="float64")
    values = [setup.undisturbed_values for setup in setups]
    keys = [tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in cell.values()) for cell in values]
    distinct = list({key: cell for cell, key in enumerate(keys)}.values())

    states, found = _equilibria(setups[0], [values[cell] for cell in distinct], compute)
    candidates = np.flatnonzero(found)
    rests: dict[object, np.ndarray] = {}
    if candidates.size:
        cells = [distinct[k] for k in candidates]
        states = states if found.all() else states[candidates]
        stable = are_stable([setups[cell] for cell in cells], states, compute)
        rests = {keys[cell]: state for cell, state, holds in zip(cells, states, stable, strict=True) if holds}
    return [rests.get(key) for key in keys]


def equilibrium(setup: Setup, compute: Compute) -> np.ndarray | None:
    """The lower equilibrium, stable or not."""
    states, found = _equilibria(setup, [setup.undisturbed_values], replace(compute, precision="float64"))
    return states[0] if found[0] else None


def _equilibria(setup: Setup, values: list[Values], compute: Compute) -> tuple[np.ndarray, np.ndarray]:
    parameters = coefficients.stacked(values)
    states, found = _climb(setup, parameters, compute, cautious=False)
    again = np.flatnonzero(~found)
    if again.size:
        own = {name: values[again] for name, values in parameters.items()}
        states[again], found[again] = _climb(setup, own, compute, cautious=True)

    derivatives = Derivatives(setup.model)
    if derivatives.count("spike_threshold"):
        point = derivatives.point(parameters, states.swapaxes(0, 1))
        found &= (derivatives("output", point) < derivatives("spike_threshold", point)).all(axis=(1, 2))
    return states, found


def _climb(setup: Setup, parameters: Values, compute: Compute, cautious: bool) -> tuple[np.ndarray, np.ndarray]:
    """First each node by itself from zero, then with the links: excitation then approaches rest from below.

    A cautious node first follows its own dynamics for a while, and once linked takes only a share of each step, since
    strong inhibition overshoots otherwise.
    """
    model, network = setup.model, setup.network
    found = np.ones(len(parameters["p__spike_threshold"]), bool)
    constants = {f"p__span{k}": span for k, span in enumerate(model._spans())} | {"p__infinity": np.inf}
    alone = parameters | constants | {"p__in_strength": 0.0, "p__relaxation": 1.0, "p__inertia": np.float64(0)}
    lone = _Relaxation(setup, network if _maps(alone) else _ONE_NODE, False, compute)
    states = np.reshape([np.clip(0.0, *model._range(name)) for name in model.variables], (1, -1, 1))
    if cautious:
        states, _ = lone.run(alone | {"p__inertia": 1 / (_CAUTIOUS_STEP * model.dt)}, states, found, _LONE_SWEEPS)
    states, found = lone.run(alone, states, found, _LONE_SWEEPS)
    if not network.weights.nnz:
        return np.broadcast_to(states, (len(found), len(model.variables), len(network))).copy(), found
    linked = parameters | constants | {"p__relaxation": _CAUTIOUS_SHARE if cautious else 1.0}
    return _Relaxation(setup, network, True, compute).run(linked, states, found, _LINKED_SWEEPS)


def _maps(parameters: Values) -> tuple[str, ...]:
    return tuple(sorted(name[2:] for name, value in parameters.items() if np.ndim(value) and value.shape[1] > 1))


@dataclass(frozen=True)
class _Relaxation:
    setup: Setup
    network: Network
    coupled: bool
    compute: Compute

    def run(
        self, parameters: Values, start: np.ndarray, hopeful: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states after at most about `most` sweeps, and whether each has converged."""
        recipe = replace(self.setup.recipe, method=RELAX, schedules=(), noises=(), link_delays=False)
        program = program_for(replace(recipe, mapped=_maps(parameters), coupled=self.coupled))
        job = Job.plain(program, self.network, len(hopeful), self.compute.dtype, self.compute.cores)
        stepper = stepper_class(self.compute.chosen)(job)
        coefficients.load(stepper, parameters)
        stepper.write(0, start)

        found, sizes = np.zeros(job.cells, bool), np.full(job.cells, np.inf)
        running, done = np.flatnonzero(hopeful), 0
        while running.size and done < most:
            sweeps = 8 + done // 4
            latest = stepper.advance(Chunk.plain(job, running, sweeps))[:, -1]
            # Rounding sets a floor. Below it the steps stop shrinking, and that is as good as it gets.
            stalled = (latest >= sizes[running]) & (latest < 1000 * _CONVERGED)
            found[running], sizes[running], done = (latest < _CONVERGED) | stalled, latest, done + sweeps
            # Steps that stay long go round in circles.
            running = running[(latest < (np.inf if done < 2 * _LONE_SWEEPS else 1e-3)) & ~found[running]]
        return stepper.read(0, program.variables), found
