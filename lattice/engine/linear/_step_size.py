"""Whether `dt` suits the model: the scheme must be stable, and no delay within a node may be under a step."""

import math
from dataclasses import replace

import numpy as np

from lattice._errors import InputError, warn
from lattice.engine.linear._bounds import check_bounds
from lattice.engine.linear._delays import delays_of, link_delays
from lattice.engine.linear._derivatives import Arguments, Derivatives
from lattice.engine.points._points import Points, maps_in
from lattice.engine.points._setup import Setup
from lattice.models.language._symbols import IN_STRENGTH, in_strength, parameters_in
from lattice.program import _names as names
from lattice.program._evaluate import evaluate
from lattice.program._library import program_for

# Each of these is a rate times the step.
STABLE_UP_TO = {"rk4": 2.83, "heun": 2.0, "euler": 2.0}  # past this, no decay and no oscillation is stable
_ALL_STABLE_UP_TO = {"rk4": 2.6, "heun": 0.16, "euler": 0.3}  # up to this, every one is
_NEVER_STABLE = 3  # with any scheme

_ORDERS = {"rk4": 4, "heun": 2, "euler": 1}
# In a step. With none allowed, only RK4 could follow an undamped oscillation. Euler's method makes every one grow, and
# is used on such models all the same, so it is refused only where that is gross, and is warned of before.
_HARMLESS_GROWTH = {"rk4": 1e-4, "heun": 1e-4, "euler": 0.05}
_NOTICEABLE_GROWTH = 1e-6
_BISECTIONS = 30  # nine digits of the largest step
_COARSE = 5  # a step is coarse if it is so many times the model's own, and within this factor of the limit
_UNGUARDED_SHARE = 0.8  # of the limit. The bound on the rates is an estimate, so it is given a margin.
_UNBOUNDED = 1e30  # stands for infinity in that bound, where 0 * infinity would be NaN
_ONE_STEP = 1 - 1e-9  # allowing for rounding


def check_step(setup: Setup) -> None:
    """Refuse a step with which the scheme is unstable, and warn of one that is merely coarse."""
    points = Points(setup)
    dt = setup.dt
    usual = setup.model.dt
    if not are_resolved(points, dt)[0]:
        raise _unstable_step_error(points)
    if dt > _COARSE * usual and not are_resolved(points, _COARSE * dt)[0]:
        warn(f"dt = {dt:g} s is coarse for this model; {usual:g} s suits it")

    if setup.method == "euler":
        _check_euler_growth(points)

    short_links = sum(np.count_nonzero(delays < _ONE_STEP) for delays in link_delays(setup).values())
    if short_links:
        problem = f"{short_links:,} link(s) have a delay under one step"
        warn(f"{problem}; their signal is extrapolated from the last step")


def bears_on_the_step(setup: Setup, changed: set[str]) -> bool:
    """Whether `check_step` may judge otherwise once these have changed. An input that is only added cannot make it."""
    if not changed <= setup.parameters.keys():
        return True
    derivatives = Derivatives(setup)
    return bool(changed & (derivatives.parameters_of("slopes_by_state") | derivatives.parameters_of("memories")))


def check_delays(points: Points) -> None:
    """Refuse a delay within a node that can be shorter than a step."""
    shortest = np.min(delays_of(points), initial=math.inf)
    dt = points.base.dt
    if not shortest > 0:
        remedy = "make it at least one step, or write the signal without delayed()"
        raise InputError(f"a delay is, or can become, {shortest:g} s, and must be positive; {remedy}", "model")
    if not shortest >= dt * _ONE_STEP:
        raise InputError(f"a delay of {shortest:g} s is under one step of {dt:g} s; lower dt", "run.dt")


def check_values(points: Points) -> None:
    """Refuse parameters with which not even the first step can be taken."""
    check_delays(points)
    check_bounds(points)
    program = program_for(replace(points.recipe, recorded=("output",)))
    lines = [*program.uniforms, *program.maps]
    scopes = [evaluate(lines, {}, values) for values in points.with_extremes_of_changes(points.fixed_values)]
    for name, formula in lines:
        if not all(np.isfinite(scope[name]).all() for scope in scopes):
            used = dict.fromkeys(parameter for parameter in parameters_in(formula) if parameter in points.parameters)
            raise InputError(f"the equations divide by zero or overflow with this value of {', '.join(used)}", "model")


def are_resolved(points: Points, dt: float) -> np.ndarray:
    """For each point, whether its scheme is stable with this step."""
    derivatives = Derivatives(points.base)
    method = points.base.method
    # No rate exceeds the largest of a matrix that has each entry at its greatest size.
    bounds = derivatives.greatest("slopes_by_state", _quiet_nodes(points, derivatives))
    if np.isfinite(bounds).all() and abs(np.linalg.eigvals(bounds)).max() * dt < _ALL_STABLE_UP_TO[method]:
        return np.ones(len(points), bool)
    return _is_stable(_fastest_rates(points), dt, method)


def largest_steps(points: Points, method: str) -> np.ndarray:
    """For each point, the largest step with which the method is stable."""
    rates = _fastest_rates(points)
    low = np.zeros(len(rates))
    high = _NEVER_STABLE / abs(rates).max(axis=1, initial=1e-300)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_stable = _is_stable(rates, middle[:, None], method)
        low = np.where(is_stable, middle, low)
        high = np.where(is_stable, high, middle)
    return low


