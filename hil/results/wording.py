"""Numbers, limits and sentences, worded the same in every view."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from hil.results.record import Measurement, Outcome, Record, Verdict

VIRTUAL_NOTICE = "VIRTUAL BENCH: a simulation was tested, not a real board."
UNFINISHED_NOTICE = "This run has not finished: it is still going, or it was killed."
MEANING = {
    Verdict.PASS: "The board is within its limits.",
    Verdict.FAIL: "The board is out of limits.",
    Verdict.ERROR: "The bench or the harness failed, so the board was not judged.",
    Verdict.ABORTED: "The run was stopped, so the board was not judged.",
}
_TALLY_WORDS = {
    Outcome.FAIL: "failed",
    Outcome.MISSING: "missing",
    Outcome.PASS: "passed",
    Outcome.BLOCKED: "blocked",
    Outcome.NOT_OBSERVED: "not observed",
    Outcome.MEETS: "met",
    Outcome.MISSES: "missed",
    Outcome.INFO: "recorded",
}
_NO_VALUE = {
    Outcome.BLOCKED: "was blocked by another failure",
    Outcome.NOT_OBSERVED: "was not observed",
    Outcome.MISSING: "is required, but was not measured",
}
# Control codes, line separators, text-direction overrides, and what XML cannot hold.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


class Shown(NamedTuple):
    """A value and its limits as text; empty where there is none."""

    value: str
    low: str
    high: str


def printable(text: str) -> str:
    """One line on which anything that could steer a terminal or break XML is spelt out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], re.sub(r"[\n\t]", " ", text))


def number(value: float | None, digits: int = 4) -> str:
    """To `digits` significant figures, except that whole digits are never rounded away."""
    if value is None:
        return ""
    text = f"{value + 0.0:.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < 1e15 else text


def shown(m: Measurement) -> Shown:
    """Rounded only as far as leaves the value on its true side of each limit."""
    for digits in range(4, 18):
        text = Shown(number(m.value, digits), *(number(b, max(digits, 6)) for b in (m.low, m.high)))
        if side(*(float(each) if each else None for each in text)) == side(m.value, m.low, m.high):
            break
    return text


def side(value: float | None, low: float | None, high: float | None) -> int:
    """-1 below the limits, 1 above them, otherwise 0."""
    if value is not None and low is not None and value < low:
        return -1
    return int(value is not None and high is not None and value > high)


def with_unit(text: str, unit: str) -> str:
    return f"{text} {printable(unit)}" if text and unit else text


def span(low: str, high: str) -> str:
    """Limits in ASCII, so that any log can hold them: "-10 to 10", "<= 3" or "= 0"."""
    if low and high:
        return f"= {low}" if low == high else f"{low} to {high}"
    return f">= {low}" if low else f"<= {high}" if high else ""


def allowed(m: Measurement) -> str:
    return span(*shown(m)[1:])


def describe(m: Measurement) -> str:
    """For example "analog.gain_error = -14.2 % is below the limit of -10 %"."""
    name = printable(m.name)
    if m.value is None or not math.isfinite(m.value):
        return f"{name} {_NO_VALUE.get(m.verdict, 'has no finite value')}"
    text = shown(m)
    measured = f"{name} = {with_unit(text.value, m.unit)}"
    limit = "advisory limit" if m.verdict in (Outcome.MEETS, Outcome.MISSES) else "limit"
    if beyond := side(m.value, m.low, m.high):
        where, bound = ("below", text.low) if beyond < 0 else ("above", text.high)
        return f"{measured} is {where} the {limit} of {with_unit(bound, m.unit)}"
    return f"{measured} ({limit}: {with_unit(allowed(m), m.unit)})" if allowed(m) else measured


def explain(m: Measurement) -> list[str]:
    """What was measured and allowed, then the check's note and where to look."""
    lines = [describe(m) + (" (provisional)" if m.source == "provisional" else ""), m.note]
    if m.look_at and m.verdict in (Outcome.FAIL, Outcome.MISSES):
        lines.append(f"Look at: {m.look_at}")
    return [printable(line) for line in lines if line]


def label(outcome: Outcome) -> str:
    return outcome.replace("_", " ")


def tally(measurements: Iterable[Measurement]) -> str:
    """For example "1 failed, 11 passed, 2 not observed"."""
    counts = Counter(m.verdict for m in measurements)
    return ", ".join(f"{counts[key]} {word}" for key, word in _TALLY_WORDS.items() if counts[key])


def score(measurements: Iterable[Measurement]) -> str:
    """For example "11 of 12 pass"; empty if none of them has a say in the verdict."""
    counts = Counter(m.verdict for m in measurements)
    judged = sum(counts[Outcome(word)] for word in ("PASS", "FAIL", "MISSING", "BLOCKED"))
    return f"{counts[Outcome.PASS]} of {judged} pass" if judged else ""


def percent(share: float | None) -> str:
    """To a tenth, but never 100 % or 0 % unless it is."""
    if share is None:
        return ""
    return f"{min(max(100 * share, 0.1), 99.9) if 0 < share < 1 else 100 * share:.1f} %"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def notices(record: Record) -> list[str]:
    """Why this record is not an ordinary test of a real board."""
    cases = (
        (record.virtual, VIRTUAL_NOTICE),
        (not record.finished, UNFINISHED_NOTICE),
        (record.replay_of, f"REPLAY: the stored captures of {record.replay_of} were judged again."),
        (record.golden, "GOLDEN BOARD: this run checks the bench, and stays out of yield."),
    )
    return [printable(text) for applies, text in cases if applies]


def facts(record: Record) -> dict[str, str]:
    """Which board, where and when; without what is unknown."""
    known = {
        "Serial": record.serial,
        "Device": record.device,
        "Plan": record.plan,
        "Lot": record.lot,
        "Firmware": record.firmware,
        "Station": record.station,
        "Slot": record.slot,
        "Operator": record.operator,
        "Started": f"{record.started_at:%Y-%m-%d %H:%M:%S %z}".strip(),
        "Took": f"{record.duration_s:.1f} s",
        "Signal played": f"{record.stimulus_s:.1f} s",
    }
    return {key: printable(value) for key, value in known.items() if value}
