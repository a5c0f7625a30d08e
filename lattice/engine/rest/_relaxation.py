"""Moves states towards equilibria with the programs of `generator._relax`, on any back end.

In a *sweep*, each node takes a Newton step for its own variables, given what its neighbours send. To *climb* is to do
so from zero in short steps, which ends on the lower branch. To *flow* is to follow the dynamics with implicit steps.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice.backends._choice import Compute
from lattice.backends._stepper import Chunk, Job, Stepper
from lattice.engine import _coefficients as coefficients
from lattice.engine.points._points import Points, Values, maps_in, unlinked
from lattice.networks._network import Network
from lattice.networks.builders._graph import graph
from lattice.networks.builders._sheets import chain
from lattice.program import _names as names
from lattice.program._library import program_for
from lattice.program._program import FLOW, RELAX

# The mean size of a Newton step, relative to the variables' ranges.
_CONVERGED = 1e-13  # a few hundred roundings
_STALLED = 1000 * _CONVERGED  # good enough, if the steps have stopped shrinking
_NEARLY_CONVERGED = 1e4 * _CONVERGED  # good enough for a start
_CIRCLING = 1e-3  # steps that are still this long after many sweeps go round in circles

# The most sweeps. Newton's method is quick within a node, but what passes over links converges only linearly.
_LONE_SWEEPS = 200
_LINKED_SWEEPS = 20_000
_SWEEPS_AT_A_TIME = 8  # before the first look, and for each length of step in a flow
_EFFORT_OF_A_SWEEP = 2  # in steps

# Implicit steps, as multiples of the model's usual step.
_CAUTIOUS_STEP = 25
_FLOW_STEPS = 4.0 ** np.arange(1, 10)
_ENDLESS_STEP = 1e9  # all but a Newton step, and defined even where the Jacobian is singular

# How much of its step a node takes where its neighbours move too, and would overshoot together.
_CAUTIOUS_SHARE = 0.25
_LINKED_SHARE = 0.5

# The longest steps are shares of the variables' ranges. Those of a climb cannot leap over a fold to the upper branch.
_CLIMBING = {names.LONGEST_STEP: 0.02, names.MINDS_FOLDS: 1, names.PAST_FOLD: 1}
_ROAMING = {names.LONGEST_STEP: 0.15, names.MINDS_FOLDS: 0, names.PAST_FOLD: -1}

_ONE_NODE = chain(1)


class _Way(NamedTuple):
    """One way to explore from a start."""

    flows_first: bool
    past_fold: float  # 1 follows Newton's step past a fold, and so finds saddles; -1 turns it round
    most_sweeps: int


_WAYS = (_Way(True, -1.0, 40), _Way(False, -1.0, 100), _Way(False, 1.0, 100))


class Reached(NamedTuple):
    """Where some points have ended."""

    states: np.ndarray  # [point, variable, node]
    converged: np.ndarray
    folded: np.ndarray  # some node ran past the end of its branch


class Relaxation:
    """For `count` points of the same model and network as `like`, which have these undisturbed `values`."""

    def __init__(self, like: Points, values: Values, count: int, compute: Compute) -> None:
        definition = like.base.definition
        self._recipe = replace(like.recipe, coupled=like.base.is_coupled, triggers=())
        self._network = like.base.network
        self._count = count
        self._compute = replace(compute, precision="float64")
        self._usual_step = like.base.model.dt
        self._quiet_state = definition.quiet_state[None, :, None]

        spans = {names.span(k): span for k, span in enumerate(definition.spans)}
        common = _with(values, spans | {names.INFINITY: np.inf, names.SHARE: 1, names.INERTIA: 0})
        self._climbing = _with(common, _CLIMBING)
        self._roaming = _with(common, _ROAMING)

    def climb_alone(self, cautious: bool) -> Reached:
        """Each node by itself, from zero. A cautious one first follows its own dynamics for a while."""
        values = unlinked(self._climbing)
        network = self._network if maps_in(values) else _ONE_NODE
        states = self._quiet_state
        if cautious:
            slowed = self._with_step(values, _CAUTIOUS_STEP)
            states = _converge(self._stepper(FLOW, network, False, slowed, states), _LONE_SWEEPS).states
        return _converge(self._stepper(FLOW, network, False, values, states), _LONE_SWEEPS)

    def climb_linked(self, alone: Reached, cautious: bool) -> Reached:
        """With the links, excitation approaches rest from below. Strong inhibition overshoots unless it is cautious."""
        if not self._recipe.coupled:
            shape = (*alone.states.shape[:2], len(self._network))
            return alone._replace(states=np.broadcast_to(alone.states, shape).copy())
        values = _with(self._climbing, {names.SHARE: _CAUTIOUS_SHARE if cautious else 1})
        stepper = self._stepper(RELAX, self._network, True, values, alone.states)
        return _converge(stepper, _LINKED_SWEEPS, only=alone.converged)

    def settle(self, start: np.ndarray, flows_first: bool) -> Reached:
        """The whole network from `start`, round any folds."""
        coupled = self._recipe.coupled
        values = _with(self._roaming, {names.SHARE: _LINKED_SHARE if coupled else 1})
        stepper = self._stepper(FLOW, self._network, coupled, values, start)
        return self._roam(stepper, values, flows_first, _LINKED_SWEEPS if coupled else _LONE_SWEEPS)

    def explore(self, starts: np.ndarray) -> np.ndarray:
        """[point, variable, k]: where a lone node ends from each of starts[variable, k], in each way, or NaN."""
        values = unlinked(self._roaming)
        count = starts.shape[1]
        lone_nodes = graph(np.zeros((count, count)))
        ends = []
        for way in _WAYS:
            stepper = self._stepper(FLOW, lone_nodes, False, values, starts[None])
            turned = _with(values, {names.PAST_FOLD: way.past_fold})
            reached = self._roam(stepper, turned, way.flows_first, way.most_sweeps)
            last_steps = stepper.read(stepper.job.program.output_row, 1)
            ends.append(np.where(last_steps < _NEARLY_CONVERGED, reached.states, np.nan))
        return np.concatenate(ends, axis=2)

    def _roam(self, stepper: Stepper, values: Values, flows_first: bool, most_sweeps: int) -> Reached:
        """Newton's method, perhaps after following the dynamics with ever longer implicit steps."""
        if flows_first:
            for length in _FLOW_STEPS:
                coefficients.load(stepper, self._with_step(values, length))
                _sweep(stepper, stepper.arrange(np.arange(self._count)), _SWEEPS_AT_A_TIME)
        coefficients.load(stepper, self._with_step(values, _ENDLESS_STEP))
        return _converge(stepper, most_sweeps)

    def _with_step(self, values: Values, length: float) -> Values:
        return _with(values, {names.INERTIA: 1 / (length * self._usual_step)})

    def _stepper(self, method: str, network: Network, coupled: bool, values: Values, start: np.ndarray) -> Stepper:
        recipe = replace(
            self._recipe,
            method=method,
            mapped=tuple(sorted(maps_in(values))),
            coupled=coupled,
            schedules=(),
            noises=(),
            delayed_layers=(),
        )
        program = program_for(recipe)
        compute = self._compute
        scales = np.ones(program.variables)
        job = Job(program, network, self._count, compute.dtype, compute.cores, scales, budget=compute.budget)
        stepper = compute.stepper(job)
        coefficients.load(stepper, values)
        stepper.write(0, start)
        return stepper


