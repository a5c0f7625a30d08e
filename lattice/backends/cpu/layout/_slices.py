"""Rearranges links that fit no run, for networks whose signals stay in the cache.

A *slice* is a few targets of a block that have about as many links. Their sums grow side by side in registers, so that
no addition waits for another, and the processor can foresee where each loop ends.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from lattice.backends._stepper import ceil_div
from lattice.backends.cpu.layout._lanes import Variant, aligned_zeros, register_lanes
from lattice.networks._wiring import LinkSet, targets_of

SLICE = 4  # targets; more hide more of an addition's delay, but take more registers and more padding
PATCH = 4  # nodes that share each load of a source, where a vector holds several points; with 8 it is slower
_LEAST_SHARED = 1.8  # links for each source of a patch; with fewer, fetching its weights takes longer than single links


class Slices(NamedTuple):
    slice_starts: np.ndarray  # [block + 1]: where its slices begin
    slice_links: np.ndarray  # [slice + 1]: where its table [k-th link, target] begins; spare places have the weight 0
    slice_targets: np.ndarray  # [slice * SLICE], counted from the block's first node
    slice_sources: np.ndarray  # the tables, one after another
    slice_weights: np.ndarray


class Irregular(NamedTuple):
    """A whole set of links, in one of two forms. The other is empty."""

    patches: Slices  # a "link" is one source, with a weight for each node of a patch
    single: Slices


_cache: WeakKeyDictionary[LinkSet, dict[tuple[int, Variant], Irregular]] = WeakKeyDictionary()


def slices_of(links: LinkSet, block: int, variant: Variant) -> Irregular:
    """In either form a sum takes its sources in rising order, and so has the same bits."""
    arranged = _cache.setdefault(links, {})
    if (block, variant) not in arranged:
        weights = links.weights if links.weights.has_sorted_indices else links.weights.sorted_indices()
        nothing = _as_single_links(sparse.csr_array(weights.shape), block, variant.dtype)
        as_patches = _as_patches_across_points if variant.is_across_points else _as_patches
        patches = as_patches(weights, block, variant.dtype)
        if patches is None:
            arranged[block, variant] = Irregular(nothing, _as_single_links(weights, block, variant.dtype))
        else:
            arranged[block, variant] = Irregular(patches, nothing)
    return arranged[block, variant]


def _as_single_links(weights: sparse.csr_array, block: int, dtype: np.dtype) -> Slices:
    slices = sliced(weights.indices, targets_of(weights), weights.data, weights.shape[0], block)
    return slices._replace(slice_weights=slices.slice_weights.astype(dtype, copy=False))


def _as_patches(weights: sparse.csr_array, block: int, dtype: np.dtype) -> Slices | None:
    """A patch is the nodes of a vector."""
    lanes = register_lanes(dtype)
    columns = _by_patch(weights, lanes, dtype)
    if columns is None:
        return None
    vectors = len(columns.indptr) - 1
    numbers = np.arange(1, len(columns.indices) + 1)  # 0 is left for the spare places
    targets = np.arange(vectors).repeat(np.diff(columns.indptr))
    slices = sliced(columns.indices, targets, numbers, vectors, block // lanes)
    table = aligned_zeros((len(slices.slice_weights), lanes), dtype)
    is_used = slices.slice_weights > 0
    table[is_used] = columns.data[slices.slice_weights[is_used].astype(np.intp) - 1, :, 0]
    return slices._replace(slice_weights=table)


def _as_patches_across_points(weights: sparse.csr_array, block: int, dtype: np.dtype) -> Slices | None:
    """A slice is one patch of `PATCH` nodes, and its table has each source once, with a weight for each node."""
    columns = _by_patch(weights, PATCH, dtype)
    if columns is None:
        return None
    patches = len(columns.indptr) - 1
    block_starts = np.arange(ceil_div(weights.shape[0], block) + 1) * (block // PATCH)
    return Slices(
        slice_starts=block_starts.clip(max=patches).astype(np.int32),
        slice_links=columns.indptr.astype(np.int32),
        slice_targets=(np.arange(patches * PATCH) % block).astype(np.int32),
        slice_sources=columns.indices.astype(np.int32),
        slice_weights=np.ascontiguousarray(columns.data[:, :, 0]),
    )


def _by_patch(weights: sparse.csr_array, size: int, dtype: np.dtype) -> sparse.bsr_array | None:
    """The weights in columns for so many targets each, or None if these share too few of their sources."""
    nodes = weights.shape[0]
    patches = ceil_div(nodes, size)
    starts = np.pad(weights.indptr, (0, patches * size - nodes), "edge")

    of_patches = np.ones(weights.nnz, bool), weights.indices, starts[::size]
    sources = sparse.csr_array(of_patches, (patches, nodes), copy=True)
    sources.sum_duplicates()
    if weights.nnz < _LEAST_SHARED * sources.nnz:
        return None

    padded = sparse.csr_array((weights.data.astype(dtype), weights.indices, starts), (patches * size, nodes))
    columns = padded.tobsr(blocksize=(size, 1))
    columns.sort_indices()
    return columns


def sliced(sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, nodes: int, block: int) -> Slices:
    """Arranges links that come in the order of their targets, for blocks of so many nodes."""
    linked, first_links, degrees = np.unique(targets, return_index=True, return_counts=True)
    blocks = linked // block
    targets_in_block = np.bincount(blocks, minlength=ceil_div(nodes, block))
    slices_in_block = (targets_in_block + SLICE - 1) // SLICE
    slice_starts = np.append(0, slices_in_block.cumsum())

    # Each target gets a column, slice * SLICE + k. Within a block they go by falling degree.
    targets_before_block = targets_in_block.cumsum() - targets_in_block
    padding_before_block = SLICE * slice_starts[:-1] - targets_before_block
    columns = np.empty(len(linked), np.int64)
    columns[np.lexsort((-degrees, blocks))] = np.arange(len(linked)) + padding_before_block[blocks]

    column_targets = np.zeros(slice_starts[-1] * SLICE, np.int32)
    column_targets[columns] = linked % block
    column_degrees = np.zeros_like(column_targets)
    column_degrees[columns] = degrees

    # A slice's table is as long as its first target needs.
    table_starts = np.append(0, column_degrees[::SLICE].cumsum()) * SLICE
    column_starts = table_starts[columns // SLICE] + columns % SLICE
    places = (column_starts - SLICE * first_links).repeat(degrees) + SLICE * np.arange(len(targets))
    table_sources = np.zeros(table_starts[-1], np.int32)
    table_sources[places] = sources
    table_weights = np.zeros(table_starts[-1])
    table_weights[places] = weights

    return Slices(
        slice_starts=slice_starts.astype(np.int32),
        slice_links=table_starts.astype(np.int32),
        slice_targets=column_targets,
        slice_sources=table_sources,
        slice_weights=table_weights,
    )
