"""The layout that `hil inspect uart` and `hil inspect radio` share."""

from collections.abc import Mapping, Sequence

from rich.table import Table
from rich.text import Text

from hil.cli.output import console


def print_facts(facts: Mapping[str, str | None]) -> None:
    """Two columns. A fact that is empty is left out."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in facts.items():
        if value:
            table.add_row(name, Text(value))
    console().print(table)


def print_verdict(findings: Sequence[str], notes: Sequence[str]) -> None:
    screen = console()
    screen.print()
    for note in notes:
        screen.print(Text.assemble(("note  ", "yellow"), note))
    for finding in findings:
        screen.print(Text.assemble(("FAIL  ", "bold red"), finding))
    if not findings:
        screen.print("SOUND", style="bold green")
