"""`hil station`."""

import re
import sys
from typing import Any

import click

from hil.cli.output import console
from hil.cli.run import options_from, run_options
from hil.errors import InputError

_COUNT = click.IntRange(0, 1_000_000)


@click.command("station")
@run_options("serial", "replay", "summary")
@click.option("--pattern", metavar="REGEX", help="What a whole serial number must match.")
@click.option("--retests", type=_COUNT, default=2, metavar="N", help="For one board. Default: 2.")
@click.option("--stop-at-first-failure", is_flag=True, help="Skip the checks after one fails.")
@click.option("--golden", multiple=True, metavar="SN", help="A known-good board's serial.")
@click.option(
    "--golden-every", type=_COUNT, metavar="N", help="Ask for it after N boards. Default: 100."
)
@click.option(
    "--golden-minutes", type=_COUNT, metavar="N", help="And after N minutes. Default: 240."
)
@click.option(
    "--streak", type=_COUNT, default=3, metavar="N", help="And after N like failures. Default: 3."
)
def command(
    pattern: str | None,
    retests: int,
    stop_at_first_failure: bool,
    golden: tuple[str, ...],
    golden_every: int | None,
    golden_minutes: int | None,
    streak: int,
    **given: Any,
) -> int:
    """Test board after board: scan a serial number, and get a verdict.

    From a pipe it takes one serial a line, slot by slot, with - for an empty slot. It ends with
    its input. Exit 3 if there was an ERROR or a golden board did not pass; else 2 if a piped
    serial was refused, or none was given; else 1 if there was a FAIL; else 0.
    """
    from hil.running.ci import attended
    from hil.station.golden import GoldenRules
    from hil.station.scanner import EMPTY_SLOT, cleaned, flaw
    from hil.station.screen import Screen
    from hil.station.station import Rules, operate
    from hil.station.wall import Wall

    serials = tuple(map(cleaned, golden))
    for serial in serials:
        if found := "is no serial" if serial in ("", EMPTY_SLOT) else flaw(serial):
            raise InputError(f"--golden {serial!r:.80} {found}")
    intervals = {"every_boards": golden_every, "every_minutes": golden_minutes}
    chosen = {key: value for key, value in intervals.items() if value is not None}
    if chosen and not serials:
        raise InputError("--golden-every and --golden-minutes need --golden, the board's serial")
    rules = Rules(
        _compiled(pattern),
        retests,
        stop_at_first_failure,
        GoldenRules(serials, streak=streak, **chosen),
    )
    drawn = attended() and sys.stdout.isatty() and not console().is_dumb_terminal
    screen = Wall(True, console()) if drawn else Screen(attended())
    return operate(options_from(given), rules, screen)


def _compiled(pattern: str | None) -> re.Pattern[str] | None:
    try:
        return None if pattern is None else re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"--pattern {pattern!r:.80} is not a regular expression: {error}"
        ) from None
