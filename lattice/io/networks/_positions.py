"""Tables with the position of a node or a contact in each row."""

from typing import NamedTuple

import numpy as np

from lattice._errors import InputError, warn
from lattice.io.networks._labels import NAME_HEADINGS
from lattice.io.networks._links import Links
from lattice.io.text._cells import counts_up, heading_key, is_number
from lattice.io.text._delimited import Delimited
from lattice.io.text._units import split_length
from lattice.networks.meshes._mending import MILLIMETRES


class PositionColumns(NamedTuple):
    coordinates: list[int]  # x, y and perhaps z
    others: list[int]  # which may hold names, the likeliest first
    header: tuple[str, ...] = ()  # the `heading_key` of each column
    unit: str | None = None  # if the headings state one


def add_positions(links: Links, table: Delimited) -> None:
    """Places the nodes. A column that has all their labels says which row is which."""
    columns = position_columns(table)
    positions = table.numbers(columns.coordinates) * MILLIMETRES[columns.unit or "mm"]
    candidates = columns_of_names(table, columns.others)

    for names in candidates:
        if links.labels and set(names) >= set(links.labels):
            links.add_unlinked(names)
            place_nodes(links, positions, names)
            return
    place_nodes(links, positions, candidates[0] if candidates else None)


def place_nodes(links: Links, positions: np.ndarray, labels: list[str] | None) -> None:
    """Gives the nodes these positions: in order, or by the `labels` of the rows."""
    if len(positions) != links.nodes:
        raise InputError(f"has {len(positions)} positions for {links.nodes} nodes")
    if labels is not None and links.labels and counts_up(labels) and set(labels) != set(links.labels):
        labels = None  # they only count the rows

    if labels is None:
        if links.is_sorted_by_name:
            raise InputError("needs a column of labels, since a list of links puts its nodes in no order")
        links.positions = positions
        return

    if links.labels and counts_up(links.labels) and set(labels).isdisjoint(links.labels):
        links.labels = None  # the links only numbered the nodes, and these are their names
    links.positions = positions[np.argsort(links.numbers_of(labels))]


def position_columns(table: Delimited) -> PositionColumns:
    """Drops the header, and finds the coordinates.

    They stand under a header, with a label before or after them, or as in BrainNet's .node.
    """
    first = table.rows[0]
    is_counted = not first[0] and counts_up(first[1:])  # as pandas heads columns without names
    has_header = is_counted or not any(map(is_number, first))
    headings = table.drop_first_row() if has_header else table.comment
    table.require_rectangle()

    if has_header and len(headings) == table.width - 1:  # R writes no heading over the names of its rows
        headings = ["", *headings]
    split = [split_length(cell) for cell in headings]
    header = [heading_key(name).removesuffix("mni").removeprefix("mni") for name, _ in split]
    if set("lps") <= set(header):
        warn("the columns l, p and s are read as x, y and z. If those point right and forwards, negate the first two")
    axes = "ras" if set("ras") <= set(header) else "xyz"  # right, anterior, superior
    if len(header) != table.width or not set(axes[:2]) <= set(header):
        return _unheaded_columns(table, has_index=has_header and not header[0])

    coordinates = [header.index(axis) for axis in axes if axis in header]
    others = [column for column in range(table.width) if column not in coordinates]
    others.sort(key=lambda column: header[column] not in NAME_HEADINGS)
    units = {split[column][1] for column in coordinates} - {None}
    if len(units) > 1:
        raise InputError(f"its coordinates are in different units: {', '.join(headings[k] for k in coordinates)}")
    return PositionColumns(coordinates, others, tuple(header), next(iter(units), None))


def columns_of_names(table: Delimited, among: list[int]) -> list[list[str]]:
    """The cells of those columns that could name the rows: none is empty, and they are not all alike."""
    candidates = []
    for column in among:
        words = table.column(column).words
        if "" not in words and (len(words) > 1 or len(table) == 1):
            candidates.append(table.names(column).cells())
    return candidates


def _unheaded_columns(table: Delimited, has_index: bool) -> PositionColumns:
    """Finds the coordinates by which columns hold numbers."""

    def cells_in(column: int) -> list[str]:
        return [row[column] for row in table.rows]

    first = 1 if has_index else 0
    numeric = [column for column in range(first, table.width) if all(map(is_number, cells_in(column)))]
    textual = [column for column in range(table.width) if column not in numeric]

    if numeric == [0, 1, 2, 3, 4] and table.width <= 6:  # BrainNet: then a colour, a size and a label
        return PositionColumns([0, 1, 2], textual)
    if len(numeric) == 4 and (not textual or counts_up(cells_in(numeric[0]))):  # the node's number comes first
        return PositionColumns(numeric[1:], [*textual, numeric[0]])
    if len(numeric) == 3 == table.width and len(table) > 2 and counts_up(cells_in(0)):
        raise InputError('the first column could be x or the node\'s number. Add a header: "x y z" or "label x y"')
    if len(numeric) not in (2, 3):
        raise InputError(f'has {len(numeric)} columns of numbers. Add a header that marks "x", "y" and perhaps "z"')
    return PositionColumns(numeric, textual[::-1] if has_index else textual)
