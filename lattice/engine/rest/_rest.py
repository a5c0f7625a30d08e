"""The rest state: a stable equilibrium under the threshold for a spike, on the lower branch if there are several."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from lattice._errors import warn
from lattice.backends._choice import Compute
from lattice.engine.points._points import Points, distinct
from lattice.engine.points._setup import Setup
from lattice.engine.points._variation import OF_THE_TISSUE
from lattice.engine.rest._equilibria import Search
from lattice.engine.rest._stability import are_stable

HELP_THE_SEARCH = "Give `initial` values near it, or give the model `ranges` that include it"

_SAME_STATE = 1e-7  # of each variable's range; far more than the error of a converged search


class Verdict(IntEnum):
    """What the search has shown. A later one says more."""

    NOT_FOUND = 0
    DRIFTS = 1
    BRANCH_ENDS = 2
    HIGH = 3
    UNSTABLE = 4
    REST = 5

    @property
    def explanation(self) -> str:
        """Why there is no rest state."""
        if self is Verdict.NOT_FOUND:
            return f"the search for a rest state failed, though there may be one. {HELP_THE_SEARCH}"
        reasons = {
            Verdict.DRIFTS: "a variable's rate of change does not depend on the state",
            Verdict.BRANCH_ENDS: "the lower branch of equilibria has ended in a fold",
            Verdict.HIGH: "each equilibrium that was found lies above spike_threshold",
            Verdict.UNSTABLE: "no equilibrium that was found is stable",
        }
        return f"there is no stable rest state with these parameters: {reasons[self]}"


@dataclass(frozen=True)
class Rests:
    """The rest states of some points."""

    states: np.ndarray  # [point, variable, node]; meaningless where there is no rest
    verdicts: np.ndarray

    @property
    def exist(self) -> np.ndarray:
        return self.verdicts == Verdict.REST

    def pick(self, points: np.ndarray) -> "Rests":
        return Rests(self.states[points], self.verdicts[points])


def find_rests(points: Points, compute: Compute, trusting: bool = False, steps: float = math.inf) -> Rests:
    """Search once for each distinct tissue among the points.

    If `trusting`, the end of the climb from zero counts as stable untried, which saves a run for each point.
    The costliest part of the search gives up once it has cost as much as so many `steps`.
    """
    compute = replace(compute, precision="float64")
    tissue_columns = [column for path, column in points.columns.items() if path[0] in (*OF_THE_TISSUE, "schedule")]
    examples, rows = distinct(tissue_columns)
    if len(examples) == len(points):
        return _search_each(points, compute, trusting, steps)
    rests = _search_each(points.pick(examples), compute, trusting, steps)
    return rests.pick(np.broadcast_to(rows, len(points)))


def any_equilibrium(setup: Setup, compute: Compute) -> np.ndarray | None:
    """The rest state, or else the equilibrium with the lowest output that turns up, stable or not."""
    points = Points(setup)
    rests = find_rests(points, compute)
    if rests.exist[0]:
        return rests.states[0]

    search = Search(points, compute)
    climbed, _ = search.from_below()
    candidates = [climbed.states[0]] if climbed.converged[0] else []
    candidates += [states[0] for _, states in search.elsewhere(np.array([True])) if len(states)]
    return min(candidates, key=lambda state: search.mean_outputs(np.array([0]), state[None])[0], default=None)


def _search_each(points: Points, compute: Compute, trusting: bool, steps: float) -> Rests:
    definition = points.base.definition
    equations = definition.equations
    unbounded_slopes = [slope for name, slope in equations.slopes.items() if name not in equations.bounds]
    if any(equations.is_constant(slope.uses) for slope in unbounded_slopes):
        nothing = np.broadcast_to(np.nan, (len(points), len(equations.variables), len(points.base.network)))
        return Rests(nothing, np.full(len(points), Verdict.DRIFTS))

    search = Search(points, compute, steps)
    climbed, branch_ends = search.from_below()
    rests = Rests(climbed.states, np.where(branch_ends, Verdict.BRANCH_ENDS, Verdict.NOT_FOUND))

    def verdicts_on(chosen: np.ndarray, states: np.ndarray, is_trusted: bool = False) -> np.ndarray:
        are_low = search.are_low(chosen, states)
        if is_trusted:
            return np.where(are_low, Verdict.REST, Verdict.HIGH)
        verdicts = np.where(are_low, Verdict.UNSTABLE, Verdict.HIGH)
        low = np.flatnonzero(are_low)
        if low.size:
            stable, steps_taken = are_stable(points.pick(chosen[low]), _rows(states, low), compute)
            verdicts[low[stable]] = Verdict.REST
            search.count_steps(chosen[low], steps_taken)
        return verdicts

    converged = np.flatnonzero(climbed.converged)
    rests.verdicts[converged] = verdicts_on(converged, _rows(rests.states, converged), trusting)

    def are_unsettled() -> np.ndarray:
        unsettled = ~rests.exist
        resting = np.flatnonzero(rests.exist)
        unsettled[resting] = search.may_have_lower(resting, _rows(rests.states, resting))
        return unsettled

    wanted = are_unsettled() & ~branch_ends
    for chosen, states in search.elsewhere(wanted):
        with np.errstate(all="ignore"):
            is_same = (abs(states - rests.states[chosen]) < _SAME_STATE * definition.spans[:, None]).all(axis=(1, 2))
        is_new = ~is_same | (rests.verdicts[chosen] == Verdict.NOT_FOUND)
        is_tried = is_new.copy()
        is_tried[is_new] = search.can_go_on(chosen[is_new])
        wanted[chosen[is_new & ~is_tried]] = False
        chosen = chosen[is_tried]
        states = states[is_tried]

        verdicts = verdicts_on(chosen, states)
        is_better = verdicts >= rests.verdicts[chosen]
        if rests.exist[chosen].any():
            is_lower = search.mean_outputs(chosen, states) < search.mean_outputs(chosen, rests.states[chosen])
            is_better &= is_lower | ~rests.exist[chosen]
        rests.verdicts[chosen[is_better]] = verdicts[is_better]
        rests.states[chosen[is_better]] = states[is_better]
        wanted &= are_unsettled()
    if search.has_given_up:
        remedy = 'With initial="rest" or simulation.rest_state() it goes on; with response=False there is none'
        warn(f"the search for rest gave up, as it had cost as much as the run. {remedy}")
    return rests


def _rows(states: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """states[chosen] for rising numbers, without a copy if that is all of them."""
    return states if len(chosen) == len(states) else states[chosen]
