"""Whether an equilibrium is stable, by the cheapest of four tests that can tell."""

import math

import numpy as np

from lattice.backends._choice import Compute
from lattice.engine.linear._derivatives import Arguments, Derivatives, Entries, Links
from lattice.engine.points._points import Points, maps_in, picked
from lattice.engine.rest._hurwitz import Signs, hurwitz
from lattice.engine.rest._perturbation import Stability, recover_from_a_nudge

_WORTH_A_POLYNOMIAL = 50  # points. For fewer, eigenvalues are as quick.
_TINY = 16  # nodes, each of which may add a mode to test
_ALIKE = 1e-11  # of each variable's range: nodes that differ by rounding alone
_DENSE_UNKNOWNS = 200  # the cost of eigenvalues grows with their cube, and past this a trial run is cheaper
_MATRIX_VALUES = 2**20  # that are made at a time: 8 MB
_SAFE_LOOP_GAIN = 0.97  # not 1, since only some frequencies are tried
_LOW_FREQUENCIES = (0, 0.25, 0.5, 0.75, 1, 1.5, 2.5, 5)  # those beside the natural ones, in units of the slowest rate


def are_stable(points: Points, states: np.ndarray, compute: Compute) -> Stability:
    """For each point, whether its equilibrium states[point, variable, node] is stable."""
    base = points.base
    derivatives = Derivatives(base)
    if base.definition.equations.bounds:  # a bound may hold what the slopes alone would carry away
        return recover_from_a_nudge(points, states, compute)
    stable, unstable = _by_modes(points, states, derivatives)

    undecided = np.flatnonzero(~stable & ~unstable)
    if undecided.size:
        their_states = states if len(undecided) == len(states) else states[undecided]
        stable[undecided] = _have_small_gain(points.pick(undecided), their_states, derivatives)

    undecided = np.flatnonzero(~stable & ~unstable)
    steps = np.zeros(len(points))
    if not undecided.size:
        return Stability(stable, steps)
    if len(base.network) * derivatives.unknowns <= _DENSE_UNKNOWNS and not base.delayed_layers:
        stable[undecided] = _have_stable_eigenvalues(points.pick(undecided), states[undecided], derivatives)
    else:
        stable[undecided], steps[undecided] = recover_from_a_nudge(points.pick(undecided), states[undecided], compute)
    return Stability(stable, steps)


def _by_modes(points: Points, states: np.ndarray, derivatives: Derivatives) -> Signs:
    """Where all nodes are alike, each eigenvalue of the weights is a mode, which is a lone node that feeds itself."""
    if not _has_few_simple_modes(points, derivatives):
        return Signs(stable=np.zeros(len(points), bool), unstable=np.zeros(len(points), bool))

    values = points.undisturbed_values
    weights = points.base.network.weights.toarray()
    first_node = states[..., :1].swapaxes(0, 1)
    signals = derivatives("signals", derivatives.at(values, first_node))
    sums = np.moveaxis(signals, -1, 0) * weights[0].sum()
    modes = np.unique(np.linalg.eigvalsh(weights).round(12))
    jacobians = _jacobians_of_modes(modes, derivatives.at(values, first_node, sums), derivatives)
    signs = hurwitz(jacobians, len(first_node), (len(modes), len(points), 1))

    spans = points.base.definition.spans[:, None]
    are_alike = (abs(states - states[..., :1]) <= _ALIKE * spans).all(axis=(1, 2))
    return Signs(are_alike & signs.stable.all(axis=(0, 2)), are_alike & signs.unstable.any(axis=(0, 2)))


def _has_few_simple_modes(points: Points, derivatives: Derivatives) -> bool:
    """Whether these are many tiny networks of like nodes, without delays, with symmetric weights of equal totals."""
    base = points.base
    if len(points) < _WORTH_A_POLYNOMIAL or len(base.network) > _TINY:
        return False
    if base.delayed_layers or derivatives.count("memories"):
        return False
    if maps_in(points.undisturbed_values) or len(base.routes) > 1:
        return False
    weights = base.network.weights.toarray()
    return bool((weights == weights.T).all()) and not np.ptp(weights.sum(axis=1))


def _jacobians_of_modes(modes: np.ndarray, where: Arguments, derivatives: Derivatives) -> Entries:
    """Entries as [mode, point, 1]."""
    matrix = derivatives.entries("slopes_by_state", where)
    if not modes.any():
        return matrix
    sent_by_state = derivatives.entries("signals_by_state", where)
    for (row, received_signal), received in derivatives.entries("slopes_by_sums", where).items():
        for (sent_signal, column), sent in sent_by_state.items():
            if sent_signal == received_signal:
                matrix[row, column] = matrix.get((row, column), 0) + modes[:, None, None] * (received * sent)
    return matrix


