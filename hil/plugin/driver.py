"""Ties a pytest session to a run: each test is a check, and the run has the last word."""

import signal
import traceback
from collections.abc import Generator
from functools import cached_property
from typing import Any

import pytest

from hil.bench.asked import Asked, read_asked
from hil.bench.bench import Bench
from hil.errors import BenchError, Blocked, HilError, InputError, NotObserved
from hil.plugin.hooks import DRIVER, is_check
from hil.plugin.measure import Measure
from hil.results.record import Check, Outcome, Verdict
from hil.results.wording import describe
from hil.running.checks import describe_checks, in_plan
from hil.running.run import Run

_ENDING = pytest.StashKey[tuple[Any, str]]()


class Driver:
    def __init__(self, run: Run, reports: bool = True, stop_at_first_failure: bool = False) -> None:
        self.run = run
        self.refusal: InputError | None = None  # a wrong call that showed only during the run
        self._reports, self._stop_early = reports, stop_at_first_failure
        self._concluded = False
        self._given = Asked()

    def pytest_configure(self, config: pytest.Config) -> None:
        config.stash[DRIVER] = self

    def select(self, config: pytest.Config, items: list[pytest.Item]) -> None:
        """Leaves out other plans' checks, and keeps the card for last."""
        plan = self.run.setup.plan
        others = [
            item
            for item in items
            if is_check(item) and not in_plan(plan, item.path, item.name.partition("[")[0])
        ]
        config.hook.pytest_deselected(items=others)
        kept = [item for item in items if item not in others]
        self.run.record.settings["checks"] = describe_checks(i.path for i in kept if is_check(i))
        items[:] = sorted(kept, key=lambda item: bool(item.get_closest_marker("reads_card")))

    def bench(self) -> Bench:
        if self.run.bench is None:
            raise BenchError(self.run.errors[0])
        return self.run.bench

    @cached_property
    def asked(self) -> Asked:
        return self.bench().step("note the options", Asked, lambda rig: self._given)

    def measure(self, item: pytest.Item) -> Measure:
        return Measure(self.run.sheet, _name(item))

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self.run.errors.append(f"{report.nodeid} cannot be loaded: {_last_line(report)}")

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        if session.config.option.collectonly:
            self._concluded = True
        elif session.items and not session.testsfailed:
            try:
                self._prepare(session.items)
                self.run.start()
            except InputError as error:
                self.refusal = error
                if not session.config.pluginmanager.has_plugin("terminalreporter"):
                    raise session.Failed from None  # `hil` reports it; pytest would repeat it
                raise pytest.UsageError(str(error)) from None
        return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, None, None]:
        if not is_check(item):
            return (yield)
        try:
            yield
        except (Blocked, NotObserved) as cause:
            self.measure(item).leave_out(_declared(item), cause)
            item.stash[_ENDING] = (
                "blocked" if isinstance(cause, Blocked) else "not observed",
                str(cause),
            )
        except (BenchError, InputError) as error:
            raise pytest.fail.Exception(self._stop(item, error), pytrace=False) from None
        failures = [
            describe(m)
            for m in self.run.sheet.measurements
            if m.check == _name(item) and m.verdict == Outcome.FAIL
        ]
        if failures:
            item.stash[_ENDING] = "failed", "; ".join(failures)
            if self._stop_early:
                item.session.shouldfail = "stopping at the first failure"
            pytest.fail("\n".join(failures), pytrace=False)
        if _ENDING in item.stash:
            pytest.skip(": ".join(item.stash[_ENDING]))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if call.excinfo and isinstance(call.excinfo.value, BenchError):
            report.longrepr = self._stop(item, call.excinfo.value)
        elif (is_check(item) and call.when == "call") or (
            report.failed or (is_check(item) and report.skipped)
        ):
            outcome, message = _ending(item, call, report)
            check = Check(
                name=_name(item), outcome=outcome, message=message, duration_s=call.duration
            )
            self.run.note_check(check)
        return report

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        if excinfo.type is KeyboardInterrupt:
            self.run.interrupts.caught = self.run.interrupts.caught or signal.SIGINT
        elif not self.run.errors:
            self.run.errors.append(f"pytest stopped early: {excinfo.value}")

    def pytest_internalerror(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        self.run.errors.append(f"pytest itself failed: {excinfo.exconly()}")

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        self.conclude()
        judged = not session.config.option.collectonly
        if judged and session.exitstatus == 0 and self.run.record.verdict != Verdict.PASS:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_unconfigure(self) -> None:
        self.conclude()

    def conclude(self) -> None:
        if self._concluded:
            return
        self._concluded = True
        if self.refusal:
            self.run.abandon(self.refusal)
        else:
            self.run.finish(self._reports)

    def _prepare(self, items: list[pytest.Item]) -> None:
        """Refuses what would otherwise be ignored, or be found wanting an hour into the run."""
        setup, options = self.run.setup, self.run.setup.options
        taken = {name for item in items for m in item.iter_markers("takes") for name in m.args}
        for flag, plan in (("record", "release"), ("noise", "release"), ("soak", "soak")):
            if getattr(options, flag) and flag not in taken:
                raise InputError(
                    f"no check of the plan {setup.plan_name} takes --{flag}; use --plan {plan}"
                )
        self._given = read_asked(options.record, options.noise, options.soak, setup.device)

    def _stop(self, item: pytest.Item, error: HilError) -> str:
        """Nothing that follows a bench fault can be trusted."""
        if isinstance(error, InputError):
            self.refusal = error
        self.run.errors.append(str(error))
        item.session.shouldfail = "the board cannot be judged"
        item.stash[_ENDING] = "crashed", str(error)
        return str(error)


def _name(item: pytest.Item) -> str:
    return f"{item.path.stem.removeprefix('test_')}::{item.name.removeprefix('test_')}"


def _declared(item: pytest.Item) -> tuple[str, ...]:
    names = [name for marker in item.iter_markers("measures") for name in marker.args]
    for key, value in getattr(getattr(item, "callspec", None), "params", {}).items():
        names = [name.replace(f"{{{key}}}", str(value)) for name in names]
    return tuple(names)


def _ending(
    item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport
) -> tuple[Any, str]:
    if call.when == "call" and _ENDING in item.stash:
        return item.stash[_ENDING]
    if report.skipped:
        return "skipped", str(call.excinfo.value) if call.excinfo else ""
    if call.excinfo:
        frames = traceback.extract_tb(call.excinfo.tb)
        return (
            "crashed",
            f"{call.excinfo.exconly()} ({frames[-1].filename}, line {frames[-1].lineno})",
        )
    return ("passed", "") if report.passed else ("crashed", _last_line(report))


def _last_line(report: pytest.TestReport | pytest.CollectReport) -> str:
    return str(report.longrepr).strip().rpartition("\n")[2].removeprefix("E").strip()
