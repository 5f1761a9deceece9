"""The order in which a verdict is decided."""

import pytest

from hil.config.limits import Limit, Limits
from hil.config.plan import Plan
from hil.results.record import Check, Outcome
from hil.results.sheet import Sheet
from hil.results.verdict import decide

LIMIT = Limit(unit="V", low=1, high=2, source="design", reason="It must.")
PLAN = Plan(limits=[], checks=[], may_go_unobserved=["card.*"])
ADVICE = LIMIT.model_copy(update={"advisory": True})


def verdict(values, errors=(), checks=(), stopped_by=""):
    sheet = Sheet(Limits({"analog.a": LIMIT, "card.b": LIMIT, "analog.advice": ADVICE}))
    for name, value in values.items():
        if isinstance(value, Outcome):
            sheet.leave_out([name], value, "because")
        else:
            sheet.add(name, value)
    return decide(sheet, checks, errors, PLAN, stopped_by)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"analog.a": 1, "card.b": 2}, "PASS"),
        ({"analog.a": 1, "card.b": 2, "analog.advice": 9}, "PASS"),
        ({"analog.a": 1, "card.b": Outcome.NOT_OBSERVED}, "PASS"),
        ({"analog.a": 0.999, "card.b": 2}, "FAIL"),
        ({"analog.a": 2.001}, "FAIL"),
        ({"analog.a": 1}, "ERROR"),
        ({"analog.a": 1, "card.b": float("nan")}, "ERROR"),
        ({"analog.a": 1, "card.b": float("inf")}, "ERROR"),
        ({"analog.a": 1, "card.b": Outcome.BLOCKED}, "ERROR"),
        ({"analog.a": Outcome.NOT_OBSERVED, "card.b": 1}, "ERROR"),
        ({}, "ERROR"),
    ],
)
def test_by_measurements(values, expected):
    assert verdict(values).verdict == expected


def test_a_failure_blocks_what_it_prevented():
    outcomes = {m.name: m.verdict for m in verdict({"analog.a": 5}).measurements}

    assert (outcomes["analog.a"], outcomes["card.b"]) == ("FAIL", "BLOCKED")


def test_a_bench_fault_outranks_a_failure_and_a_signal_outranks_both():
    assert verdict({"analog.a": 5}, errors=["no generator"]).verdict == "ERROR"
    assert verdict({"analog.a": 5}, errors=["x"], stopped_by="SIGTERM").verdict == "ABORTED"


@pytest.mark.parametrize("outcome", ["crashed", "skipped", "blocked"])
def test_a_check_that_did_not_finish_cannot_pass(outcome):
    checks = [Check(name="mine", outcome=outcome)]

    assert verdict({"analog.a": 1, "card.b": 1}, checks=checks).verdict == "ERROR"
