"""Recordings and beat labels in CSV files."""

import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats, Ints
from hil.errors import InputError
from hil.formats.columns import Table, read_table
from hil.formats.recording_parts import (
    BEAT_SYMBOLS,
    BEAT_WORDS,
    MV_PER_UNIT,
    OTHER_SYMBOLS,
    Labels,
    Trace,
    check_length,
    pick_channel,
)

_MAX_BYTES = 64 << 20
_SECONDS_PER_UNIT = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "min": 60} | {
    "milliseconds": 1e-3,
    "us": 1e-6,
    "\u03bcs": 1e-6,
    "ns": 1e-9,
}
_UNITS = {*MV_PER_UNIT, *_SECONDS_PER_UNIT, "hh:mm:ss.mmm"}
_ROLES = {
    "time": r"(elapsed )?time( ?stamp)?|t|elapsed|date ?time|onset|(milli)?seconds|m?sec|m?s",
    "sample": r"samples?( (#|no\.?|number|index))?|index|idx|n|unnamed: 0|",
    "label": r"(beat )?(label|annotation|symbol|type)s?|beats?|qrs|r ?peaks?",
}
_NO_LABEL = {"", "0", "0.0", "false", "-", "nan", "na", "n/a", "null"}
_WORDS = BEAT_WORDS | dict.fromkeys(["1", "1.0", "true"], "N")


class _Column(NamedTuple):
    place: int
    title: str
    name: str
    unit: str
    role: str


def read_csv(path: Path, channel: int | str, rate_hz: float | None) -> Trace:
    table = read_table(path, _MAX_BYTES)
    if len(table.lines) < 2:
        raise InputError(f"{path}: fewer than two rows of samples")
    if not table.heading and len(table.columns) > 1:
        raise table.error(0, 'several columns and no heading; add one such as "time_s,ecg_mv"')
    columns = _columns(table) or [_Column(0, "ecg", "ecg", "", "signal")]
    signals = [column for column in columns if column.role == "signal"]
    by_title = str(channel).casefold() in (column.title.casefold() for column in signals)
    names = [column.title if by_title else column.name for column in signals]
    signal = signals[pick_channel(path, names, channel)]

    slots, origin_s = np.arange(len(table.lines)), 0.0
    if time := _first(columns, "time"):
        times_s = _seconds(table, time)
        slots, step_s = _grid(table, times_s)
        rate_hz, origin_s = _round_rate(1 / step_s, slots[-1]), float(times_s[0])
    elif rate_hz is None:
        raise InputError(f'{path}: no time column, such as "time_s"; add one or give the rate')
    elif counter := _first(columns, "sample"):
        slots, _ = _grid(table, table.numbers(counter.place))
    values = np.full(slots[-1] + 1, np.nan)
    values[slots] = table.numbers(signal.place, allow_missing=True)
    label = _first(columns, "label")
    labels = _labels(table, slots / rate_hz, label.place) if label else None
    return Trace(values, signal.unit, rate_hz, labels, origin_s)


def read_label_table(path: Path, rate_hz: float, origin_s: float) -> Labels:
    """A time or sample index a row, and perhaps a symbol. Times are on the recording's clock."""
    table = read_table(path, _MAX_BYTES)
    if not table.lines:
        raise InputError(f"{path}: no labels in it")
    if columns := _columns(table):
        label = _first(columns, "label")
        symbols_at = label.place if label else None
        sample, time = _first(columns, "sample"), _first(columns, "time")
        if sample and sample.name:  # a nameless one only numbers the rows
            times_s = table.numbers(sample.place) / rate_hz
        elif time:
            times_s = _seconds(table, time) - origin_s
        else:
            raise InputError(f'{path}: no column called "time_s" or "sample"')
    else:
        symbols_at = 1 if len(table.columns) > 1 else None
        values = table.numbers(0)
        times_s = values / rate_hz if (values == np.rint(values)).all() else values - origin_s
    if symbols_at is None:
        return Labels.of(times_s, "N" * len(times_s))
    return _labels(table, times_s, symbols_at)


