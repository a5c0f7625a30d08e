"""Tables in text files, as people and spreadsheets really save them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from lattice import _checks as check
from lattice._errors import InputError
from lattice.io._text import decoded, require_unicode

_DELIMITERS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark and a space part of a name, so they come last
_SAMPLE = 200
_NUMBER = re.compile(
    r"[-+\u2212]?(\d[\d.,' \u2019]*|[.,]\d+)([eE][-+\u2212]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE | re.ASCII
)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class TextOptions:
    """For what a file cannot settle by itself."""

    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            check.text(self.encoding, "encoding")
        if self.decimal is not None:
            check.choice(self.decimal, "decimal", (".", ","))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def name_in(cell: str) -> str:
    return require_unicode(cell, 'Name its code page, as in encoding = "cp1252"')


class Delimited:
    """`rows` are the trimmed cells of all lines but comments, empty ones and titles; `lines` are their line numbers."""

    def __init__(self, raw: bytes, options: TextOptions, one_column: bool = False) -> None:
        text = decoded(raw, options.encoding)
        if not text.isascii():
            text = unicodedata.normalize("NFC", re.sub("[\u00a0\u202f\u2009]", " ", text.replace("\u200b", "")))
        numbered = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t;,|"')]
        declared = re.fullmatch(r'"?sep=(.)"?', numbered[0][1]) if numbered else None
        content = [
            (number, line) for number, line in numbered[bool(declared) :] if not line.lstrip().startswith(("#", "%"))
        ]
        if not content:
            raise InputError("is empty")
        self._decimal = options.decimal
        self.delimiter = declared[1] if declared else "\t" if one_column else self._found([line for _, line in content])
        self.lines, self.rows = [number for number, _ in content], _split([line for _, line in content], self.delimiter)
        self._trim()
        # A header is often written as a comment, as NumPy's savetxt does.
        above = [
            line.lstrip("#% ")
            for number, line in numbered
            if number == self.lines[0] - 1 and line.startswith(("#", "%"))
        ]
        self.comment = _split(above, self.delimiter)[0] if above else []

    @property
    def width(self) -> int:
        return len(self.rows[-1])

    def drop_first_row(self) -> list[str]:
        if len(self.rows) == 1:
            raise InputError("has a header and nothing else")
        del self.lines[0]
        return self.rows.pop(0)

    def require_rectangle(self) -> None:
        usual = Counter(map(len, self.rows)).most_common(1)[0][0]
        for line, row in zip(self.lines, self.rows, strict=True):
            if len(row) != usual:
                raise InputError(f"line {line} has {len(row)} values, but most lines have {usual}")

    def names(self, column: int) -> list[str]:
        for line, row in zip(self.lines, self.rows, strict=True):
            if not row[column]:
                raise InputError(f"line {line} has no name in column {column + 1}")
        return [row[column] if row[column].isascii() else name_in(row[column]) for row in self.rows]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        cells = [[row[column] for column in columns] for row in self.rows]
        mark = self._mark(cells)
        values = np.empty((len(cells), len(columns)))
        for index, row in enumerate(cells):
            try:
                if mark != "." or "_" in "".join(row):
                    raise ValueError
                values[index] = row
            except ValueError:
                places = (f"line {self.lines[index]}, column {column + 1}" for column in columns)
                values[index] = [_number(cell, mark, place) for cell, place in zip(row, places, strict=True)]
        return values

    def _found(self, lines: list[str]) -> str:
        """The first delimiter that cuts most lines alike."""
        sample = lines[-_SAMPLE:]
        for delimiter in _DELIMITERS:
            if delimiter == self._decimal:
                continue
            rows = _split(sample, delimiter)
            if sum(len(row) > 1 for row in rows) * 2 <= len(rows) and len(rows[-1]) < 2:
                continue
            # "0,5 0,25" is two numbers with decimal commas, not three cells.
            spaced = all(re.fullmatch(r"-?\d+(,\d+)?([eE][-+]?\d+)?", word) for word in sample[-1].split()[1:])
            if not (
                delimiter == "," and len(sample[-1].split()) > 1 and spaced and not re.search(r",\s|\s,", sample[-1])
            ):
                return delimiter
        return " "

    def _trim(self) -> None:
        """Drop the empty columns at both sides, and the title lines at the top."""
        filled = [sum(map(bool, row)) for row in self.rows]
        usual = Counter(filled[-_SAMPLE:][::-1]).most_common(1)[0][0]
        while len(self.rows) > 1 and self._is_title(self.rows[0], self.rows[1], filled[0], usual):
            del self.rows[0], self.lines[0], filled[0]
        while all(row and not row[0] for row in self.rows) and any(map(any, self.rows)):
            self.rows = [row[1:] for row in self.rows]
        width = (
            max((k + 1 for row in self.rows for k in range(len(row) - 1, -1, -1) if row[k]), default=0)
            if not all(row[-1] for row in self.rows)
            else None
        )
        self.rows = self.rows if width is None else [row[:width] for row in self.rows]
        if not self.width:
            raise InputError("is empty")

    def _is_title(self, row: list[str], following: list[str], filled: int, usual: int) -> bool:
        words = [cell for cell in row if cell]
        if (any(map(is_number, words)) and self.delimiter != " ") or (words and is_number(words[0])):
            return False
        if filled <= 1 < usual:
            return True
        has_numbers_below = any(map(is_number, self.rows[-1]))
        is_above_header = has_numbers_below and not any(map(is_number, following)) and not any(map(is_number, row[1:2]))
        return is_above_header or (has_numbers_below and filled not in (usual, usual - 1))

    def _mark(self, cells: list[list[str]]) -> str:
        """The decimal mark: as given, or as the numbers show."""
        if self._decimal:
            return self._decimal
        marked = [cell for cell in chain.from_iterable(cells) if "," in cell or (self.delimiter == ";" and "." in cell)]
        if not marked:
            return "."
        for cell in chain(marked, chain.from_iterable(cells)):
            if is_number(cell) and not _EITHER_WAY.fullmatch(cell) and (marks := re.findall("[.,]", cell)):
                repeated = len(marks) > 1 and len(set(marks)) == 1  # then it groups the thousands
                return ".,".replace(marks[-1], "") if repeated else marks[-1]
        if not (doubtful := [cell for cell in marked if _EITHER_WAY.fullmatch(cell)]):
            return "."
        raise InputError(f'{doubtful[0]} could have a decimal or a thousands mark. Say decimal = "." or decimal = ","')


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    try:
        # Line by line, so that a stray quote cannot swallow the lines after it.
        rows = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
            for line in lines
        )
        return [[cell.strip() for cell in row] for row in rows]
    except (csv.Error, ValueError) as error:
        raise InputError(f"cannot be read as a table ({error})") from None


def _number(cell: str, mark: str, place: str) -> float:
    if not cell:
        raise InputError(f"{place} is empty; write 0 if that is meant")
    groups = "[" + ".,".replace(mark, "") + "' \u2019]"
    plain = cell.replace("\u2212", "-")
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{mark}]\d*)?", plain):
        plain = re.sub(groups, "", plain)
    try:
        if not is_number(plain) or re.search(groups, plain):
            raise ValueError
        return float(plain.replace(mark, "."))
    except ValueError:
        hint = f' with the decimal mark "{mark}"; see the option `decimal`' if is_number(plain) else ""
        raise InputError(f"{place}: {check.shown(cell)} is not a number{hint}") from None