def _with(values: Values, numbers: Mapping[str, float]) -> Values:
    return values | {name: np.full((1, 1), float(number)) for name, number in numbers.items()}


def _converge(stepper: Stepper, most_sweeps: int, only: np.ndarray | None = None) -> Reached:
    """Sweep all points, or `only` those of a mask, until they stand still or have had about `most_sweeps`."""
    count = stepper.job.points
    converged = np.zeros(count, bool)
    sizes = np.zeros(count)
    running = np.arange(count) if only is None else np.flatnonzero(only)
    done = 0
    while running.size and done < most_sweeps:
        sweeps = _SWEEPS_AT_A_TIME + done // 4
        running = stepper.arrange(running)
        latest = _sweep(stepper, running, sweeps)

        # Rounding sets a floor. Below it the steps stop shrinking, and that is as good as it gets.
        has_stalled = (latest >= sizes[running]) & (latest < _STALLED) & (done > 0)
        converged[running] = (latest < _CONVERGED) | has_stalled
        sizes[running] = latest
        done += sweeps

        hopeless_from = np.inf if done < 2 * _LONE_SWEEPS else _CIRCLING
        running = running[(latest < hopeless_from) & ~converged[running]]
    states = stepper.read(0, stepper.job.program.variables)
    return Reached(states, converged, folded=np.isposinf(sizes))


def _sweep(stepper: Stepper, points: np.ndarray, sweeps: int) -> np.ndarray:
    """Sweep so many times. Returns the mean size of each point's last step."""
    longest = stepper.longest_chunk(_EFFORT_OF_A_SWEEP * len(points) * stepper.job.effort)
    for done in range(0, sweeps, longest):
        chunk = Chunk.plain(stepper.job, points, min(longest, sweeps - done))
        sizes = stepper.advance(chunk).latest
    return sizes
