"""A model's right-hand side and its linearisation, evaluated on the host."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from lattice.engine.points._points import Points
from lattice.engine.points._setup import Setup
from lattice.models._model import given_derived_parameters
from lattice.models.language._symbols import of_variable, parameters_in
from lattice.networks._wiring import Wiring
from lattice.program import _names as names
from lattice.program._evaluate import Value, evaluate
from lattice.program._library import pieces_for
from lattice.program._program import Recipe

_RESOLUTION = 24  # Chebyshev points in a delay, which resolve roots up to about 4 / delay Hz

Piece: TypeAlias = Literal[
    "slopes",
    "signals",
    "routes",
    "memories",
    "delays",
    "recordable_delays",
    "limits",
    "output",
    "spike_threshold",
    "slopes_by_state",
    "slopes_by_sums",
    "slopes_by_pasts",
    "signals_by_state",
    "memories_by_state",
    "jacobian_bounds",
]
"""`program.generator._pieces` says what they are."""
Links: TypeAlias = Sequence[Wiring]
Entries: TypeAlias = dict[tuple[int, int], np.ndarray]
"""Those of a matrix that are not always 0, by row and column."""


class Arguments(NamedTuple):
    """Where pieces are evaluated. All the arrays broadcast to `shape`."""

    parameters: Mapping[str, Value]
    values: Mapping[str, Value]  # the state, the sums over links, and the delayed signals
    shape: tuple[int, ...]

    def of_node(self, node: int) -> "Arguments":
        """The arguments of one node, from those that run along the nodes alone."""

        def cut(arrays: Mapping[str, Value]) -> dict[str, Value]:
            return {name: np.broadcast_to(array, self.shape)[node : node + 1] for name, array in arrays.items()}

        return Arguments(cut(self.parameters), cut(self.values), (1,))


class Derivatives:
    """Evaluates the pieces of a model for any number of nodes and points at once."""

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        recipe = Recipe(model.equations, tuple(model.defaults), given_derived_parameters(model), routes=setup.routes)
        self._pieces = pieces_for(recipe)
        self._variables = model.variables

    @cached_property
    def routes(self) -> list[int]:
        """The number of each signal's route. A `Links` argument has a wiring for each route."""
        return self("routes", Arguments({}, {}, ())).astype(int).tolist()

    @property
    def unknowns(self) -> int:
        """How many unknowns a node has in the `generator`."""
        return len(self._variables) + _RESOLUTION * self.count("memories")

    def count(self, piece: Piece) -> int:
        """How many rows a piece has."""
        return self._pieces[piece].shape[0]

    def at(
        self,
        parameters: Mapping[str, Value],
        state: Iterable[Value],
        sums: Iterable[Value] | None = None,
        pasts: Iterable[Value] | None = None,
    ) -> Arguments:
        """The arguments for a state, with an array for each variable, signal and delay.

        By default nothing arrives over links, and the past is like the present.
        """
        values = {of_variable(name): array for name, array in zip(self._variables, state, strict=True)}
        shape = np.broadcast_shapes(*{np.shape(array) for array in (*parameters.values(), *values.values())})
        if sums is None:
            sums = [0.0] * self.count("signals")
        if pasts is None:
            pasts = self._present_signals(Arguments(parameters, values, shape))
        values |= {names.link_sum(k): total for k, total in enumerate(sums)}
        values |= {names.past(k): past for k, past in enumerate(pasts)}
        return Arguments(parameters, values, shape)

    def steady(self, parameters: Mapping[str, Value], state: np.ndarray, links: Links) -> Arguments:
        """The arguments for a network that has stayed in state[variable, ..., node] for ever."""
        return self.at(parameters, state, self.sums(self.at(parameters, state), links))

    def sums(self, where: Arguments, links: Links) -> list[np.ndarray]:
        """What arrives of each signal over the links. The last axis runs along the nodes."""
        signals = np.moveaxis(self("signals", where), -1, 0)
        return [(links[route] @ signal.T).T for route, signal in zip(self.routes, signals, strict=True)]

    def __call__(self, piece: Piece, where: Arguments) -> np.ndarray:
        """The piece as [*shape, row] or [*shape, row, column]."""
        piece_shape = self._pieces[piece].shape
        values = np.zeros((*where.shape, math.prod(piece_shape)))
        for place, entry in self._evaluated(piece, where):
            values[..., place] = entry
        return values.reshape((*where.shape, *piece_shape))

    def entries(self, piece: Piece, where: Arguments) -> Entries:
        """A matrix without its zeros."""
        columns = self._pieces[piece].shape[1]
        return {divmod(place, columns): np.asarray(entry) for place, entry in self._evaluated(piece, where)}

    def greatest(self, piece: Piece, where: Arguments) -> np.ndarray:
        """The matrix that has each entry at its greatest size."""
        matrix = np.zeros(self._pieces[piece].shape)
        for place, entry in self._evaluated(piece, where):
            is_a_number = isinstance(entry, float)
            matrix.flat[place] = abs(entry) if is_a_number else abs(entry).max()
        return matrix

    def parameters_of(self, piece: Piece) -> set[str]:
        return {name for _, formula in self._pieces[piece].lines for name in parameters_in(formula)}

    def lone_jacobian(self, where: Arguments) -> np.ndarray:
        """A node's Jacobian without the links, and with the delays taken as zero."""
        with np.errstate(all="ignore"):
            return self("slopes_by_state", where) + self("slopes_by_pasts", where) @ self("memories_by_state", where)

    def jacobian(self, where: Arguments, links: Links) -> sparse.csr_array:
        """A network's Jacobian at a steady point, with the delays taken as zero. Unknowns run node by node."""
        through_past = self("slopes_by_pasts", where) @ self("memories_by_state", where)
        return self.instant(where, links) + block_diagonal(through_past)

    def generator(self, where: Arguments, links: Links) -> sparse.csr_array:
        """A matrix whose rightmost eigenvalues are the characteristic roots at a steady point.

        Each delayed signal's past becomes some more unknowns, its values at Chebyshev points, which are carried
        backwards in time (Breda, Maset and Vermiglio, SIAM J. Sci. Comput. 27, 2005).
        """
        if not self.count("memories"):
            return self.instant(where, links)
        rates = sparse.diags_array(2 / self("delays", where).ravel())
        transport = _chebyshev_derivative(_RESOLUTION)[1:]
        oldest = sparse.coo_array(([1.0], ([0], [_RESOLUTION - 1])), shape=(1, _RESOLUTION))
        read = sparse.kron(block_diagonal(self("slopes_by_pasts", where)), oldest)
        feed = sparse.kron(rates @ block_diagonal(self("memories_by_state", where)), transport[:, :1])
        parts = [[self.instant(where, links), read], [feed, sparse.kron(rates, transport[:, 1:])]]
        return sparse.block_array(parts, format="csr")

    def instant(self, where: Arguments, links: Links) -> sparse.csr_array:
        """The Jacobian by the present state alone."""
        matrix = block_diagonal(self("slopes_by_state", where))
        for route in sorted(set(self.routes)):
            if not links[route].has_links:
                continue
            signals_of_route = sparse.diags_array(np.equal(self.routes, route) * 1.0)
            spread = sparse.kron(links[route].matrix, signals_of_route, format="csr")
            received = block_diagonal(self("slopes_by_sums", where))
            sent = block_diagonal(self("signals_by_state", where))
            matrix = matrix + received @ spread @ sent
        return matrix

    def _present_signals(self, where: Arguments) -> Iterable[Value]:
        """Those that are delayed."""
        return np.moveaxis(self("memories", where), -1, 0) if self.count("memories") else ()

    def _evaluated(self, piece: Piece, where: Arguments) -> list[tuple[int, np.ndarray]]:
        _, lines, entries = self._pieces[piece]
        if not entries:
            return []
        scope = evaluate(lines, where.values, where.parameters)
        return [(place, scope[name]) for place, name in entries]


