"""`hil virtual`."""

import secrets
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hil.cli.operator import bench_options, print_virtual_notice
from hil.cli.output import console
from hil.cli.run import options_from

if TYPE_CHECKING:
    from hil.bringup.rehearsal import Rehearsal


@click.command("virtual")
@bench_options("bench", "device", "fault", "seed")
@click.option("--speed", type=float, default=1.0, metavar="X", help="Default: 1, real time.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="virtual-bench.toml",
    metavar="FOLDER|FILE",
    help="Where its bench file goes. Default: virtual-bench.toml.",
)
def command(out: Path, **given: Any) -> int:
    """Serve the virtual bench until stopped, and write a bench file for it.

    Other commands then use it like a real one. --bench names a file with [virtual].
    """
    from hil.bringup.rehearsal import serve

    seed = secrets.randbelow(1_000_000) if given["seed"] is None else given["seed"]
    options = options_from(given | {"seed": seed})
    return 128 + serve(options, out, lambda served: _introduce(served, seed))


def _introduce(served: "Rehearsal", seed: int) -> None:
    bench, file = served.bench, shlex.quote(str(served.path))
    places = {name: instrument.resource for name, instrument in bench.instruments.items()}
    places |= {"multimeter": bench.multimeter.resource} if bench.multimeter else {}
    places |= {name: link.port for name, link in bench.links.items() if link.port}
    places |= {"card": bench.card.path} if bench.card else {}
    for name, slot in bench.slots.items():
        places |= {f"{name}: {link}": port.port for link, port in slot.links.items() if port.port}
        places |= {f"{name}: card": slot.card.path} if slot.card else {}
    verbs = ("doctor", "station") if bench.slots else ("doctor", "calibrate", "run")
    where = ["slot", *bench.slot_names[:1]] if bench.slots else []
    lines = [
        f"Serving board {seed}. Its bench file is {file}.\n",
        *(f"  {name:11} {place}" for name, place in places.items()),
        "\nIn another terminal, try:",
        *(f"  hil {verb} --bench {file}" for verb in verbs),
        "\nTo clip the multimeter to an input yourself, or to fit board 7 (faults may follow):",
        f"  {shlex.join(served.command('clip_meter', 'ecg'))}",
        f"  {shlex.join(served.command(*where, 'new_board', '7'))}",
        "\nCtrl-C stops it.",
    ]
    print_virtual_notice()
    console().print("\n".join(lines), soft_wrap=True)