def needs_guard(points: Points) -> bool:
    """Whether the step may be unstable in some state, so that the run has to watch for it."""
    base = points.base
    derivatives = Derivatives(base)
    changing = {*points.recipe.schedules, *(noise.target for noise in points.recipe.noises)}
    if base.table("stimulus"):
        changing |= points.driven
    if derivatives.parameters_of("jacobian_bounds") & changing:
        return True

    bounds = _jacobian_bounds(points, derivatives)
    with np.errstate(all="ignore"):
        off_diagonal = ~np.eye(len(bounds), dtype=bool)
        fastest_pair = np.sqrt(bounds * bounds.T)[off_diagonal].max(initial=0)
        fastest_rate = bounds.diagonal().max() + fastest_pair
        return not fastest_rate * base.dt < _UNGUARDED_SHARE * STABLE_UP_TO[base.method]


def _unstable_step_error(points: Points) -> InputError:
    setup = points.base
    limit = largest_steps(points, setup.method)[0]
    usual = setup.model.dt
    advice = f"{usual:g} suits it" if usual < limit / 2 else f"try {limit / 4:.1g}"
    where = " on this grid" if setup.definition.equations.uses("laplacian") and setup.is_coupled else ""
    problem = f"{setup.dt:g} s is too large for this model{where}: {setup.method} is stable only up to {limit:.3g} s"
    if not setup.definition.ranges.keys() >= set(setup.model.variables):
        advice += ". This was judged near 0; if the variables never lie there, give the model their `ranges`"
    return InputError(f"{problem}. Times are in seconds; {advice}", "run.dt")


def _check_euler_growth(points: Points) -> None:
    dt = points.base.dt
    rates = _quiet_rates(points)
    grows_falsely = (rates.real <= 0) & (abs(1 + rates * dt) > 1 + _NOTICEABLE_GROWTH)
    if grows_falsely.any():
        problem = f"with dt = {dt:g} s, Euler's method makes an oscillation grow that does not grow in the equations"
        warn(f'{problem}. Use a smaller dt, or the method "heun"')


def _jacobian_bounds(points: Points, derivatives: Derivatives) -> np.ndarray:
    """The greatest size of each entry of a node's Jacobian, in any state and in any of the points."""
    base = points.base
    variables = len(base.model.variables)
    bounds = np.zeros((variables, variables))
    for changed in points.with_extremes_of_changes(points.fixed_values):
        values = dict(changed)
        # A bound grows with the size of a parameter or of its inverse, so the two extremes of a map nearly cover it.
        for name in maps_in(changed):
            values[name] = np.column_stack([changed[name].min(axis=1), changed[name].max(axis=1)])
        values[names.UNBOUNDED] = np.array(_UNBOUNDED)
        for route, wiring in enumerate(base.wirings):
            values[names.of_route(names.LARGEST_INPUT, route)] = np.array(wiring.largest_input)
        where = derivatives.at(values, base.definition.quiet_state)
        bounds = np.maximum(bounds, derivatives.greatest("jacobian_bounds", where))
    return bounds


def _quiet_nodes(points: Points, derivatives: Derivatives) -> Arguments:
    """The quiet state on the nodes where each map is at its extremes, in the smoothest and in the roughest wave."""
    base = points.base
    values = dict(points.undisturbed_values)
    maps = [name for name in maps_in(values) if not name.startswith(IN_STRENGTH)]
    if maps:
        extremes = []
        for name in maps:
            extremes += [values[name].argmin(axis=1), values[name].argmax(axis=1)]
        nodes = np.column_stack(np.broadcast_arrays(*extremes))
        values |= {name: np.take_along_axis(values[name], nodes, 1) for name in maps}
    for route, wiring in zip(base.routes, base.wirings, strict=True):
        if in_strength(route.layer) in values and wiring.has_links:
            values[in_strength(route.layer)] = np.reshape([0, wiring.eigenvalue_bound], (2, 1, 1))
    return derivatives.at(values, base.definition.quiet_state)


def _fastest_rates(points: Points) -> np.ndarray:
    """The `_quiet_rates` as decays, since growth must be resolved just as decay must."""
    rates = _quiet_rates(points)
    return -abs(rates.real) + 1j * rates.imag


def _quiet_rates(points: Points) -> np.ndarray:
    """[point, rate]: the eigenvalues of the quiet nodes."""
    derivatives = Derivatives(points.base)
    jacobians = derivatives("slopes_by_state", _quiet_nodes(points, derivatives))
    eigenvalues = np.linalg.eigvals(np.where(np.isfinite(jacobians), jacobians, 0))  # [..., point, node, rate]
    by_point = np.moveaxis(eigenvalues, -3, 0)
    return np.broadcast_to(by_point.reshape(len(by_point), -1), (len(points), by_point[0].size))


def _is_stable(rates: np.ndarray, dt: float | np.ndarray, method: str) -> np.ndarray:
    """A step multiplies a mode by the Taylor polynomial of exp(rate * dt), up to the method's order."""
    with np.errstate(all="ignore"):
        growth = sum((rates * dt) ** power / math.factorial(power) for power in range(_ORDERS[method] + 1))
        return np.asarray((np.abs(growth) <= 1 + _HARMLESS_GROWTH[method]).all(axis=-1))
