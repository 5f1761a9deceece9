"""`hil learn`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click
from rich.table import Table

from hil.cli.output import console
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.config.device import Device
    from hil.learning.lesson import Lesson


@click.command()
@click.argument("source", metavar="FILE|PORT")
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="DEVICE.toml",
    help="Where to write the device file; by default it is printed.",
)
@click.option("--baud", type=click.IntRange(50, 12_000_000), help="Try only this rate on a port.")
@click.option(
    "--seconds", type=click.IntRange(1, 600), default=5, show_default=True, help="To listen for."
)
@click.option("--force", is_flag=True, help="Replace the file at --out.")
def command(source: str, out: Path | None, baud: int | None, seconds: int, force: bool) -> int:
    """Write a device file from a board's port or a saved capture."""
    from hil.learning.device_file import load_design, render, write
    from hil.learning.lesson import capacity_warnings, learn_file

    is_file = Path(source).is_file() or Path(source).is_dir()
    if out and out.exists() and is_file and out.samefile(source):
        raise InputError(f"{out}: this is the capture; choose another --out")
    if out and out.exists() and not force:
        raise InputError(f"{out}: already exists; choose another --out, or give --force")
    if baud and is_file:
        raise InputError(f"{source}: --baud is for a port, and this is a file")
    design = load_design()
    lesson = learn_file(Path(source), design) if is_file else _listen(source, baud, seconds, design)
    text, device = render(lesson, out.stem if out else "learnt")
    if out:
        write(text, out, force)
    else:
        click.echo(text, nl=False)
    _show(lesson, capacity_warnings(device), out)
    return 0


def _listen(url: str, baud: int | None, seconds: int, design: "Device") -> "Lesson":
    from hil.learning.lesson import learn_port
    from hil.learning.listen import BAUD_RATES, survey_port

    with console(stderr=True).status("Listening") as status:
        bauds = [baud] if baud else BAUD_RATES
        survey = survey_port(url, seconds, bauds, lambda n: status.update(f"Listening at {n} baud"))
    return learn_port(url, survey, design)


def _show(lesson: "Lesson", warnings: list[str], out: Path | None) -> None:
    screen = console(stderr=out is None)
    learnt = Table.grid(padding=(0, 2))
    learnt.add_column(style="dim")
    learnt.add_column(overflow="fold")
    # Both links learn the same, so each setting is shown once.
    for key, value in {key.rpartition(".")[2]: v for key, v in lesson.values.items()}.items():
        learnt.add_row(key, repr(value))
    screen.print(learnt)
    for doubt in lesson.doubts:
        screen.print(f"Confirm: {doubt}", style="yellow")
    for warning in warnings:
        screen.print(f"Warning: {warning}", style="red")
    if out:
        screen.print(
            f"Wrote {out}. Its learnt values are provisional until you approve them there."
        )