def _columns(table: Table) -> list[_Column]:
    """Units come after a name (`ecg_mv`, `ECG (mV)`, `ECG/mV`) or in a row of their own."""
    if not table.heading:
        return []
    titles, units = table.heading[-1], []
    bare = [cell.strip("()[]- ") for cell in titles]
    if len(table.heading) > 1 and all(not cell or cell.casefold() in _UNITS for cell in bare):
        titles, units = table.heading[-2], bare
    columns = []
    for place, title in enumerate(titles):
        name, unit = title, title if title.casefold() in _UNITS else ""
        if parts := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", title[:200]):
            name, unit = parts[1], parts[2].strip()
        elif (parts := re.fullmatch(r"(.+)[_ /](\w+)", title[:200])) and (
            parts[2].casefold() in _UNITS
        ):
            name, unit = parts[1].strip(), parts[2]
        unit = units[place] if any(units[place : place + 1]) else unit
        words = re.sub(r"[\s_-]+", " ", name.casefold())
        role = next((r for r, known in _ROLES.items() if re.fullmatch(known, words)), "signal")
        if unit.casefold() in _UNITS:
            role = "signal" if unit.casefold() in MV_PER_UNIT else "time"
        columns.append(_Column(place, title, name or title, unit, role))
    return columns


def _first(columns: list[_Column], role: str) -> _Column | None:
    return next((column for column in columns if column.role == role), None)


def _seconds(table: Table, column: _Column) -> Floats:
    cells = table.columns[column.place]
    if ":" not in cells[0]:
        if (scale := _SECONDS_PER_UNIT.get(column.unit.casefold() or "s")) is None:
            raise InputError(f"{table.path}: {column.title!r} is not in s, ms or us")
        return table.numbers(column.place) * scale
    times_s = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            times_s[row] = _clock_s(cell.replace(",", "."))
        except (ValueError, OverflowError):
            raise table.error(row, f"{cell[:40]!r} is not h:mm:ss or an ISO time") from None
    return times_s


def _clock_s(text: str) -> float:
    if re.fullmatch(r"(\d{1,6}:){1,2}\d\d?(\.\d*)?", text):
        return float(sum(float(n) * 60**i for i, n in enumerate(reversed(text.split(":")))))
    moment = datetime.fromisoformat(text)
    return (moment - datetime(1970, 1, 1, tzinfo=moment.tzinfo)).total_seconds()


def _grid(table: Table, times: Floats) -> tuple[Ints, float]:
    """Each row's sample number, and the step. Times may be rounded and rows may be missing."""
    steps = np.diff(times)
    if (steps <= 0).any():
        raise table.error(int((steps <= 0).argmax()) + 1, "the time does not advance")
    usual = steps[steps < 2.5 * np.median(steps)].mean()
    check_length(table.path, (times[-1] - times[0]) / usual)
    with_gaps = np.r_[0, np.cumsum(np.maximum(np.rint(steps / usual), 1))].astype(np.int64)
    # A long step that keeps recurring is the rounding of the times, not a lost row.
    rounded = np.mean(np.diff(with_gaps) > 1) > 0.05
    for slots in (np.arange(len(times)), with_gaps) if rounded else (with_gaps,):
        step, first = np.polyfit(slots, times - times[0], 1)
        misfit = np.abs((times - times[0] - first) / step - slots)
        if misfit.max() < 1:
            return slots, float(step)
    raise table.error(int(misfit.argmax()), "the samples are not evenly spaced in time")


def _round_rate(rate_hz: float, steps: int) -> float:
    """A whole rate, if that moves the last sample by less than rounded times could have."""
    whole_hz = round(rate_hz)
    return float(whole_hz) if abs(whole_hz / rate_hz - 1) * steps < 0.5 else rate_hz


def _labels(table: Table, times_s: Floats, place: int) -> Labels:
    rows, symbols = [], []
    for row, cell in enumerate(table.columns[place]):
        if cell.casefold() in _NO_LABEL:
            continue
        symbol = _WORDS.get(cell.casefold(), cell)
        if symbol not in BEAT_SYMBOLS and symbol not in OTHER_SYMBOLS:
            raise table.error(row, f"{cell[:40]!r} is not a WFDB label such as N or V, nor 1 or 0")
        rows.append(row)
        symbols.append(symbol)
    return Labels.of(times_s[rows], symbols)