def _have_small_gain(points: Points, states: np.ndarray, derivatives: Derivatives) -> np.ndarray:
    """A sufficient test: each node is stable alone, and at no frequency returns as much as it is sent."""
    has_one_signal_a_layer = derivatives.count("signals") == len(set(derivatives.routes))
    if derivatives.count("memories") or not has_one_signal_a_layer or maps_in(points.undisturbed_values):
        return np.zeros(len(points), bool)

    where = _extreme_nodes(points, states, derivatives)
    jacobians = derivatives("slopes_by_state", where)  # [point, node, variable, variable]
    if not np.isfinite(jacobians).all():
        return np.zeros(len(points), bool)
    rates = np.linalg.eigvals(jacobians)
    stable = np.asarray(rates.real.max(axis=(1, 2)) < 0)
    if not points.base.is_coupled or not derivatives.count("signals"):
        return stable

    # From what arrives to what is sent: [point, node, frequency, sent signal, arriving signal]
    frequencies = _peak_frequencies(rates[stable])
    identity = np.eye(jacobians.shape[-1])
    shifted = 1j * frequencies[..., None, None] * identity - jacobians[stable][:, :, None]
    responses = np.linalg.solve(shifted, derivatives("slopes_by_sums", where)[stable][:, :, None])
    gains = abs(derivatives("signals_by_state", where)[stable][:, :, None] @ responses)

    largest_inputs = np.array([points.base.wirings[route].largest_input for route in derivatives.routes])
    stable[stable] = (gains @ largest_inputs).max(axis=(1, 2, 3)) < _SAFE_LOOP_GAIN
    return stable


def _extreme_nodes(points: Points, states: np.ndarray, derivatives: Derivatives) -> Arguments:
    """Like nodes differ only in how much they receive, so those that receive most and least stand for all."""
    values = points.undisturbed_values
    alone = derivatives.at(values, states.swapaxes(0, 1))
    sums = derivatives.sums(alone, points.base.wirings)
    rankings = list(sums)
    if len(sums) != 1:
        rankings.append(derivatives("output", alone)[..., 0])

    extremes = []
    for ranking in rankings:
        extremes += [ranking.argmin(axis=1), ranking.argmax(axis=1)]
    nodes = np.column_stack(extremes)
    their_states = np.take_along_axis(states, nodes[:, None], 2).swapaxes(0, 1)
    their_sums = [np.take_along_axis(total, nodes, 1) for total in sums]
    return derivatives.at(values, their_states, their_sums)


def _peak_frequencies(rates: np.ndarray) -> np.ndarray:
    """Where the response of a node with these eigenvalues may peak: at zero, or near a natural frequency."""
    upper_half = (rates.shape[-1] + 1) // 2
    natural = np.sort(rates.imag)[..., upper_half:]  # one of each conjugate pair
    slowest = abs(rates).min(axis=-1, keepdims=True)
    return np.concatenate([natural, slowest * _LOW_FREQUENCIES], axis=-1)


def _have_stable_eigenvalues(points: Points, states: np.ndarray, derivatives: Derivatives) -> np.ndarray:
    wirings = points.base.wirings
    has_delays = bool(derivatives.count("memories"))
    at_a_time = 1 if has_delays else max(1, _MATRIX_VALUES // states[0].size ** 2)
    stable = np.zeros(len(points), bool)
    for chosen in np.array_split(np.arange(len(points)), math.ceil(len(points) / at_a_time)):
        values = picked(points.undisturbed_values, chosen)
        if has_delays:
            of_the_point = {name: array[0] for name, array in values.items()}
            where = derivatives.steady(of_the_point, states[chosen[0]], wirings)
            matrices = derivatives.generator(where, wirings).toarray()[None]
        else:
            where = derivatives.steady(values, states[chosen].swapaxes(0, 1), wirings)
            matrices = _jacobians(where, wirings, derivatives)
        are_finite = np.isfinite(matrices).all(axis=(1, 2))
        stable[chosen[are_finite]] = np.linalg.eigvals(matrices[are_finite]).real.max(axis=1) < 0
    return stable


def _jacobians(where: Arguments, wirings: Links, derivatives: Derivatives) -> np.ndarray:
    """[point, unknown, unknown] for a network without delays."""
    nodes = wirings[0].nodes
    weights = np.reshape([wirings[route].matrix.toarray() for route in derivatives.routes], (-1, nodes, nodes))
    within_nodes = derivatives("slopes_by_state", where)
    received = derivatives("slopes_by_sums", where)
    sent = derivatives("signals_by_state", where)
    diagonal = np.arange(nodes)
    with np.errstate(all="ignore"):
        # p: point; i, j: target and source node; a, b: their variables; s: signal
        matrices = np.einsum("pias,sij,pjsb->piajb", received, weights, sent)
        matrices[:, diagonal, :, diagonal] += within_nodes.swapaxes(0, 1)
    return matrices.reshape(len(within_nodes), -1, within_nodes.shape[-1] * nodes)
