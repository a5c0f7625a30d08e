"""Looks for equilibria, in ever more costly ways."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lattice.backends._choice import Compute
from lattice.backends._stepper import effort_of
from lattice.engine.linear._derivatives import Arguments, Derivatives
from lattice.engine.points._points import Points, Values, picked, unlinked
from lattice.engine.rest._relaxation import Reached, Relaxation
from lattice.models.language._symbols import IN_STRENGTH

_STARTS = 16  # of a lone node. More would miss fewer equilibria, at a cost to every point that has none.
_WIDTHS = (1, 1, 1, 3, 3, 10, 100)  # of the boxes that starts are drawn from, in ranges, since a model may state none
_MOST_CANDIDATES = 4  # of a lone node's equilibria; each costs a relaxation of the whole network
_DISTINCT = 1e-6  # of a variable's range; nearer equilibria are the same one, reached twice

# For implicit steps of the whole network. Their moves are relative to the variables' ranges.
_MOST_UNKNOWNS = 20_000  # past this, the sparse factorisation takes too long
_MOST_ITERATIONS = 60
_MOST_DOUBLINGS = 36  # of the model's usual step, which is a Newton step by then
_FLOWING_ITERATIONS = 30  # up to here, a small move may only mean a short step
_LONGEST_MOVE = 0.3
_LAST_MOVE = 1e-11

# In node-steps. They are counted and not timed, so that a verdict does not depend on the machine.
_EFFORT_OF_AN_ENTRY = 20  # of the factors, with the making of the matrix
_OPERATIONS_A_NODE_STEP = 30  # of the factorisation, which takes about entries**2 / (2 * unknowns) of them
_EFFORT_OF_A_TRIAL_STEP = 400  # beside that of its nodes: a trial of stability looks at them every few steps
_ALWAYS_AFFORDED = 6_000_000  # some hundredths of a second, in which a small network is searched in full


class _Start(NamedTuple):
    points: np.ndarray
    states: np.ndarray
    flows_first: bool


class Search:
    """The search for equilibria of some points. Where an argument is called `points`, it has numbers among those."""

    def __init__(self, points: Points, compute: Compute, steps: float = math.inf) -> None:
        self.has_given_up = False
        self._most_effort = max(_ALWAYS_AFFORDED, steps * effort_of(points.base.network))
        self._effort_of_trials = np.zeros(len(points))
        self._points = points
        self._setup = points.base
        self._compute = compute
        self._derivatives = Derivatives(points.base)
        self._spans = points.base.definition.spans[:, None]

    def from_below(self) -> tuple[Reached, np.ndarray]:
        """The end of the climb from zero, and the points in which it shows that there is no lower equilibrium.

        If links only ever excite, the climb stays below every equilibrium, so past a fold there is no lower one left.
        """
        count = len(self._points)
        relaxation = Relaxation(self._points, self._points.undisturbed_values, count, self._compute)
        reached = relaxation.climb_linked(relaxation.climb_alone(cautious=False), cautious=False)
        branch_ends = np.zeros(count, bool)

        failed = np.flatnonzero(~reached.converged)
        if failed.size:
            relaxation = self._relaxation(failed)
            alone = relaxation.climb_alone(cautious=True)
            linked = relaxation.climb_linked(alone, cautious=True)
            reached.states[failed] = linked.states
            reached.converged[failed] = linked.converged
            reached.folded[failed] = linked.folded
            only_excite = self._only_excite(self._values(failed), alone.states)
            branch_ends[failed] = linked.folded & alone.converged & only_excite
        return reached, branch_ends

    def elsewhere(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields points and equilibria of theirs, the likeliest first. Clearing `wanted[point]` ends its search."""
        unanswered = wanted.copy()
        for start in self._starts(wanted):
            reached = self._relaxation(start.points).settle(start.states, start.flows_first)
            answered = start.points[reached.converged]
            unanswered[answered] = False
            yield answered, reached.states[reached.converged]

        unknowns = len(self._setup.network) * len(self._spans)
        if not self._setup.is_coupled or unknowns > _MOST_UNKNOWNS:
            return
        for point in np.flatnonzero(wanted & unanswered).tolist():
            for guess in self._guesses() or [self._middle()]:
                if not wanted[point]:
                    break
                state = self._solve_whole_network(point, guess)
                if state is not None:
                    yield np.array([point]), state[None]

    def count_steps(self, points: np.ndarray, steps: np.ndarray) -> None:
        """Note what it has cost to try an equilibrium's stability."""
        self._effort_of_trials[points] += steps * (effort_of(self._setup.network) + _EFFORT_OF_A_TRIAL_STEP)

    def can_go_on(self, points: np.ndarray) -> np.ndarray:
        """Whether a further equilibrium can be tried. Neutral ones come in lines, and each takes a whole trial."""
        is_affordable = self._effort_of_trials[points] <= self._most_effort
        self.has_given_up |= not is_affordable.all()
        return is_affordable

    def are_low(self, points: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Whether every node's output is under the model's threshold, if it has one."""
        if not self._derivatives.count("spike_threshold"):
            return np.ones(len(points), bool)
        where = self._arguments_for_the_output(points, states)
        is_under = self._derivatives("output", where) < self._derivatives("spike_threshold", where)
        return np.asarray(is_under.all(axis=(1, 2)))

    def mean_outputs(self, points: np.ndarray, states: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._derivatives("output", self._arguments_for_the_output(points, states)).mean(axis=(1, 2))

    def may_have_lower(self, points: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Without a threshold, whether these lie in the upper half of the range that the model gives its output.

        A potential in mV has its zero, from which the climb begins, nearer to a depolarised state than to rest.
        """
        definition = self._setup.definition
        if self._derivatives.count("spike_threshold") or "output" not in definition.ranges or not len(points):
            return np.zeros(len(points), bool)
        return self.mean_outputs(points, states) > definition.middle_output

    def _arguments_for_the_output(self, points: np.ndarray, states: np.ndarray) -> Arguments:
        if self._setup.definition.equations.is_local("output"):
            return self._derivatives.at(self._values(points), states.swapaxes(0, 1))
        return self._derivatives.steady(self._values(points), states.swapaxes(0, 1), self._setup.wirings)

    def _starts(self, wanted: np.ndarray) -> Iterator[_Start]:
        """The user's guesses, then the equilibria of a typical node by itself, and last the middle of the ranges."""
        for guess in self._guesses():
            for flows_first in (False, True):
                if wanted.any():
                    yield _Start(np.flatnonzero(wanted), guess[None], flows_first)
        if not wanted.any():
            return

        points = np.flatnonzero(wanted)
        for states in self._lone_equilibria(points):
            usable = wanted[points] & np.isfinite(states).all(axis=(1, 2))
            if usable.any():
                yield _Start(points[usable], states[usable], flows_first=False)
        if wanted.any() and self._setup.is_coupled:
            yield _Start(np.flatnonzero(wanted), self._middle()[None], flows_first=True)

    def _guesses(self) -> list[np.ndarray]:
        """The initial values that the simulation or the model states."""
        setup = self._setup
        initials = [setup.initial]
        if setup.model.initial is not setup.initial:
            initials.append(setup.model.initial)
        guesses = []
        for initial in initials:
            if isinstance(initial, Mapping) and initial.keys() <= set(setup.model.variables):
                guesses.append(replace(setup, initial=initial, like=setup).given_state(0))
        return guesses

    def _scattered(self) -> np.ndarray:
        """[variable, start]: the middle of the ranges, their corners, and places in and around them."""
        lows = np.array([self._setup.definition.range(name)[0] for name in self._setup.model.variables])[:, None]
        offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (len(lows), _STARTS)) * np.resize(_WIDTHS, _STARTS)
        offsets[:, :3] = 0.01, -0.49, 0.49  # a little off, since round values are often singular
        return lows + (0.5 + offsets) * self._spans

    def _middle(self) -> np.ndarray:
        return self._scattered()[:, :1]

    def _lone_equilibria(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """[point, variable, 1], NaN where there are no more. Lower outputs come first, but saddles come last."""
        typical = {name: np.median(values, axis=1, keepdims=True) for name, values in self._values(points).items()}
        ends = Relaxation(self._points, typical, len(points), self._compute).explore(self._scattered())

        where = self._derivatives.at(unlinked(typical), ends.swapaxes(0, 1))
        with np.errstate(all="ignore"):
            is_saddle = ~(np.linalg.det(-np.nan_to_num(self._derivatives.lone_jacobian(where))) > 0)
        outputs = self._derivatives("output", where)[..., 0]
        ends = np.take_along_axis(ends, np.lexsort((outputs, is_saddle))[:, None], axis=2)

        for _ in range(_MOST_CANDIDATES):
            first_left = np.isfinite(ends[:, :1]).argmax(axis=2)
            candidate = np.take_along_axis(ends, first_left[..., None], axis=2)
            yield candidate
            is_same = (abs(ends - candidate) < _DISTINCT * (self._spans + abs(candidate))).all(axis=1, keepdims=True)
            ends = np.where(is_same, np.nan, ends)

    def _solve_whole_network(self, point: int, start: np.ndarray) -> np.ndarray | None:
        """Ever longer implicit steps of all nodes at once, for links too strong to take node by node."""
        from scipy.sparse.linalg import splu

        wirings = self._setup.wirings
        parameters = {name: values[0] for name, values in self._values(np.array([point])).items()}
        state = np.broadcast_to(start, (len(self._spans), len(self._setup.network)))
        effort = 0.0
        entries = state.size + sum(links.stored.nnz for wiring in wirings for links in wiring.sets)  # at the least
        for iteration in range(_MOST_ITERATIONS):
            if effort + _effort_of_factors(entries, state.size) > self._most_effort:
                self.has_given_up = True
                return None
            where = self._derivatives.steady(parameters, state, wirings)
            step = self._setup.model.dt * 2.0 ** min(iteration + 2, _MOST_DOUBLINGS)
            matrix = sparse.eye_array(state.size) / step - self._derivatives.jacobian(where, wirings)
            try:
                factors = splu(sparse.csc_array(matrix))
            except RuntimeError:  # singular
                return None
            entries = factors.nnz
            effort += _effort_of_factors(entries, state.size)
            slopes = self._derivatives("slopes", where).ravel()
            move = factors.solve(slopes).reshape(state.shape[::-1]).T

            size = abs(move / np.hypot(self._spans, state)).max()
            if not np.isfinite(size):
                return None
            if iteration > _FLOWING_ITERATIONS and size < _LAST_MOVE:
                return state + move
            state = state + move * _LONGEST_MOVE / max(size, _LONGEST_MOVE)
        return None

    def _only_excite(self, parameters: Values, states: np.ndarray) -> np.ndarray:
        """Whether each layer carries one signal, which is positive and grows with what a lone node receives."""
        derivatives = self._derivatives
        if not self._links_may_only_excite(parameters):
            return np.zeros(len(states), bool)

        of_first_node = {name: values[:, :1] for name, values in parameters.items()}
        where = derivatives.at(of_first_node, states[..., :1].swapaxes(0, 1))
        with np.errstate(all="ignore"):
            inverse = np.linalg.pinv(-np.nan_to_num(derivatives.lone_jacobian(where), posinf=0, neginf=0))
            gains = derivatives("signals_by_state", where) @ inverse @ derivatives("slopes_by_sums", where)
        gains = gains.reshape(len(states), -1)
        signals = derivatives("signals", where).reshape(len(states), -1)
        return (gains >= 0).all(axis=1) & gains.any(axis=1) & (signals >= 0).all(axis=1)

    def _links_may_only_excite(self, parameters: Values) -> bool:
        routes = self._derivatives.routes
        has_one_signal_a_layer = 0 < len(routes) == len(set(routes))
        if not (self._setup.is_coupled and has_one_signal_a_layer and self._derivatives.count("spike_threshold")):
            return False
        takes_differences = any(name.startswith(IN_STRENGTH) for name in parameters)
        return not takes_differences and not any(self._setup.wirings[route].has_inhibition for route in routes)

    def _relaxation(self, points: np.ndarray) -> Relaxation:
        return Relaxation(self._points, self._values(points), len(points), self._compute)

    def _values(self, points: np.ndarray) -> Values:
        return picked(self._points.undisturbed_values, points)


def _effort_of_factors(entries: int, unknowns: int) -> float:
    """It is asked before each factorisation too, since a single one can take minutes and cannot be interrupted."""
    operations = entries**2 / (2 * unknowns)
    return _EFFORT_OF_AN_ENTRY * entries + operations / _OPERATIONS_A_NODE_STEP
