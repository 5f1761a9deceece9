"""Yield and a board's history in the terminal."""

from collections.abc import Sequence

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hil.production.capability import CAPABLE, Spread
from hil.production.run import Run
from hil.production.study import Group, Study
from hil.results.record import Verdict
from hil.results.terminal import add_row, badge, say, table
from hil.results.wording import counted, number, percent, printable, span, with_unit

VIRTUAL_NOTICE = "VIRTUAL BENCH: these figures include simulated runs, not real boards."
ROWS_SHOWN = 10
_SPARK_WIDTH = 10


def print_study(console: Console, study: Study, verbose: bool = False) -> None:
    """Without `verbose`, each table has only its ten rows that matter most."""
    most = None if verbose else ROWS_SHOWN
    if study.pareto:
        rows = table("Failed first time", "Boards", "Share", "So far", "", right=_NUMBERS)
        for name, boards, share, cumulative in study.pareto[:most]:
            bar = "#" * max(1, round(14 * boards / study.pareto[0].boards))
            add_row(
                rows, name, f"{boards:,}", percent(share), percent(cumulative), Text(bar, "red")
            )
        _show(console, rows, len(study.pareto))
    for by, groups in study.groups.items():
        if any(group.name for group in groups):
            _show(console, _group_table(by, groups, most), len(groups))
    if study.spreads:
        _show(console, _spread_table(study.spreads[:most], console), len(study.spreads))

    totals = study.totals
    chosen = "".join(f", {key} {value}" for key, value in study.selection.filters().items())
    if totals.boards:
        attempts = f"{counted(totals.attempts, 'attempt')}, {totals.retested:,} retested"
        say(console, f"{counted(totals.boards, 'board')} ({attempts}){chosen}")
        first, final = percent(totals.first_pass_yield), percent(totals.final_yield)
        say(console, f"First-pass yield {first}, final yield {final}", "bold")
    else:
        say(console, f"No boards to count{chosen}.", "bold")
    if study.left_out:
        hint = " (--include-virtual counts those)" if "virtual" in study.left_out else ""
        reasons = sorted(study.left_out.items(), key=lambda item: item[0] == "virtual")
        say(console, f"Runs left out: {', '.join(f'{n:,} {why}' for why, n in reasons)}{hint}")
    if study.damaged:
        say(console, f"Passed over: {counted(len(study.damaged), 'damaged record')}", "yellow")
    for warning in study.warnings:
        say(console, warning, "yellow")
    if study.virtual:
        say(console, VIRTUAL_NOTICE, "bold magenta")


def print_history(console: Console, runs: Sequence[Run], include_virtual: bool) -> None:
    say(console, f"{runs[0].serial}: {counted(len(runs), 'run')}", "bold")
    for run in runs:
        console.print()
        when = f"{run.started_at:%Y-%m-%d %H:%M:%S}  "
        why = run.left_out(include_virtual)
        remarks = "  VIRTUAL BENCH" * run.virtual + (f"  (not in yield: {why})" if why else "")
        console.print(Text.assemble(when, badge(Verdict(run.verdict)), remarks), soft_wrap=True)
        keys = ("plan", "lot", "firmware", "station", "operator")
        facts = ", ".join(f"{key} {getattr(run, key)}" for key in keys if getattr(run, key))
        failed = f"failed: {', '.join(run.failed)}" if run.failed else ""
        for line in filter(None, (run.reason, failed, facts, run.folder)):
            say(console, f"  {line}")


_NUMBERS = ("Boards", "Share", "So far", "First pass", "Final", "Mean", "Sigma", "Cpk")


def _show(console: Console, rows: Table, total: int) -> None:
    console.print(rows)
    if total > rows.row_count:
        say(console, f"and {total - rows.row_count:,} more, shown by --verbose", "dim")
    console.print()


def _group_table(by: str, groups: Sequence[Group], most: int | None) -> Table:
    rows = table(by.title(), "Boards", "First pass", "Final", "Commonest failure", right=_NUMBERS)
    if by == "date":
        groups = groups[::-1]
    else:
        groups = sorted(groups, key=lambda group: group.totals.first_pass_yield or 0)
    for name, totals, pareto, _ in groups[:most]:
        shares = map(percent, (totals.first_pass_yield, totals.final_yield))
        commonest = f"{pareto[0].name} ({pareto[0].boards})" if pareto else ""
        add_row(rows, name or "(none)", f"{totals.boards:,}", *shares, commonest)
    return rows


def _spread_table(spreads: Sequence[Spread], console: Console) -> Table:
    """Two lines for each measurement, so that long names and both charts fit 80 columns."""
    rows = table(
        "Measurement, limits", "Mean", "Sigma", "Cpk", "Histogram", "Trend", right=_NUMBERS
    )
    marks = "_.:-=+*#" if console.options.ascii_only else "▁▂▃▄▅▆▇█"
    for spread in spreads:
        spec, cpk = spread.spec, spread.cpk
        limits = with_unit(span(number(spec.low, 6), number(spec.high, 6)), spec.unit)
        label = Text.assemble(printable(spec.name), (f"\n  {limits}".rstrip(), "dim"))
        index = Text("-") if cpk is None else Text(cpk_text(cpk), "bold red" * (cpk < CAPABLE))
        histogram, trend = _sparks(spread, marks)
        if beyond := int(spread.out_of_control.sum()):
            trend.append(f"\n{beyond:,} beyond", "yellow")
        add_row(rows, label, number(spread.mean), number(spread.sigma, 3), index, histogram, trend)
    return rows


def cpk_text(cpk: float | None) -> str:
    return "" if cpk is None else f"{cpk:.2f}" if abs(cpk) < 1000 else f"{cpk:.0e}"


def _sparks(spread: Spread, marks: str) -> tuple[Text, Text]:
    """The histogram from least to greatest, and means over time between the control limits."""
    if not spread.sigma or not spread.control_limits:
        return Text(), Text()
    values, top = spread.values, len(marks) - 1
    counts = np.histogram((values - values.min()) / np.ptp(values), _SPARK_WIDTH)[0]
    histogram = "".join(marks[int(top * n / counts.max())] if n else " " for n in counts)
    means = [part.mean() for part in np.array_split(values, min(_SPARK_WIDTH, len(values)))]
    levels = np.interp(means, spread.control_limits, (0, top)).round().astype(int)
    return Text(histogram), Text("".join(marks[level] for level in levels))
