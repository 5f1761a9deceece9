"""What a plain `pytest` run shows: prompts, the virtual notice and the closing table."""

import io
import os

import pytest
from rich.console import Console

from hil.errors import BenchError
from hil.results.terminal import print_summary
from hil.running.ci import in_ci
from hil.running.run import Listener, Run


class Terminal:
    run: Run

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._capture = config.pluginmanager.getplugin("capturemanager")
        self._reporter = config.pluginmanager.getplugin("terminalreporter")

    def listener(self) -> Listener:
        self._capture.suspend_global_capture(in_=True)
        attended = os.isatty(0) and not in_ci()
        self._capture.resume_global_capture()
        self._capture.suspend_global_capture()
        return Listener(ask=self._ask if attended else None, on_open=self._opened)

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self.run.folder and self.run.record.finished:
            text = io.StringIO()
            writer = self._config.get_terminal_writer()
            screen = Console(
                file=text,
                force_terminal=writer.hasmarkup,
                width=writer.fullwidth,
                markup=False,
                highlight=False,
            )
            print_summary(screen, self.run.record, self.run.folder)
            terminalreporter.write("\n" + text.getvalue())

    def _opened(self, run: Run) -> None:
        if self._reporter:
            if run.record.virtual:
                self._reporter.write_sep(
                    "=", "VIRTUAL BENCH: no real board is being tested", yellow=True
                )
            for warning in run.warnings:
                self._reporter.write_line(warning, yellow=True)

    def _ask(self, request: str) -> None:
        self._capture.suspend_global_capture(in_=True)
        try:
            input(f"\n{request}, then press Enter. ")
        except EOFError:
            raise BenchError(f'Nobody answered "{request}".') from None
        finally:
            self._capture.resume_global_capture()
