"""What the commands that work on a bench outside a run share."""

from collections.abc import Callable

from hil.cli.output import console
from hil.cli.run import run_options
from hil.errors import BenchError
from hil.running.ci import attended, discard_typed
from hil.running.options import FLAGS


def bench_options(*names: str) -> Callable[[Callable[..., int]], Callable[..., int]]:
    """Those of a run's options."""
    return run_options(*(name for name, _ in FLAGS if name not in names))


def operator() -> Callable[[str], None] | None:
    """How to ask for something to be done, if anybody is there."""
    return ask if attended() else None


def ask(request: str) -> None:
    """On stderr, so that it is seen when the results go to a file."""
    discard_typed()
    answer(f"{request}, then press Enter. ")


def answer(question: str) -> str:
    try:
        return console(stderr=True).input(question, markup=False, emoji=False)
    except (EOFError, UnicodeDecodeError):
        raise BenchError(f'Nobody answered "{question.strip()}"') from None


def print_virtual_notice() -> None:
    console().print(" VIRTUAL BENCH: these are simulated instruments ", style="black on yellow")
