"""`hil run`."""

from collections.abc import Callable
from typing import Any

import click

from hil.running.options import FLAGS, Options


def run_options(*leave_out: str) -> Callable[[Callable[..., int]], Callable[..., int]]:
    """Adds a run's options to a command."""

    def decorate(function: Callable[..., int]) -> Callable[..., int]:
        for name, flag in reversed(FLAGS):
            if name not in leave_out:
                function = click.option(
                    f"--{name.replace('_', '-')}",
                    type=flag["type"],
                    multiple=flag["repeats"],
                    metavar=flag["metavar"],
                    help=flag["help"],
                )(function)
        return function

    return decorate


def options_from(given: dict[str, Any]) -> Options:
    return Options(**{name: value for name, value in given.items() if value is not None})


@click.command("run")
@run_options()
@click.option("--verbose", "-v", is_flag=True, help="List every measurement.")
def command(verbose: bool, **given: Any) -> int:
    """Test one board and give a verdict.

    Exit 0 is PASS, 1 FAIL, 2 a wrong call, 3 ERROR: the bench failed and the board was not judged.
    """
    from hil.cli.progress import Progress
    from hil.running.run import Run
    from hil.running.session import judge

    with Progress() as progress:
        run = Run(options_from(given), progress.listener())
        judge(run)
    progress.summarise(run, verbose)
    return run.exit_code
