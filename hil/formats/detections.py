"""A detector's output as a text file: one sample index a line."""

import re
from pathlib import Path

import numpy as np

from hil.arrays import Ints
from hil.errors import InputError
from hil.formats.columns import read_table

_MAX_BYTES = 16 << 20
_MAX_INDEX = 10**12
_TIME_UNIT = re.compile(r"(?<![a-z'])(m?s|m?secs?|(milli)?seconds)$")
_NOT_A_HEADING = re.compile(r"[-+]?(nan|inf)|[^a-z]*\d.*|.\d+", re.ASCII)


def read_detections(path: Path) -> Ints:
    """The indices in ascending order. An empty file is a detector that found nothing."""
    table = read_table(path, _MAX_BYTES)
    if not table.lines:
        if table.heading:
            raise InputError(f"{path}: no sample indices, only text: {table.heading[0][0][:40]!r}")
        return np.empty(0, np.int64)
    if any(map(any, table.columns[1:])):
        row = next(i for i, cells in enumerate(zip(*table.columns, strict=True)) if any(cells[1:]))
        raise table.error(row, "several values; expected one sample index a line")
    if table.heading:
        name = " ".join(table.heading[-1])[:40]
        if _TIME_UNIT.search(name.casefold().rstrip(")]")) or _NOT_A_HEADING.fullmatch(
            name.lower()
        ):
            raise table.error(0, f"the line above, {name!r}, is no sample index or heading of them")

    values = table.numbers(0)
    for wrong, cause in (
        (values != np.rint(values), "is not a whole number; give sample indices, not seconds"),
        ((values < 0) | (values > _MAX_INDEX), f"is outside 0 to {_MAX_INDEX:,}"),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            raise table.error(row, f"{table.columns[0][row][:40]!r} {cause}")
    return np.sort(values.astype(np.int64))
