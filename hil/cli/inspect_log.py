"""`hil inspect log`."""

import math
import os
from pathlib import Path
from typing import Any

import click
from rich.table import Table

from hil.cli.main import EXIT_FAIL
from hil.cli.output import console, print_json, progress_bar
from hil.errors import InputError

_SHOWN_FLAWS = 10


def _finite(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise click.BadParameter("it is not a number")
    return value


rate_option = click.option(
    "--rate",
    "rate_hz",
    type=click.FloatRange(1, 100_000),
    callback=_finite,
    metavar="HZ",
    help="The sample rate, for a log with no time stamps.",
)


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--device", metavar="NAME|FILE", help="Read by this device's frames and ranges.")
@rate_option
@click.option("--plot", type=click.Path(path_type=Path), help="Draw it, as PNG, SVG or PDF.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def command(
    file: Path, device: str | None, rate_hz: float | None, plot: Path | None, as_json: bool
) -> int:
    """Judge a saved serial log: rate, damage, ranges and heart rate."""
    from hil.config.device import load_device
    from hil.inspection.log import read_log, summary
    from hil.inspection.log_plot import SUFFIXES, plot_log

    if plot and plot.suffix.lower() not in SUFFIXES:
        raise InputError(f"{plot}: a plot's name must end in {', '.join(SUFFIXES)}")
    if plot and os.path.realpath(plot) == os.path.realpath(file):
        raise InputError(f"{plot}: the plot would replace the log")
    known = load_device(device) if device is not None else None
    with progress_bar("Reading") as progress:
        log = read_log(file, known, rate_hz, progress=progress)
    result = summary(log)
    if plot:
        plot_log(log, file.name, plot)
    if as_json:
        print_json(result)
    else:
        _show(result, log.rate_hz)
    return 0 if result["ok"] else EXIT_FAIL


def _show(result: dict[str, Any], used_hz: float | None) -> None:
    screen = console()
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="dim")
    facts.add_column(overflow="fold")
    facts.add_row("layout", result["layout"])
    duration = f", {result['duration_s']:,.1f} s at {used_hz:.5g} Hz" if used_hz else ""
    facts.add_row("samples", f"{result['samples']:,}{duration}")
    facts.add_row("rate", _rate(result))
    facts.add_row("heart rate", _heart_rate(result, used_hz))
    for name, channel in result["channels"].items():
        facts.add_row(name, f"{channel['min']:.7g} to {channel['max']:.7g}")
    screen.print(facts)
    for note in result["notes"]:
        screen.print(f"Note: {note}", style="yellow")
    for flaw in result["damage"][:_SHOWN_FLAWS]:
        screen.print(f"line {flaw['line']}, column {flaw['column']}: {flaw['text']}")
    if result["ok"]:
        screen.print("SOUND: no bad frames", style="bold green")
    else:
        screen.print(f"DAMAGED: {'; '.join(result['findings'])}", style="bold red")


def _rate(result: dict[str, Any]) -> str:
    if not result["timing"]:
        return "not measured: the log has no time stamps"
    clock, _, unit = result["timing"]["clock"].partition("_")
    return f"{result['rate_hz']:.3f} Hz by the {clock}'s clock" + f", in {unit}" * bool(unit)


def _heart_rate(result: dict[str, Any], used_hz: float | None) -> str:
    if bpm := result["heart_rate_bpm"]:
        return f"{bpm} bpm, from {result['beats']:,} beats in the {result['heart_rate_from']}"
    return "no beats found" if used_hz else "needs --rate or --device"
