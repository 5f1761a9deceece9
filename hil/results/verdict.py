"""The one place where a run's verdict is decided."""

from collections.abc import Sequence
from dataclasses import dataclass

from hil.config.limits import Limits, matches
from hil.config.plan import Plan
from hil.results.record import Check, Measurement, Outcome, Verdict
from hil.results.sheet import Sheet
from hil.results.wording import describe

_NO_VALUE = (Outcome.MISSING, Outcome.BLOCKED, Outcome.NOT_OBSERVED)


@dataclass(frozen=True)
class Decision:
    verdict: Verdict
    reason: str
    measurements: list[Measurement]


def decide(
    sheet: Sheet,
    checks: Sequence[Check],
    bench_errors: Sequence[str],
    plan: Plan,
    stopped_by: str = "",
) -> Decision:
    sheet.leave_out(plan.required, Outcome.MISSING, "no check measured it")
    entries = sheet.measurements
    failed = [m for m in entries if m.verdict == Outcome.FAIL]
    if stopped_by:
        return Decision(
            Verdict.ABORTED, f"Stopped by {stopped_by}; the board was not judged.", entries
        )
    if bench_errors:
        return Decision(Verdict.ERROR, _line(bench_errors[0]), entries)
    if failed:
        more = f", and {len(failed) - 1} more" if len(failed) > 1 else ""
        blocked = {"verdict": Outcome.BLOCKED}
        entries = [
            m.model_copy(update=blocked) if m.verdict == Outcome.MISSING else m for m in entries
        ]
        return Decision(Verdict.FAIL, describe(failed[0]) + more, entries)
    if gap := _first_gap(entries, checks, plan, sheet.limits):
        return Decision(Verdict.ERROR, _line(gap), entries)
    passed = sum(m.verdict == Outcome.PASS for m in entries)
    unseen = sum(m.verdict == Outcome.NOT_OBSERVED for m in entries)
    also = f"; {unseen} not observed" if unseen else ""
    return Decision(Verdict.PASS, f"{passed} measurements are within limits{also}", entries)


def _first_gap(
    entries: list[Measurement], checks: Sequence[Check], plan: Plan, limits: Limits
) -> str:
    for check in checks:
        if check.outcome in ("crashed", "skipped"):
            return f"The check {check.name} {check.outcome}: {check.message}"
    for m in entries:
        if m.verdict not in _NO_VALUE or limits.find(m.name).advisory:
            continue
        if m.verdict == Outcome.NOT_OBSERVED:
            if matches(m.name, plan.required) and not matches(m.name, plan.may_go_unobserved):
                return f"{m.name} was not observed ({m.note}), which the plan does not allow"
        elif matches(m.name, plan.required):
            return f"{m.name} is required, but was not measured: {m.note}"
    # A blocked measurement that is only advice is entered as missing that advice.
    blocked = (Outcome.BLOCKED, Outcome.MISSES)
    accounted_for = {m.check for m in entries if m.verdict in blocked and m.value is None}
    for check in checks:
        if check.outcome == "blocked" and check.name not in accounted_for:
            return f"The check {check.name} was blocked: {check.message}"
    if not any(m.verdict == Outcome.PASS for m in entries):
        return "Nothing was measured against a limit."
    return ""


def _line(text: str) -> str:
    return " ".join(text.split())
