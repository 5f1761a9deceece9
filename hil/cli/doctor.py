"""`hil doctor`."""

from contextlib import closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from hil.cli.main import EXIT_ERROR
from hil.cli.operator import bench_options, operator, print_virtual_notice
from hil.cli.output import console, print_json
from hil.cli.run import options_from

if TYPE_CHECKING:
    from hil.bringup.finding import Finding

_STYLES = {"ok": "green", "note": "dim", "warning": "yellow", "problem": "bold red"}


@click.command("doctor")
@bench_options("bench", "device", "fault", "seed", "speed")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
def command(as_json: bool, **given: Any) -> int:
    """Check a bench's instruments, ports, card and wiring, and say how to mend them.

    Put a board that you believe is good in every slot. Exit 0 is ready, 3 is not.
    """
    from hil.bringup.slots import Examination
    from hil.bringup.workbench import site
    from hil.errors import BenchError

    findings: list[Finding] = []
    examination = None
    try:
        with site(options_from(given), every_slot=True) as live:
            examination = Examination(live, operator())
            with closing(examination.findings()) as found:
                for finding in found:
                    findings.append(finding)
                    if not as_json:
                        _print(finding)
    except BenchError:
        # An instrument that has been reported already fails again as it is switched off.
        if not any(finding.status == "problem" for finding in findings):
            raise
    virtual = bool(examination and examination.virtual)
    problems = sum(finding.status == "problem" for finding in findings)
    if as_json:
        print_json(
            {"ok": not problems, "virtual": virtual, "findings": list(map(asdict, findings))}
        )
    else:
        console().print()
        if virtual:
            print_virtual_notice()
        warnings = sum(finding.status == "warning" for finding in findings)
        word, style = ("NOT READY", "bold red") if problems else ("READY", "bold green")
        console().print(f"{word}  problems: {problems}, warnings: {warnings}", style=style)
    return EXIT_ERROR if problems else 0


def _print(finding: "Finding") -> None:
    from rich.table import Table
    from rich.text import Text

    row = Table.grid(padding=(0, 1))
    row.add_column(width=7)
    row.add_column(width=17, overflow="fold")
    row.add_column(overflow="fold")
    text = Text(_printable(finding.message), "dim" if finding.status == "note" else "")
    if finding.remedy:
        text.append(f"\nRemedy: {_printable(finding.remedy)}", "bold")
    row.add_row(
        Text(finding.status, _STYLES[finding.status]), Text(_printable(finding.subject)), text
    )
    console().print(row)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)
