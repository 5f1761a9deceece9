"""How every view sorts and groups a record's measurements."""

import math
from collections.abc import Iterable

from hil.results.record import FAMILIES, Measurement, Outcome, Record, Verdict

ADVISORY = (Outcome.MEETS, Outcome.MISSES)
_TITLES = {
    "timing": "Timing",
    "framing": "Baud framing",
    "card": "SD card",
    "rpeak": "R peaks",
    "switching": "Reference switching",
    "analog": "Analog",
    "radio": "Radio",
}


def title(family: str) -> str:
    return _TITLES.get(family, family)


def in_order(families: Iterable[str]) -> list[str]:
    """The built-in families in their usual order, then users' own as they came."""
    present = dict.fromkeys(families)
    return [f for f in FAMILIES if f in present] + [f for f in present if f not in FAMILIES]


def by_family(measurements: Iterable[Measurement]) -> dict[str, list[Measurement]]:
    groups: dict[str, list[Measurement]] = {}
    for m in measurements:
        groups.setdefault(m.family, []).append(m)
    return {family: groups[family] for family in in_order(groups)}


def having(record: Record, *outcomes: Outcome) -> list[Measurement]:
    return [m for m in record.measurements if m.verdict in outcomes]


def binding(record: Record) -> list[Measurement]:
    """All but the advisory results, which never touch the verdict."""
    return [m for m in record.measurements if m.verdict not in ADVISORY]


def failures_heading(record: Record) -> str:
    """After a bench fault or an abort, a value out of limits says nothing about the board."""
    if record.verdict == Verdict.FAIL:
        return "What failed"
    return "Out of limits, but not held against the board"


def worst(measurements: Iterable[Measurement]) -> Outcome:
    """One word for a group. It is PASS only if nothing in it failed, is missing or was blocked."""
    seen = {m.verdict for m in measurements}
    order = ("FAIL", "MISSING", "BLOCKED", "PASS", "MISSES", "MEETS", "NOT_OBSERVED")
    return next((Outcome(word) for word in order if word in seen), Outcome.INFO)


def scale(m: Measurement) -> tuple[float, float] | None:
    """The allowed range. A lone limit is paired with one its own size away: 30 gives 0 to 30."""
    if m.low is None:
        return None if m.high is None else (m.high - (abs(m.high) or 1), m.high)
    return m.low, m.low + (abs(m.low) or 1) if m.high is None else m.high


def reach(m: Measurement) -> float | None:
    """Where the value lies: 0 at the low end of its scale and 1 at the high end."""
    if m.value is None or not math.isfinite(m.value) or (ends := scale(m)) is None:
        return None
    low, high = ends
    return (m.value - low) / (high - low) if high > low else 0.5 + 1e9 * (m.value - low)


def headroom(m: Measurement) -> float:
    """The share of the allowed range left to the nearest limit; infinite if that means nothing."""
    at = reach(m)
    if at is None or m.value in (m.low, m.high):  # a count that is 0 of an allowed 0 is not close
        return math.inf
    return min(at if m.low is not None else math.inf, 1 - at if m.high is not None else math.inf)
