"""`hil export`."""

from pathlib import Path

import click

from hil.cli.inspect_log import rate_option
from hil.cli.output import console, progress_bar
from hil.errors import InputError


@click.command()
@click.argument("source", type=click.Path(path_type=Path))
@click.option(
    "--format", "kind", metavar="csv|wfdb|edf|aecg", help="Default: by --out's suffix, or csv."
)
@click.option("--out", type=click.Path(), help="A file, or a folder to put it in.")
@click.option("--link", metavar="NAME", help="Whose samples; by default the uncorrected link's.")
@click.option("--device", metavar="NAME|FILE", help="Gives a log its frames, rate and units.")
@rate_option
@click.option("--force", is_flag=True, help="Replace an earlier export.")
def command(
    source: Path,
    kind: str | None,
    out: str | None,
    link: str | None,
    device: str | None,
    rate_hz: float | None,
    force: bool,
) -> int:
    """Write a run's or a log's samples as CSV, WFDB, EDF+ or HL7 aECG."""
    from hil.config.device import load_device
    from hil.inspection.log_export import (
        destination,
        recording_of_log,
        recording_of_run,
        save,
        writer_for,
    )

    writer = writer_for(kind, out)
    source = source.parent if source.name == "record.json" else source
    known = load_device(device) if device is not None else None
    with progress_bar("Exporting") as progress:
        if source.is_dir():
            recording, notes = recording_of_run(source, known, rate_hz, link)
        else:
            recording, notes = recording_of_log(source, known, rate_hz, link, progress)
        if writer.needs_rate and not recording.rate_hz:
            raise InputError(f"{source}: it has no time stamps; give --rate or --device")
        written = save(recording, writer, destination(source, out, writer), source, force)
    for note in notes:
        console(stderr=True).print(f"Note: {note}", style="yellow")
    rate = f" at {recording.rate_hz:.6g} Hz" if recording.rate_hz else ""
    click.echo(f"Wrote {len(recording):,} samples{rate} to {', '.join(map(str, written))}")
    return 0
