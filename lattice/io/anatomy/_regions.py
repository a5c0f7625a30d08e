"""The parcellation of a surface, and the names of its regions."""

from collections.abc import Sequence

import numpy as np

from lattice._errors import InputError, within
from lattice.io.anatomy._sides import side_of
from lattice.io.formats import _neuroimaging
from lattice.io.formats import _signatures as formats
from lattice.io.formats._arrays import arrays_in
from lattice.io.formats._detection import File, Source, source_of
from lattice.io.formats._tables import table_in
from lattice.io.networks._labels import listed_labels
from lattice.io.networks._read import read_network
from lattice.io.text._cells import counts_up, heading_key, is_number
from lattice.io.text._delimited import Delimited, TextOptions

_VERTEX_HEADINGS = ("vertex", "vertices", "vertexid", "vertexindex", "vertexnumber", "vertno", "node")
_REGION_HEADINGS = ("region", "label", "name", "parcel")


def read_regions(files: Sequence[File], sizes: Sequence[int], encoding: str | None = None) -> np.ndarray:
    """The number or name of each vertex's region, for a mesh whose parts have these sizes."""
    has_file_for_each_part = len(files) == len(sizes)
    parts = []
    for index, file in enumerate(files):
        size = sizes[index] if has_file_for_each_part else sum(sizes)
        with source_of(file, "regions") as source:
            regions = _regions_in(source, TextOptions(encoding), size)
            if has_file_for_each_part and len(regions) != size:
                raise InputError(f"has {len(regions):,} entries for {size:,} vertices. Is it of another mesh?")
        parts.append(regions)

    if len(parts) == 2 and _have_regions_in_common(*parts):
        sides = ("rh", "lh") if side_of(files[0]) == "rh" else ("lh", "rh")
        parts = [_with_side(regions, side) for regions, side in zip(parts, sides, strict=True)]
    return np.concatenate(parts)


def read_region_names(file: File, options: TextOptions) -> Sequence[str]:
    """The names in a list or a table, or the labels of a network's file."""
    with source_of(file, "region_names") as source:
        if source.format in formats.TABLES:
            return listed_labels(source, options)
    with within("region_names"):
        labels = read_network(file, directed=True).labels
        if labels is None:
            raise InputError("has no labels")
    return labels


def _have_regions_in_common(first: np.ndarray, second: np.ndarray) -> bool:
    """What stands for no region does not count: an empty name, or among numbers 0 and -1."""
    no_region = {""} if first.dtype.kind == "U" else {"", "0", "-1"}
    common = set(first.astype(str)) & set(second.astype(str))
    return bool(common - no_region)


def _with_side(regions: np.ndarray, side: str) -> np.ndarray:
    """The regions as names, with "lh." or "rh." in front."""
    names = regions.astype(str)
    return np.where(np.isin(names, ["", "-1"]), "", np.char.add(f"{side}.", names))


def _regions_in(source: Source, options: TextOptions, size: int) -> np.ndarray:
    if source.format in (formats.ANNOTATION, *formats.VERTEX_MAPS):
        return _neuroimaging.vertex_regions(source)
    if source.format in formats.TABLES:
        return _regions_in_table(source, options, size)
    if source.format not in formats.ARRAYS:
        raise source.refusal("a parcellation")

    arrays = arrays_in(source)
    if len(arrays.readable) != 1:
        raise InputError(f"must hold one array, and holds {arrays.listing()}")
    return np.ravel(next(iter(arrays.readable.values())))


def _regions_in_table(source: Source, options: TextOptions, size: int) -> np.ndarray:
    """With a row for each vertex, the last column counts, in the order of a column of vertices if there is one.

    Otherwise all cells do, row by row.
    """
    table = table_in(source, options)
    may_have_names_with_spaces = table.delimiter == " " and not is_number(table.rows[-1][0]) and len(table) >= size
    if may_have_names_with_spaces:
        table = Delimited(source.read(), options, "\t")
    keys = [heading_key(cell) for cell in table.rows[0]]
    headed = next((column for column, key in enumerate(keys) if key in _VERTEX_HEADINGS), None)
    if len(table) == size + 1 or headed is not None:
        table.drop_first_row()
    table.require_rectangle()
    if len(table) != size and headed is None:
        return _cells(table, range(table.width))

    vertex_column = headed
    if headed is None and table.width > 1 and _numbers_each_once(table.column(0).cells()):
        vertex_column = 0
    others = [column for column in range(table.width) if column != vertex_column]
    if not others:
        raise InputError("lists vertices, but has no column with their regions")
    named = [column for column, key in enumerate(keys) if headed is not None and key in _REGION_HEADINGS]
    regions = _cells(table, named[-1:] or others[-1:])
    if vertex_column is None:
        return regions
    if len(table) != size or not _numbers_each_once(table.column(vertex_column).cells()):
        raise InputError(f"its column of vertices must have each of the {size:,} once, counted from 0 or from 1")
    return regions[np.argsort(table.numbers([vertex_column])[:, 0])]


def _numbers_each_once(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or 1, in any order."""
    whole = [cell.removesuffix(".0") for cell in cells]
    return all(map(str.isdecimal, whole)) and counts_up(sorted(whole, key=int))


def _cells(table: Delimited, columns: Sequence[int]) -> np.ndarray:
    """Row by row, as names or as numbers."""
    if not all(is_number(row[column]) for row in table.rows for column in columns):
        return np.transpose([table.names(column).cells() for column in columns]).ravel()
    numbers = table.numbers(columns).ravel()
    return numbers.astype(np.int64) if (numbers == np.round(numbers)).all() else numbers
