"""Saleae's exports of its own serial decoder: the data table, and one analyser's CSV."""

import re

import numpy as np

from hil.formats.logic.table import Table, nanoseconds
from hil.formats.logic.trace import Characters, Progress, Unreadable, find_channel

# A bare "1" could be the number or the character, so only these forms are taken.
_VALUE = re.compile(r"0x[01]?[0-9a-f]{1,2}|0b[01]{1,9}")
_DATA_TABLE = {"name", "type", "start_time", "data"}
_ONE_ANALYSER = {"value", "parity error", "framing error"}


def is_decoded(table: Table) -> bool:
    labels = set(map(str.lower, table.labels))
    return labels >= _DATA_TABLE or labels >= _ONE_ANALYSER


def read_decoded(table: Table, channel: str, progress: Progress) -> Characters:
    labels = [label.lower() for label in table.labels]
    analysers: dict[str, list[tuple[int, str, str, bool, bool]]] = {}
    for line, row in table.rows(progress):
        cells = dict(zip(labels, map(str.strip, row), strict=False))
        if cells.get("type", "data") != "data":
            continue
        error = cells.get("error", "").lower()
        # One analyser's export does not name it, so any channel name will do.
        analysers.setdefault(cells.get("name", channel), []).append(
            (
                line,
                cells.get("start_time", row[0]),
                cells.get("data", cells.get("value", "")),
                "framing" in error or bool(cells.get("framing error")),
                "parity" in error or bool(cells.get("parity error")),
            )
        )
    names = list(analysers)
    name = names.pop(find_channel(channel, names))
    lines, times, values, bad_stop, bad_parity = zip(*analysers[name], strict=True)
    times_ns = list(map(nanoseconds, times, lines))
    return Characters(
        np.array([(time_ns - times_ns[0]) / 1e9 for time_ns in times_ns]),
        np.array(list(map(_value, values, lines)), np.int64),
        np.array(bad_stop),
        np.array(bad_parity),
        names,
    )


def _value(cell: str, line: int) -> int:
    if not _VALUE.fullmatch(cell.lower()):
        raise Unreadable(
            f'line {line}: "{cell[:40]}" is not a character such as 0x31; export in hexadecimal'
        )
    return int(cell, 0)
