"""Columns of numbers in a text file, as instruments and spreadsheets save them."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.text import read_text

_MAX_PREAMBLE_ROWS = 50
_LARGEST = 1e30
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[-+\d.,:eETZ ]*")  # clock times and dates too
# A spreadsheet's #N/A or #DIV/0! is a cell, not a comment.
_COMMENT = re.compile(r"^(?:#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|sep=.$).*", re.MULTILINE)
# numpy saves its heading as a comment.
_COMMENTED_HEADING = re.compile(r"\A((?:#.*\n)*)# ?((?:t|time)(?![a-z])[^:=\n]*\n)(?=[-\d])", re.I)
_GROUPED = re.compile(r"-?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    """`heading` holds the rows above the first numbers; `lines` numbers the rest from 1."""

    path: Path
    heading: list[list[str]]
    columns: list[list[str]]
    lines: list[int]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(self, column: int, allow_missing: bool = False) -> Floats:
        cells = self.columns[column]
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        if commas and (
            any("." in cell for cell in cells) or all(_GROUPED.fullmatch(cells[r]) for r in commas)
        ):
            raise self.error(
                commas[0],
                f"the comma in {cells[commas[0]]!r} could mark decimals or thousands; "
                "save the numbers without grouping, and with one kind of decimal mark",
            )
        values = np.array([_number(cell) for cell in cells])
        for row in np.flatnonzero(~(np.abs(values) < _LARGEST)).tolist():
            if not (allow_missing and cells[row].casefold() in _MISSING):
                raise self.error(row, f"{cells[row][:40]!r} is not a number")
        return values


def read_table(path: Path, max_bytes: int) -> Table:
    """Takes commas, semicolons, tabs, bars or spaces; skips empty rows and `#` comments."""
    text = read_text(path, max_bytes)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path}: not a text file")
    rows = _rows(path, text.rstrip("\0"))
    heading: list[list[str]] = []
    for line, cells in rows:
        if cells[0].startswith("#") or (
            any(_NUMERIC.fullmatch(cell) for cell in cells[:2]) and not _is_setting(cells)
        ):
            rows = itertools.chain([(line, cells)], rows)
            break
        heading.append(cells)
        if len(heading) > _MAX_PREAMBLE_ROWS:
            raise InputError(f"{path}: no numbers in the first {line} lines")
    else:
        return Table(path, heading, [], [])

    if heading and _is_setting(heading[-1]) and len(heading) > 1:
        raise InputError(f"{path}, above line {line}: {heading[-1][0][:40]!r} is not a number")
    width = max(map(len, heading[-2:]), default=len(cells))
    table = Table(path, heading, [[] for _ in range(width)], [])
    for line, cells in rows:
        table.lines.append(line)
        if len(cells) > width:
            raise table.error(-1, f"{len(cells)} values, but the table has {width} columns")
        for column, cell in zip(table.columns, cells + [""] * (width - len(cells)), strict=True):
            column.append(cell)
    return table


def _is_setting(cells: list[str]) -> bool:
    """A line such as `Sample rate,500` above the table."""
    return len(cells) > 1 and cells[0][:1].isalpha() and bool(_NUMERIC.fullmatch(cells[1]))


def _rows(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    text = _COMMENT.sub("", _COMMENTED_HEADING.sub(r"\1\2", text[:4000]) + text[4000:])
    missing_lines = '\n""\n' in text  # how pandas writes a missing value in a lone column
    reader = csv.reader(io.StringIO(text), delimiter=_delimiter(text), skipinitialspace=True)
    try:
        for row in reader:
            cells = [_clean(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
            elif row == [""] and missing_lines:
                yield reader.line_num, [""]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _delimiter(text: str) -> str:
    """Judged on the last lines, since the first may be a title."""
    lines = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in text[-4000:].split("\n")]
    lines = [line for line in lines if line.strip()][-20:]
    for delimiter in "\t;,| ":
        if sum(delimiter in line for line in lines) > len(lines) / 2:
            return delimiter
    # One column, or a second that is mostly empty and left off.
    return next((mark for mark in "\t;" if mark in text[:4000]), ",")


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
        cell = "".join(char for char in cell if unicodedata.category(char) != "Cf")
    cell = cell.strip()
    return cell.strip("'") if len(cell) > 1 else cell


def _number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return math.nan