def spike_thresholds(points: Points) -> np.ndarray:
    """For each point the model's own, averaged if it is a map; or else the middle of the output's range."""
    derivatives = Derivatives(points.base)
    definition = points.base.definition
    if not derivatives.count("spike_threshold"):
        return np.full(len(points), definition.middle_output)
    where = derivatives.at(points.undisturbed_values, definition.quiet_state)
    return np.broadcast_to(derivatives("spike_threshold", where).mean(axis=(1, 2)), len(points))


def block_diagonal(blocks: np.ndarray) -> sparse.csr_array:
    """The block-diagonal matrix of blocks[node, row, column]."""
    nodes, rows, columns = blocks.shape
    node, row, column = np.nonzero(blocks)
    places = node * rows + row, node * columns + column
    return sparse.csr_array((blocks[node, row, column], places), shape=(nodes * rows, nodes * columns))


def _chebyshev_derivative(degree: int) -> np.ndarray:
    """Differentiates a polynomial given by its values at cos(k pi / degree)."""
    k = np.arange(degree + 1)
    points = np.cos(np.pi * k / degree)
    factors = np.where(k % degree, 1.0, 2.0) * (-1.0) ** k
    matrix = np.outer(factors, 1 / factors) / (points[:, None] - points + np.eye(degree + 1))
    return matrix - np.diag(matrix.sum(axis=1))
