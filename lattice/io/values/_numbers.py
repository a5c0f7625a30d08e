"""One array of numbers from any file that can hold one: a lead field, a waveform, a list of onsets."""

import math
import re

import numpy as np

from lattice import _checks as check
from lattice import _limits as limits
from lattice._errors import InputError, warn
from lattice.io.formats import _signatures as formats
from lattice.io.formats._arrays import Arrays, arrays_in
from lattice.io.formats._detection import File, Source, source_of
from lattice.io.formats._neuroimaging import vertex_values
from lattice.io.formats._tables import table_in
from lattice.io.text._cells import counts_up, is_number
from lattice.io.text._delimited import Delimited, TextOptions
from lattice.io.text._units import is_time, seconds_in


def read_waveform(
    file: File,
    *,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """For a pulse's `waveform`: a column of values, or two columns of a time and a value.

    Times are in seconds, unless their heading has another unit. `variable` says which of several arrays or sheets.
    """
    options = TextOptions(encoding, decimal)
    with source_of(file, "file") as source:
        values = array_in(source, options, variable).squeeze()
        if values.ndim == 2 and len(values) == 2 < values.shape[1]:  # two rows
            values = values.T
        if values.ndim > 1 and values.shape[1:] != (2,):
            raise InputError(f"must have one column or two, not {' x '.join(map(str, values.shape))} values")
        if values.ndim == 2 and source.format in formats.TABLES:
            return _as_seconds_and_values(values, table_in(source, options, variable, "variable"))
        return np.atleast_1d(values)


def read_array(file: File, key: str, options: TextOptions, variable: str | None) -> np.ndarray:
    """The numbers in the file that the option `key` names."""
    with source_of(file, key) as source:
        return array_in(source, options, variable)


def read_named_rows(file: File, key: str, variable: str | None) -> tuple[np.ndarray, list[str] | None]:
    """The same, and the names of the rows if the file is a table with words in its first column."""
    with source_of(file, key) as source:
        if source.format in formats.TABLES:
            table = table_in(source, TextOptions(), variable, "variable")
            if table.width > 1 and not is_number(table.rows[-1][0]):
                first = table.rows[0]
                if not first[0] or counts_up(first[1:]) or not is_number(first[-1]):
                    table.drop_first_row()
                table.require_rectangle()
                return table.numbers(range(1, table.width)), table.names(0).cells()
        return array_in(source, TextOptions(), variable), None


def array_in(source: Source, options: TextOptions, variable: str | None) -> np.ndarray:
    """The numbers in a file, as floats. `variable` says which array, map or sheet, if there are several."""
    if source.format in formats.VERTEX_MAPS:
        return vertex_values(source, variable).astype(float)
    if source.format in formats.TABLES:
        return _numbers_in_table(table_in(source, options, variable, "variable"))
    if source.format in formats.ARRAYS:
        return _chosen_array(arrays_in(source), variable)
    raise source.refusal("such values")


def _as_seconds_and_values(columns: np.ndarray, table: Delimited) -> np.ndarray:
    """Puts the time first and into seconds, as far as the table's headings tell of it."""
    headings = (table.comment if is_number(table.rows[0][-1]) else table.rows[0])[-2:]
    are_times = [is_time(heading) or seconds_in(heading) is not None for heading in headings]
    if are_times == [False, True]:
        columns = columns[:, ::-1]
    units = [seconds_in(heading) for heading, is_clock in zip(headings, are_times, strict=True) if is_clock]
    if not any(are_times) and headings and (bracketed := re.search(r"[(\[](.+)[)\]]", headings[0])):
        units = [seconds_in(bracketed[1])]
        if units == [None]:
            warn(f"the times are taken to be in seconds, though their heading is {check.shown(headings[0])}")
    return columns * (next(filter(None, units), 1), 1)


def _numbers_in_table(table: Delimited) -> np.ndarray:
    """All cells but a header and a column that names the rows."""
    has_index = not table.rows[0][0] and table.width > 1  # as pandas and R write it
    if has_index or not any(map(is_number, table.rows[0])):
        header = table.drop_first_row()
        if len(header) == table.width - 1 and counts_up(table.column(0).cells()):
            has_index = True  # R writes no heading over its row numbers
    table.require_rectangle()
    return table.numbers(range(1 if has_index else 0, table.width))


def _chosen_array(arrays: Arrays, variable: str | None) -> np.ndarray:
    """The array that `variable` names, or else the only one with real numbers."""
    numeric = [name for name, array in arrays.readable.items() if array.dtype.kind in "biuf"]
    if variable is None and len(numeric) != 1:
        remedy = '. Say which is meant with variable = "..."' if numeric else ""
        raise InputError(f"must hold one array of real numbers, and holds {arrays.listing()}{remedy}")

    name = numeric[0] if variable is None else check.text(variable, "variable")
    array = arrays.named(name, "variable")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{variable} must hold real numbers, not {array.dtype}")
    limits.refuse_above(limits.LINKS, math.prod(array.shape), "values", "Save only what is needed.")
    return np.asarray(array if isinstance(array, np.ndarray) else array.toarray(), float)
