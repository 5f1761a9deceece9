"""What the terminal shows while a run goes on. Without a terminal, or in CI, it is a plain log."""

import contextlib
import threading
from types import TracebackType
from typing import Self

from rich import progress

from hil.cli import operator
from hil.cli.output import console
from hil.results.record import Check
from hil.results.terminal import print_summary
from hil.running.ci import attended, in_ci
from hil.running.run import Listener, Run


class Progress:
    def __init__(self) -> None:
        self._screen = console()
        self._animated = self._screen.is_terminal and not in_ci()
        self._bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description:<34.34}", markup=False),
            progress.BarColumn(bar_width=28),
            progress.TextColumn("{task.fields[clock]}"),
            console=self._screen,
            transient=True,
            disable=not self._animated,
        )
        self._task = self._bar.add_task("opening the bench", total=None, clock="")
        self._playing = ""

    def __enter__(self) -> Self:
        if self._animated:
            self._bar.start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if self._animated:
            with contextlib.suppress(OSError):
                self._bar.stop()

    def listener(self) -> Listener:
        ask = self.ask if attended() else None
        return Listener(ask, self._opened, self._played, self._checked)

    def summarise(self, run: Run, verbose: bool) -> None:
        # After a hang-up there is no terminal, and the exit code must still be the run's.
        with contextlib.suppress(OSError):
            if run.folder:
                print_summary(self._screen, run.record, run.folder, verbose)

    def ask(self, request: str) -> None:
        self.__exit__(None, None, None)
        operator.ask(request)
        self.__enter__()

    def _opened(self, run: Run) -> None:
        record, seed = run.record, run.setup.options.seed
        if record.virtual:
            board = "" if seed is None else f" (seed {seed})"
            self._screen.print(
                f" VIRTUAL BENCH: no real board is being tested{board} ", style="black on yellow"
            )
        serial = f" {record.serial!r}" if record.serial else ""
        verb = f"Replaying {record.replay_of}:" if record.replay_of else "Testing"
        self._screen.print(f"{verb} {record.device}{serial}, plan {record.plan}")
        for warning in run.warnings:
            self._screen.print(warning, style="yellow")
        # The plotting library loads while the stimulus plays, instead of after it.
        threading.Thread(target=_warm_up).start()

    def _played(self, signal: str, done_s: float, total_s: float) -> None:
        if signal and signal != self._playing and not self._animated:
            self._screen.print(f"playing {signal}")
        self._playing = signal or self._playing
        clock = f"{done_s:.0f} of {total_s:.0f} s"
        label = f"playing {signal or 'the run code'}"
        self._bar.update(
            self._task, description=label, completed=done_s, total=total_s, clock=clock
        )

    def _checked(self, check: Check) -> None:
        self._bar.update(self._task, description=f"judged {check.name}")
        if check.outcome in ("failed", "crashed", "skipped"):
            self._screen.print(f"{check.outcome}: {check.name}", style="red")


def _warm_up() -> None:
    """Only a head start: a fault that matters shows again when the report is drawn."""
    with contextlib.suppress(Exception):
        from hil.results.plots import warm_up

        warm_up()
