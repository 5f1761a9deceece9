"""Runs the real checks against planted faults, to show what they catch."""

import multiprocessing
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

from hil.results.record import Outcome, Verdict
from hil.running.options import Options
from hil.running.run import Run
from hil.running.session import judge
from hil.virtual.faults import Fault

HEALTHY = Fault("(healthy)", None, "")


@dataclass(frozen=True)
class Trial:
    fault: Fault
    seed: int
    verdict: Verdict
    failed: tuple[str, ...]  # measurements
    reason: str

    @property
    def families(self) -> set[str]:
        return {name.partition(".")[0] for name in self.failed}

    @property
    def right(self) -> bool:
        if self.fault == HEALTHY:
            return self.verdict == Verdict.PASS
        if self.fault.family is None:
            return self.verdict == Verdict.ERROR
        return self.verdict == Verdict.FAIL and self.fault.family in self.families


@dataclass(frozen=True)
class Row:
    fault: Fault
    trials: list[Trial]

    @property
    def right(self) -> int:
        return sum(trial.right for trial in self.trials)

    @property
    def failures_by_family(self) -> Counter[str]:
        return Counter(family for trial in self.trials for family in trial.families)


def run_trials(options: Options, cases: Sequence[tuple[Fault, int]], jobs: int) -> Iterator[Trial]:
    """Each in a new process, as a real run is. A fork server spares them the imports."""
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    context.set_forkserver_preload(
        [__name__, "pyvisa_py", "hil.charts", "hil.instruments.keysight"]
    )
    pool = ProcessPoolExecutor(jobs, context, max_tasks_per_child=1)
    try:
        yield from pool.map(_trial, [options] * len(cases), *zip(*cases, strict=True))
    finally:
        pool.shutdown(cancel_futures=True)


def rows_of(trials: Sequence[Trial]) -> list[Row]:
    faults = dict.fromkeys(trial.fault for trial in trials)
    return [Row(fault, [t for t in trials if t.fault == fault]) for fault in faults]


def _trial(options: Options, fault: Fault, seed: int) -> Trial:
    with tempfile.TemporaryDirectory(prefix="hil-selftest-") as store:
        planted = () if fault == HEALTHY else (fault.name,)
        run = Run(
            replace(options, out=store, seed=seed, fault=planted, plan=options.plan or fault.plan)
        )
        judge(run, reports=False)
    failed = tuple(m.name for m in run.record.measurements if m.verdict == Outcome.FAIL)
    return Trial(fault, seed, run.record.verdict, failed, run.record.reason)
