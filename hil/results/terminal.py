"""The closing table of a run."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rich import box
from rich.console import Console, ConsoleOptions, RenderableType
from rich.measure import Measurement as Width
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from hil.results import outline, wording
from hil.results.record import Measurement, Outcome, Record, Verdict
from hil.results.wording import printable

NEAREST_SHOWN = 3
MISSING_SHOWN = 8
STYLES = {
    "PASS": "green",
    "FAIL": "bold red",
    "ERROR": "bold yellow",
    "ABORTED": "bold yellow",
    "MISSING": "yellow",
    "BLOCKED": "yellow",
    "MISSES": "magenta",
}


@dataclass(frozen=True)
class _Name:
    """A measurement's name, which breaks between its words when it is too long for its column."""

    name: str

    def __rich_measure__(self, console: Console, options: ConsoleOptions) -> Width:
        return Width.get(console, options, Text(f" {self.name}"))

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        line = " "
        for word in re.split(r"(?<=[._])", self.name):
            if line.strip() and len(line + word) > options.max_width:
                yield Text(line)
                line = "   "
            line += word
        yield Text(line)


def table(*headers: str, right: Iterable[str] = ()) -> Table:
    """The plain table of every view. A long cell folds: nothing is cut short."""
    columns = (
        Column(header, justify="right" if header in right else "left", overflow="fold")
        for header in headers
    )
    return Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )


def add_row(to: Table, *cells: RenderableType, style: str = "") -> None:
    to.add_row(*(Text(printable(c)) if isinstance(c, str) else c for c in cells), style=style)


def say(console: Console, line: str, style: str = "") -> None:
    """One line of plain text, left unbroken so that it can be searched for and copied."""
    console.print(Text(printable(line), style), soft_wrap=True)


def badge(outcome: Outcome | Verdict) -> Text:
    return Text(outcome.replace("_", " "), STYLES.get(outcome, "dim"))


def print_summary(console: Console, record: Record, folder: Path, verbose: bool = False) -> None:
    """The table, then the failures in full, the verdict, and where the report is."""
    _print_table(console, outline.binding(record), verbose)
    if advisory := outline.having(record, *outline.ADVISORY):
        say(console, f"Advisory, apart from the verdict: {wording.tally(advisory)}", "bold")
        if verbose:
            _print_table(console, advisory, verbose)
        else:
            console.print()
    unobserved = outline.having(record, Outcome.NOT_OBSERVED)
    missing = [wording.explain(m) for m in outline.having(record, Outcome.MISSING)]
    if not verbose and len(missing) > MISSING_SHOWN:
        missing = [[f"{len(missing)} required measurements; the report lists them"]]
    failures = [wording.explain(m) for m in outline.having(record, Outcome.FAIL)]
    _print_list(console, "Not observed", [[", ".join(m.name for m in unobserved)]], "bold")
    _print_list(console, "Not tested", [[line] for line in record.not_tested], "bold")
    _print_list(console, "Warnings", [[line] for line in record.warnings], "yellow")
    _print_list(console, "Not measured", missing, "yellow")
    _print_list(console, outline.failures_heading(record), failures, "bold red")
    _print_list(console, "Errors", [line.splitlines() for line in record.errors], "bold yellow")

    verdict = Text(f" {record.verdict} ", f"bold reverse {STYLES[record.verdict]}")
    subject = f" {record.serial}:" if record.serial else ""
    reason = record.reason or wording.MEANING[record.verdict]
    console.print(Text.assemble(verdict, printable(f"{subject} {reason}")), soft_wrap=True)
    for notice in wording.notices(record):
        say(console, notice, "bold magenta")
    if (folder / "report.html").exists():
        say(console, f"Report: {folder / 'report.html'}")
    else:
        say(console, f"Run folder: {folder}")


def _print_table(console: Console, measurements: Sequence[Measurement], verbose: bool) -> None:
    if not measurements:
        return
    rows = table("Measurement", "Value", "Unit", "Limits", "Result", right=["Value"])
    listed: list[Measurement] = []
    families = outline.by_family(measurements)
    for family, members in families.items():
        if listed:
            rows.add_row()
        heading = Text(printable(outline.title(family)), "bold")
        if score := wording.score(members):
            heading.append(f": {score}", "not bold")
        add_row(rows, heading, "", "", "", badge(outline.worst(members)))
        for m in members if verbose else _telling(members):
            limits = wording.allowed(m) + (" *" if _provisional(m) else "")
            name = _Name(printable(m.name))
            add_row(rows, name, wording.shown(m).value, m.unit, limits, badge(m.verdict))
            listed.append(m)
    console.print()
    console.print(rows)
    console.print()
    if any(map(_provisional, listed)):
        say(console, "* provisional limit", "dim")
    say(console, f"In all: {wording.tally(measurements)}.")
    if len(listed) < len(measurements):
        say(
            console,
            "Listed: failures and the values nearest their limits. The report has all.",
            "dim",
        )
    console.print()


def _provisional(m: Measurement) -> bool:
    return m.source == "provisional" and (m.low, m.high) != (None, None)


def _telling(members: Sequence[Measurement]) -> list[Measurement]:
    passed = sorted((m for m in members if m.verdict == Outcome.PASS), key=outline.headroom)
    return [m for m in members if m.verdict == Outcome.FAIL or m in passed[:NEAREST_SHOWN]]


def _print_list(console: Console, heading: str, items: list[list[str]], style: str) -> None:
    if not (items := [lines for lines in items if any(lines)]):
        return
    say(console, f"{heading}:", style)
    for first, *rest in items:
        for indent, line in [(2, first), *((4, line) for line in rest)]:
            if console.is_terminal:
                console.print(Padding.indent(Text(printable(line)), indent))
            else:
                say(console, " " * indent + line)
    console.print()
