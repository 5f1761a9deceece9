"""`hil init`."""

from pathlib import Path

import click

from hil.cli.output import console


@click.command("init")
@click.argument("folder", type=click.Path(path_type=Path), default=".")
def command(folder: Path) -> int:
    """Write a lab folder: bench, devices, limits, plans, signals and checks, ready to edit.

    FOLDER is the working directory by default. No file is ever overwritten.
    """
    from hil.bringup.lab import write_lab

    written, kept = write_lab(folder)
    screen = console()
    screen.print(f"Wrote {len(written)} files in {folder.resolve()}.", soft_wrap=True)
    if kept:
        more = f" and {len(kept) - 3} more" if len(kept) > 3 else ""
        screen.print(f"Left as they were: {', '.join(map(str, kept[:3]))}{more}.", style="yellow")
    screen.print(
        "\nIn that folder:\n"
        "  hil run                            tries it all on the virtual bench\n"
        "  hil doctor --bench bench.toml      once bench.toml describes your own\n"
        "  hil calibrate --bench bench.toml\n"
        "  hil run --bench bench.toml"
    )
    return 0
