"""Cuts text into rows of cells. Finds the delimiter, and leaves out titles, comments and empty margins."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from lattice._errors import InputError
from lattice.io.text._cells import is_number

COMMENT_MARK = r"(?:%|#(?!N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE)!))"  # a spreadsheet's error is no comment
SAMPLE_LINES = 200  # a table's form is judged from so many lines, taken from the end, where no titles are

_DELIMITERS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark and a space part of a name, so they come last
_COMMENT = re.compile(COMMENT_MARK)
_DECLARATION = re.compile(r'"?sep=(.)"?')  # a first line by which Excel is told the delimiter
_NUMBER_WITH_COMMA = re.compile(r"-?\d+(,\d+)?([eE][-+]?\d+)?")
_NO_VALUE = ("n/a", "na", "#n/a")


class Rows(NamedTuple):
    """A table in cells."""

    delimiter: str
    cells: list[list[str]]
    lines: list[int]  # the number of each row's line, from 1
    comment: list[str]  # the cells of a comment just above the first row; NumPy's savetxt writes its header so
    left_margin: int  # how many empty columns were dropped there
    untrimmed_row: list[str]  # the last, with its margins


def rows_in(text: str, delimiter: str | None, decimal: str | None) -> Rows:
    """The delimiter is the one that the text declares, or else `delimiter`, or else it is guessed."""
    lines = {number: line for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t;,|"')}
    declaration = _DECLARATION.fullmatch(next(iter(lines.values()), ""))
    candidates = list(lines)[1:] if declaration else list(lines)
    numbers = [number for number in candidates if not _COMMENT.match(lines[number].lstrip())]
    if not numbers:
        raise InputError("is empty")

    content = [lines[number] for number in numbers]
    if declaration:
        delimiter = declaration[1]
    elif not delimiter:
        delimiter = _guess_delimiter(content[-SAMPLE_LINES:], decimal)
    untrimmed = _split(content, delimiter)

    titles = _count_titles(untrimmed, delimiter)
    cells, left_margin = _without_margins(untrimmed[titles:])
    if not cells[-1]:
        raise InputError("is empty")

    above = lines.get(numbers[titles] - 1, "")
    comment = _split([above.lstrip("#% ")], delimiter)[0] if _COMMENT.match(above) else []
    return Rows(delimiter, cells, numbers[titles:], comment, left_margin, untrimmed[-1])


def _guess_delimiter(lines: list[str], decimal: str | None) -> str:
    """The first delimiter that cuts most of the lines, or the last of them."""
    for delimiter in _DELIMITERS:
        if delimiter == decimal:
            continue
        rows = _split(lines, delimiter)
        cuts_most = sum(len(row) > 1 for row in rows) * 2 > len(rows)
        cuts_last = len(rows[-1]) > 1
        if (cuts_most or cuts_last) and not (delimiter == "," and _has_decimal_commas(lines[-1])):
            return delimiter
    return " "


def _has_decimal_commas(line: str) -> bool:
    """Whether the line is like "0,5 0,25", which is two numbers and not three cells. A label may come first."""
    words = line.split()
    if len(words) < 2 or re.search(r",\s|\s,", line):
        return False
    return all(_NUMBER_WITH_COMMA.fullmatch(word) for word in words[1:])


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Cuts each line by itself, so that a stray quote cannot swallow the lines after it."""
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    rows = []
    try:
        for line in lines:
            if '"' in line:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            else:
                cells = line.split(delimiter)
            rows.append([cell.strip() for cell in cells])
    except (csv.Error, ValueError) as error:
        raise InputError(f"cannot be read as a table ({error})") from None
    return rows


def _count_titles(rows: list[list[str]], delimiter: str) -> int:
    """How many rows at the top are titles, and neither the header nor data."""
    filled_counts = [sum(map(bool, row)) for row in reversed(rows[-SAMPLE_LINES:])]
    usually_filled = Counter(filled_counts).most_common(1)[0][0]  # of equally common counts, that of the later row
    titles = 0
    while titles < len(rows) - 1 and _is_title(rows[titles], rows[titles + 1], rows[-1], usually_filled, delimiter):
        titles += 1
    return titles


def _is_title(row: list[str], following: list[str], last: list[str], usually_filled: int, delimiter: str) -> bool:
    words = [cell for cell in row if cell]
    is_spaced = delimiter == " "  # then a title falls into words, and a later one may be a number: "Subject 12"
    if any(map(is_number, words[:1] if is_spaced else words)):
        return False
    if len(words) <= 1 < usually_filled:
        return True

    is_above_numbers = any(map(is_number, following))
    is_above_blanks = following[1:].count("") > 1 or any(cell.lower() in _NO_VALUE for cell in following[1:])
    is_above_a_name = row[0].lower() == "name" and following[0][:1].isalnum()
    if (is_above_blanks or is_above_a_name) and len(row) == len(following) == len(last) == len(words):
        return False  # the header over a first row whose numbers are missing
    if not is_spaced and len(row) == len(last) and len(words) > usually_filled and is_above_numbers:
        return False  # the header of a table with an empty column
    if not any(map(is_number, last)):
        return False  # in a table of words, nothing sets a title apart

    is_above_header = not is_above_numbers and not any(map(is_number, row[1:2]))
    could_be_header = len(words) in (usually_filled, usually_filled - 1)  # its corner may be empty
    return is_above_header or not could_be_header


def _without_margins(rows: list[list[str]]) -> tuple[list[list[str]], int]:
    """The rows without the empty columns at both sides, and how many there were on the left."""
    left_margin = 0
    while all(row and not row[0] for row in rows) and any(map(any, rows)):
        rows = [row[1:] for row in rows]
        left_margin += 1

    if not all(row[-1] for row in rows):
        width = max(map(_filled_width, rows))
        rows = [row[:width] for row in rows]
    return rows, left_margin


def _filled_width(row: list[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    width = len(row)
    while width and not row[width - 1]:
        width -= 1
    return width
