"""`hil inspect card`."""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click
from rich.table import Table
from rich.text import Text

from hil.cli.main import EXIT_FAIL
from hil.cli.output import console, print_json, progress_bar

if TYPE_CHECKING:
    from hil.inspection.card import CardReport


@click.command("card")
@click.argument("path", metavar="IMAGE|FOLDER", type=click.Path(path_type=Path))
@click.option(
    "--device", metavar="NAME|FILE", help="Check the logs too, as this device writes them."
)
@click.option(
    "--recover",
    metavar="FOLDER",
    type=click.Path(path_type=Path),
    help="Save here what a power cut left in lost clusters or past a stale size.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def command(path: Path, device: str | None, recover: Path | None, as_json: bool) -> int:
    """Check a card's FAT file system and its logs.

    Reads an image, a block device or a mounted folder, and never writes to it.
    Exits 0 if the card is sound, 1 if it is damaged and 2 if it cannot be read.
    """
    from hil.config.device import load_device
    from hil.inspection.card import inspect_card

    profile = load_device(device) if device is not None else None
    with progress_bar("Reading the card") as progress:
        report = inspect_card(path, profile, recover, progress)
    if as_json:
        print_json(report.as_json())
    else:
        _show(path, report)
    return 0 if report.ok else EXIT_FAIL


def _show(path: Path, report: "CardReport") -> None:
    screen = console()
    verdict = ("SOUND", "bold green") if report.ok else ("DAMAGED", "bold red")
    screen.print(Text.assemble(verdict, "  ", _printable(str(path))))
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="dim", no_wrap=True)
    facts.add_column(overflow="fold")
    for label, text in _facts(report):
        facts.add_row(label, Text(_printable(text)))
    screen.print(facts)
    if not report.findings:
        return
    findings = Table.grid(padding=(0, 2))
    findings.add_column(no_wrap=True)
    findings.add_column(overflow="fold")
    for found in sorted(report.findings, key=lambda found: found.note):
        kind = Text(f"note: {found.kind}", "yellow") if found.note else Text(found.kind, "red")
        text = f"{found.path}: {found.message}" if found.path else found.message
        findings.add_row(kind, Text(_printable(text)))
    screen.print()
    screen.print(findings)


def _facts(report: "CardReport") -> list[tuple[str, str]]:
    from hil.formats.fat import counted

    facts = []
    if report.file_system:
        clusters = f"clusters of {report.cluster_bytes:,} bytes"
        facts.append(
            ("Volume", f"{report.file_system}, {clusters}, {counted(report.files, 'file')}")
        )
    if logs := report.logs:
        length = timedelta(seconds=round(report.duration_s or 0))
        samples = f"{counted(logs.samples, 'sample')} ({length})"
        facts.append(("Logs", f"{samples} in {counted(len(logs.logs), 'file')}"))
        ranges = [f"{name} {seen['min']} to {seen['max']}" for name, seen in logs.channels.items()]
        facts += [("Ranges", ", ".join(ranges))] if ranges else []
    for saved in report.recovered or []:
        amount = (saved.bytes, "byte") if saved.samples is None else (saved.samples, "sample")
        facts.append(("Recovered", f"{counted(*amount)} from {saved.source}, as {saved.file}"))
    if report.recovered == []:
        facts.append(("Recovered", "nothing was left to recover"))
    elif report.recovered is None and report.is_recoverable:
        facts.append(("Next", "--recover FOLDER saves the data that lies outside the files"))
    return facts + [("Not observed", text) for text in report.not_observed]


def _printable(text: str) -> str:
    """Names on a damaged card hold any bytes, a terminal's escape codes included."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
