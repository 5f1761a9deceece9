"""`hil calibrate`."""

from contextlib import ExitStack, closing
from datetime import date
from typing import TYPE_CHECKING, Any

import click

from hil.cli.operator import answer, bench_options, operator, print_virtual_notice
from hil.cli.output import console
from hil.cli.run import options_from
from hil.errors import InputError, suggest

if TYPE_CHECKING:
    from hil.bringup.meters import Reader
    from hil.bringup.workbench import Workbench
    from hil.config.calibration import Correction


@click.command("calibrate")
@bench_options("bench", "device", "seed", "speed")
@click.option("--input", "names", multiple=True, metavar="NAME", help="Only these inputs.")
@click.option("--typed", is_flag=True, help="Type the readings, even with a [multimeter].")
@click.option(
    "--accuracy",
    type=float,
    metavar="PERCENT",
    help="The meter's, of a reading. Default: 0.05 over SCPI, 0.5 typed.",
)
@click.option("--days", type=click.IntRange(1, 3650), default=365, help="Until due. Default: 365.")
def command(
    names: tuple[str, ...], typed: bool, accuracy: float | None, days: int, **given: Any
) -> int:
    """Measure the path from each generator to the board, and store the correction.

    It reads the bench file's [multimeter], or else asks you for the readings of any meter.
    """
    from hil.bringup.calibrate import Calibrator, store
    from hil.bringup.workbench import workbench
    from hil.config import library
    from hil.config.bench import calibration_path
    from hil.instruments.generator import is_simulated

    if accuracy is not None and not 0 < accuracy <= 5:
        raise InputError(f"--accuracy must be above 0 and at most 5, not {accuracy:g}")
    with (
        workbench(options_from(given), operator(), corrected=False) as bench,
        ExitStack() as opened,
    ):
        path = calibration_path(bench.file, bench.path)
        if not path.parent.is_dir():
            raise InputError(f'{bench.path}: "file" in [calibration]: no folder {path.parent}')
        for name in set(names) - set(bench.file.inputs):
            raise InputError(f'--input: no "{name}"; {suggest(name, bench.file.inputs)}')
        bench.player.open()
        bench.slot.part_sensor()
        bench.slot.switch_on()  # its inputs load the path, and must not be driven unpowered
        if any(map(is_simulated, bench.player.identities.values())):
            print_virtual_notice()
        reader = _reader(bench, typed, accuracy, opened)
        calibrator, found = Calibrator(bench.file, bench.device, bench.player, reader), {}
        for name in dict.fromkeys(names or bench.file.inputs):
            found[name] = calibrator.measure(name, date.today(), days)
            _print(name, found[name])
    if bench.path.parent == library.BUILT_IN / "fixtures" / "benches":
        console().print("Nothing is stored for a built-in bench. To keep one, see `hil virtual`.")
    else:
        store(path, found)
        console().print(f"Stored in {path}.", soft_wrap=True)
    return 0


def _reader(bench: "Workbench", typed: bool, accuracy: float | None, opened: ExitStack) -> "Reader":
    from hil.bringup.meters import ScpiReader, TypedReader
    from hil.errors import BenchError
    from hil.instruments.generator import is_simulated
    from hil.instruments.multimeter import open_multimeter

    if typed or not (file := bench.file.multimeter):
        return TypedReader(accuracy or 0.5, console(stderr=True).print, answer)
    settings = file.model_dump(exclude={"clip"})
    meter = opened.enter_context(
        closing(open_multimeter("multimeter", clock=bench.clock, **settings))
    )
    if is_simulated(meter.identity) and not any(
        map(is_simulated, bench.player.identities.values())
    ):
        raise BenchError("A simulated multimeter cannot calibrate real instruments.")
    return ScpiReader(meter, accuracy or 0.05, file.clip, bench.path.parent, bench.ask)


def _print(name: str, found: "Correction") -> None:
    console().print(
        f"{name:8} gain {100 * (found.gain - 1):+.2f} +/- {found.gain_uncertainty_pct:.2f} %,"
        f" offset {1e3 * found.offset_v:+.3f} +/- {1e3 * found.offset_uncertainty_v:.3f} mV,"
        f" due {found.due}"
    )
