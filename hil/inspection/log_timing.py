"""A log's sample rate, from its time stamps."""

import re
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats, Ints
from hil.inspection.log_readings import Reading

_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": 86400.0}
_UNIT_WORDS = {
    "ms": r"ms|msec|milli\w*",
    "us": r"[uµμ]s|usec|micro\w*",
    "ns": r"ns|nano\w*",
    "s": r"s|secs?|seconds?",
}
# The units are a thousand apart, so only one of them puts a rate in this range.
_LOWEST_RATE_HZ = 5
_DAY_S = 86400


@dataclass(frozen=True)
class Timing:
    clock: str  # "host", or "device_" and the unit
    rate_hz: float
    span_s: float
    dt_min_ms: float
    dt_median_ms: float
    dt_max_ms: float
    share_dt_below_1ms: float
    pauses: int  # jumps in the stamps, which the rate leaves out


def measure_timing(reading: Reading, slots: Ints) -> Timing | None:
    """`slots` numbers the samples as they were sent, with room for those known to be lost."""
    if not (found := _times(reading)):
        return None
    clock, times_s = found
    known = np.isfinite(times_s)
    steps_s, counts = np.diff(times_s[known]), np.diff(slots[known])
    if clock == "host":
        steps_s[steps_s < -_DAY_S / 2] += _DAY_S
    if len(moves := np.flatnonzero(steps_s > 0)) < 2:
        return None
    steady = (steps_s >= 0) & (steps_s < max(2.0, 20 * np.median(steps_s[moves])))
    if len(moves) < len(steps_s) / 2:
        # Coarse stamps are exact only at the moment they change.
        used = (
            steady & (np.arange(len(steps_s)) > moves[0]) & (np.arange(len(steps_s)) <= moves[-1])
        )
    else:
        used = steady
    if steps_s[used].sum() <= 0:
        return None
    steps_ms = steps_s[steady] * 1000
    return Timing(
        clock,
        rate_hz=round(float(counts[used].sum() / steps_s[used].sum()), 6),
        span_s=round(float(steps_s[steady].sum()), 6),
        dt_min_ms=round(float(steps_ms.min()), 3),
        dt_median_ms=round(float(np.median(steps_ms)), 3),
        dt_max_ms=round(float(steps_ms.max()), 3),
        share_dt_below_1ms=round(float(np.mean(steps_ms.round(6) < 1)), 3),
        pauses=int(np.count_nonzero(~steady)),
    )


def _times(reading: Reading) -> tuple[str, Floats] | None:
    """The device's own clock if the log has it, since the host's is late by varying amounts."""
    if name := reading.roles.get("time"):
        column = reading.columns[name]
        if unit := _unit(name, column):
            since_1970 = unit == "days" or 1e9 < column[0] * _UNITS[unit] < 5e9
            return "host" if since_1970 else f"device_{unit}", (column - column[0]) * _UNITS[unit]
    if reading.clock_s is not None:
        return "host", reading.clock_s
    if (stamps_s := reading.text.stamps_s) is not None:
        lines = reading.text.lines_at(reading.start)
        # Only a line's first frame arrived when the line was stamped.
        return "host", np.where(np.diff(lines, prepend=-1) > 0, stamps_s[lines], np.nan)
    return None


def _unit(name: str, column: Floats) -> str | None:
    words = re.split(r"[\W_]+", name.lower())
    for unit, pattern in _UNIT_WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    steps = np.diff(column)
    if not (steps > 0).any():
        return None
    step = steps[(steps >= 0) & (steps <= 1000 * np.median(steps[steps > 0]))].mean()
    fits = (u for u, size in _UNITS.items() if 1e-3 < step * size * _LOWEST_RATE_HZ <= 1)
    return next(fits, None)
