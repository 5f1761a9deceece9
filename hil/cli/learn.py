"""`hil learn`."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hil.cli.operator import operator
from hil.cli.output import console
from hil.errors import InputError
from hil.running.options import Options

if TYPE_CHECKING:
    from hil.config.bench import BenchFile
    from hil.config.device import Device
    from hil.learning.lesson import Lesson


@click.command()
@click.argument("source", metavar="[FILE|PORT]", required=False)
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="DEVICE.toml",
    help="Where to write the device file; by default it is printed.",
)
@click.option("--bench", metavar="virtual|FILE", help="Play signals too, and measure the board.")
@click.option(
    "--device", metavar="NAME|FILE", help="The design to start from. Default: the bench's, or belt."
)
@click.option("--baud", type=click.IntRange(50, 12_000_000), help="Try only this rate on a port.")
@click.option(
    "--seconds",
    type=click.IntRange(1, 600),
    default=5,
    show_default=True,
    help="To listen for, with no bench.",
)
@click.option("--force", is_flag=True, help="Replace the file at --out.")
@click.option("--approve", is_flag=True, help="Mark the learnt device file FILE as approved.")
@click.option("--fault", multiple=True, metavar="NAME", help="Virtual bench: plant a fault.")
@click.option("--seed", type=int, metavar="N", help="Virtual bench: which board. Default: 0.")
def command(
    source: str | None,
    out: Path | None,
    baud: int | None,
    seconds: int,
    force: bool,
    approve: bool,
    **given: Any,
) -> int:
    """Write a device file from a board's port, a saved capture, or a board on a bench."""
    from hil.learning.device_file import render, write
    from hil.learning.terminal import show

    options = Options(**given)
    if approve:
        if not source or out or options != Options():
            raise click.UsageError("--approve takes a learnt device file, and no other option.")
        return _approve(Path(source))
    if not source and not options.bench:
        raise click.UsageError("Give a FILE or a PORT to learn from, or --bench.")
    if not options.bench and (options.fault or options.seed is not None):
        raise click.UsageError("--fault and --seed are for a virtual --bench.")
    capture = Path(source) if source and (Path(source).is_file() or Path(source).is_dir()) else None
    if out and out.exists() and capture and out.samefile(capture):
        raise InputError(f"{out}: this is the capture; choose another --out")
    if out and out.exists() and not force:
        raise InputError(f"{out}: already exists; choose another --out, or give --force")
    if options.bench:
        lesson = _measure(options, source, capture, baud, out)
    else:
        lesson = _overhear(options, source or "", capture, baud, seconds)
    text, device = render(lesson, out.stem if out else "learnt")
    if out:
        try:
            write(text, out, force)
        except InputError:
            click.echo(text * bool(options.bench), nl=False)  # minutes of measuring are not lost
            raise
    else:
        click.echo(text, nl=False)
    screen = console(stderr=out is None)
    show(screen, lesson, device)
    if out:
        screen.print(f"Wrote {out}. Reports call it provisional until you have checked it and run:")
        screen.print(f"  hil learn --approve {out}", soft_wrap=True)
    return 0


def _approve(path: Path) -> int:
    from hil.learning.device_file import approve, printable

    keys = printable(", ".join(approve(path)))
    console().print(f"Approved in {path}: {keys}." if keys else f"{path} was approved already.")
    return 0


def _overhear(
    options: Options, source: str, capture: Path | None, baud: int | None, seconds: int
) -> "Lesson":
    from hil.config.device import load_device
    from hil.learning.device_file import load_design
    from hil.learning.listen import BAUD_RATES, survey_port
    from hil.learning.overheard import learn_file, learn_port

    design = load_device(options.device) if options.device else load_design()
    if capture:
        if baud:
            raise InputError(f"{source}: --baud is for a port, and this is a file")
        return learn_file(capture, design)
    with console(stderr=True).status("Listening") as status:
        bauds = [baud] if baud else BAUD_RATES
        survey = survey_port(source, seconds, bauds, lambda n: status.update(f"Trying {n} baud"))
    return learn_port(source, survey, design)


def _measure(
    options: Options, source: str | None, capture: Path | None, baud: int | None, out: Path | None
) -> "Lesson":
    from hil.learning.listen import BAUD_RATES
    from hil.learning.on_bench import Stopped, learn_on_bench
    from hil.learning.overheard import compare_capture, learn_file

    bench, path, design = _bench_and_design(options, out)
    if out and out.exists() and out.samefile(path):
        raise InputError(f"{out}: this is the bench file; choose another --out")
    if source and not capture and source not in [link.port for link in bench.links.values()]:
        raise InputError(f"{source}: not a file, nor a port in [links] of {path}; leave it out")
    saved = learn_file(capture, design) if capture else None
    screen, bauds = console(stderr=True), (baud,) if baud else BAUD_RATES
    say = partial(screen.print, style="dim")
    try:
        lesson = learn_on_bench(bench, path, design, options, bauds, say, operator())
    except Stopped as stopped:
        click.echo("Stopped: the outputs are off, and nothing was written.", err=True)
        sys.exit(stopped.exit_code)
    if saved:
        compare_capture(lesson, saved)
    return lesson


def _bench_and_design(options: Options, out: Path | None) -> tuple["BenchFile", Path, "Device"]:
    from hil.config import library
    from hil.running.setup import bench_and_device, load_bench

    bench, path = load_bench(options.bench)
    # A bench file may already name the device file that is about to be written.
    if not options.device and out and not out.exists() and library.is_path(bench.device):
        named = library.find("fixtures/devices", bench.device, path)
        options = replace(options, device="belt") if named.resolve() == out.resolve() else options
    return bench_and_device(options)
