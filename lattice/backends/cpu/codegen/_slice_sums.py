"""Writes the code that sums signals over the links of an irregular network, as `layout/_slices.py` has arranged them.

Each sum runs through its target's links in order. Where a vector holds several points, a link is one multiply-add for
all of them. Where it holds a patch of nodes, so is each source of the patch.
"""

from llvmlite import ir

from lattice.backends.cpu.codegen._function import Function, Values
from lattice.backends.cpu.codegen._vectors import INT32, Vectors
from lattice.backends.cpu.layout._lanes import Variant, register_lanes
from lattice.backends.cpu.layout._slices import PATCH, SLICE


def add_slices(
    function: Function, vectors: Vectors, signals: Values, totals: Values, stride: int, are_patches: bool = False
) -> ir.Value:
    """Adds the block's links to totals[signal][target * stride], a vector for each. Returns whether it has any.

    The lanes of a patch share a signal, and other lanes a weight.
    """

    def fetch(array: ir.Value, index: ir.Value, is_shared: bool) -> ir.Value:
        if is_shared:
            return vectors.splat(function.item(array, index))
        return function.load(vectors.type, array, function.mul(index, vectors.lanes))

    table_starts = function.array("slice_links", INT32)
    targets = function.array("slice_targets", INT32)
    sources = function.array("slice_sources", INT32)
    weights = function.array("slice_weights", vectors.real)
    starts = function.array("slice_starts", INT32, function.call.block)
    first, last = function.index(starts, 0), function.index(starts, 1)

    with function.loop(first, last) as number:
        first_link = function.index(table_starts, number)
        last_link = function.index(table_starts, function.add(number, 1))
        zeros = [vectors.constant(0)] * (SLICE * len(signals))  # [target, signal]
        with function.carrying_loop(zeros, first_link, last_link, SLICE) as table:
            terms = []
            for link in (function.add(table.index, k) for k in range(SLICE)):  # one of each target
                weight = fetch(weights, link, is_shared=not are_patches)
                source = function.index(sources, link)
                terms += [(weight, fetch(row, source, is_shared=are_patches)) for row in signals]
            table.carried = [vectors.fma(*term, total) for term, total in zip(terms, table.carried, strict=True)]

        slice_targets = function.address(targets, function.mul(number, SLICE))
        _add_to_totals(function, vectors, table.carried, slice_targets, totals, stride)
    return function.compare(first, "<", last)


def _add_patches_across_points(function: Function, vectors: Vectors, signals: Values, totals: Values) -> None:
    """Adds the block's links to totals[signal][target * lanes]. One load of a source serves a whole patch."""
    table_starts = function.array("slice_links", INT32)
    targets = function.array("slice_targets", INT32)
    sources = function.array("slice_sources", INT32)
    weights = function.array("slice_weights", vectors.real)
    starts = function.array("slice_starts", INT32, function.call.block)

    with function.loop(function.index(starts, 0), function.index(starts, 1)) as patch:
        first_source = function.index(table_starts, patch)
        last_source = function.index(table_starts, function.add(patch, 1))
        zeros = [vectors.constant(0)] * (PATCH * len(signals))  # [target, signal]
        with function.carrying_loop(zeros, first_source, last_source) as table:
            place = function.mul(function.index(sources, table.index), vectors.lanes)
            sent = [function.load(vectors.type, row, place) for row in signals]
            of_source = function.address(weights, function.mul(table.index, PATCH))
            factors = [vectors.splat(function.item(of_source, k)) for k in range(PATCH)]
            terms = [(factor, value) for factor in factors for value in sent]
            table.carried = [vectors.fma(*term, total) for term, total in zip(terms, table.carried, strict=True)]

        patch_targets = function.address(targets, function.mul(patch, PATCH))
        _add_to_totals(function, vectors, table.carried, patch_targets, totals, vectors.lanes)


def _add_to_totals(
    function: Function, vectors: Vectors, sums: Values, targets: ir.Value, totals: Values, stride: int
) -> None:
    """Adds sums[k, signal] to totals[signal][targets[k] * stride]."""
    for k in range(len(sums) // len(totals)):
        place = function.mul(function.index(targets, k), stride)
        for signal, of_signal in enumerate(totals):
            total = function.load(vectors.type, of_signal, place)
            function.store(function.builder.fadd(total, sums[k * len(totals) + signal]), of_signal, place)


class SliceSums:
    """Works out the sums of a whole block, into spare[signal, room]. `at` then takes them.

    `signals` are the addresses of the rows that are sent. `spare` is all zeros before a pass, and again after it.
    """

    def __init__(self, function: Function, variant: Variant, signals: Values, spare: ir.Value) -> None:
        self._function = function
        room = function.integer("room")
        self._sums = [function.address(spare, function.mul(room, signal)) for signal in range(len(signals))]

        lanes = register_lanes(variant.dtype)
        register = Vectors(function.builder, variant.dtype, lanes)
        single = function.without_prefix("single.")
        if variant.is_across_points:
            add_slices(single, register, signals, self._sums, stride=lanes)
            _add_patches_across_points(function.without_prefix("patches."), register, signals, self._sums)
        else:
            add_slices(single, Vectors(function.builder, variant.dtype, 1), signals, self._sums, stride=1)
            add_slices(function.without_prefix("patches."), register, signals, self._sums, lanes, are_patches=True)

    def at(self, vectors: Vectors, node: ir.Value) -> Values:
        """Returns each signal's sum, for the vector that begins at `node`."""
        function = self._function
        place = function.builder.sub(node, function.call.first)
        totals = [function.load(vectors.type, sums, place) for sums in self._sums]
        for sums in self._sums:
            function.store(vectors.constant(0), sums, place)
        return totals
