"""CSV with a column for each channel: sigrok's row a sample, or Saleae's row a change."""

import re
from array import array

import numpy as np

from hil.arrays import Bools
from hil.formats.logic.decoded import is_decoded, read_decoded
from hil.formats.logic.table import Table, find_table, nanoseconds
from hil.formats.logic.trace import (
    MAX_TICK,
    Characters,
    EdgeFinder,
    Progress,
    Trace,
    Unreadable,
    blocks,
    check_edge_count,
    find_channel,
    trace_of_changes,
)

_LEVELS = {"0": False, "1": True, "0.0": False, "1.0": True}
_UNITS_NS = {"s": 1e9, "ms": 1e6, "us": 1e3, "µs": 1e3, "ns": 1.0}
_UNITS_NS |= {"seconds": 1e9, "milliseconds": 1e6, "microseconds": 1e3, "nanoseconds": 1.0}


def read_csv(text: str, channel: str, progress: Progress) -> Trace | Characters:
    table = find_table(text)
    if is_decoded(table):
        return read_decoded(table, channel, progress)
    names = table.labels[table.timed :]
    if "logic" in names:
        if len(table.channels) != len(names):
            raise Unreadable('no "; Channels" comment line names each of the columns')
        names = table.channels
    column = find_channel(channel, names) + table.timed
    return (_read_changes if table.timed else _read_samples)(table, column, progress)


def _level(cell: str, line: int) -> bool:
    if (level := _LEVELS.get(cell.strip())) is None:
        raise Unreadable(f'line {line}: "{cell[:40]}" is not a logic level, 0 or 1')
    return level


def _read_samples(table: Table, column: int, progress: Progress) -> Trace:
    if table.rate_hz is None:
        raise Unreadable('no time column and no "; Samplerate" line, so nothing can be timed')
    finder = EdgeFinder()
    for first_line, block in blocks(table.text, table.body, progress):
        levels = _plain_levels(block, table, column)
        if levels is None:
            rows = table.rows_of(block, first_line)
            levels = np.array([_level(row[column], line) for line, row in rows], np.bool_)
        finder.add(levels)
    return finder.trace(table.rate_hz)


def _plain_levels(block: str, table: Table, column: int) -> Bools | None:
    """The fast way, for rows of nothing but 0 and 1, which are all of one length."""
    ones = np.frombuffer((table.delimiter.join("1" * len(table.labels)) + "\n").encode(), np.uint8)
    chars = np.frombuffer(block.encode(), np.uint8)
    if chars.size % ones.size:
        return None
    grid = chars.reshape(-1, ones.size)
    if not (grid | (ones == ord("1")) == ones).all():
        return None
    return np.equal(grid[:, 2 * column], ord("1"))


def _read_changes(table: Table, column: int, progress: Progress) -> Trace:
    unit_ns = _unit_ns(table)
    ticks, levels = array("q"), array("b")
    first_ns = None
    now = 0
    for line, row in table.rows(progress):
        time_ns, level = nanoseconds(row[0], line, unit_ns), _level(row[column], line)
        first_ns = time_ns if first_ns is None else first_ns
        if not now <= time_ns - first_ns < MAX_TICK:
            raise Unreadable(f"line {line}: the time {row[0][:40]} does not follow the one before")
        if not levels or level != levels[-1]:
            if levels and time_ns - first_ns == ticks[-1]:
                raise Unreadable(f"line {line}: two edges at one time; were the times rounded?")
            ticks.append(time_ns - first_ns)
            levels.append(level)
            check_edge_count(len(ticks))
        now = time_ns - first_ns
    if table.rate_hz:
        scale = table.rate_hz / 1e9
        samples = np.rint(np.array(ticks) * scale)
        return trace_of_changes(samples, levels, round(now * scale) + 1, table.rate_hz)
    return trace_of_changes(ticks, levels, now + 1, 1e9)


def _unit_ns(table: Table) -> float:
    """What 1 in the time column stands for."""
    label = table.labels[0].lower()
    unit_ns = _UNITS_NS.get(re.sub(r"^time|[\s\[\]()]", "", label))
    first = next((row[0].strip() for _, row in table.rows(lambda done, total: None)), "")
    if table.rate_hz and label.startswith("sample"):
        return 1e9 / table.rate_hz
    if table.rate_hz and first.isdecimal():
        # sigrok counts in the largest of s, ms, us and so on that fits into a sample. Its
        # version 0.5 adds a rounded-down period for each sample, starting from one period.
        unit_hz = next(1000**power for power in range(9) if 1000**power >= table.rate_hz)
        period = unit_hz // round(table.rate_hz)
        return 1e9 / table.rate_hz / period if first == str(period) else unit_ns or 1e9 / unit_hz
    if unit_ns is None and ":" not in first:
        raise Unreadable(f'the column "{label[:40]}" has no unit of time, as "Time [s]" has')
    return unit_ns or 1e9
