"""The process that tests one board. It is started before the scan, and ends with its report."""

import importlib
import os
import time
import traceback
from datetime import datetime
from multiprocessing.connection import Connection
from pathlib import Path

from hil.bench.bench import Bench
from hil.bench.evidence import Evidence
from hil.errors import InputError
from hil.results.record import Record, Verdict
from hil.running.run import Listener, Run, write_reports
from hil.running.session import judge
from hil.running.setup import Setup
from hil.station.messages import Job
from hil.station.shared import Line, SharedPlayer, SharedRig
from hil.waveforms.render import load_stimulus
from hil.waveforms.stimulus import Stimulus

WARM = "hil.station.warm"


class SlotRun(Run):
    """A run on a bench that the station has opened, with generators that it does not own.

    It gets as far as it can with no board: its checks are collected and its signals made.
    """

    job: Job
    line: Line

    def __init__(self, setup: Setup, pipe: Connection) -> None:
        super().__init__(setup)
        self._pipe, self._scanned = pipe, False
        self._rendered: dict[str, Stimulus] = {}

    def start(self) -> None:
        device = self.setup.device
        self._rendered = {name: load_stimulus(name, device) for name in self.setup.plan.signals}
        self.await_scan()
        super().start()

    def finish(self, reports: bool = True) -> Record:
        self.await_scan()  # checks that cannot be loaded leave no record before it
        return super().finish(reports)

    def await_scan(self) -> None:
        if self._scanned:
            return
        try:
            self.job = job = self._pipe.recv()
        except (EOFError, OSError):
            os._exit(0)  # there was no board, so there is nothing to undo or to record
        self.line = line = Line(self._pipe, job.now_s)
        self._scanned, self._began_s, self.setup = True, time.monotonic(), job.setup
        collected, self.record = self.record, self._unfinished_record(datetime.now().astimezone())
        self.record.settings = collected.settings | self.record.settings
        self.record.golden = job.golden
        self.listener = Listener(
            ask=(lambda request: line.ask("ask", request)) if job.attended else None,
            on_play=lambda name, done_s, total_s: line.tell(
                "doing", f"playing {name or 'the run code'}", done_s / total_s
            ),
            on_check=lambda check: line.tell("doing", f"judged {check.name}", None),
        )
        self.interrupts.install()  # beneath the run's own, so that no signal cuts the report short
        line.start()

    def _new_folder(self) -> Path:
        return self.job.folder

    def _open_bench(self) -> Bench:
        setup, file, code = self.setup, self.job.bench, self.job.code
        self.record.settings |= {"code": code, "bench": file.model_dump(mode="json")}
        evidence = Evidence(self._make_folder())
        player = SharedPlayer(file, setup.device, self.line)
        ask, on_play = self.listener.ask, self.listener.on_play
        self._rig = rig = SharedRig(
            file, setup.bench_path, setup.device, evidence, code, ask, on_play, player
        )
        self._opened.callback(rig.close)
        if setup.options.flash:
            player.open()  # the owner has switched the outputs off, or else this raises
            self.line.tell("doing", "flashing", None)
            self._flash(file.model_copy(update={"instruments": {}}), evidence)
        return Bench(file, setup.device, setup.plan.signals, evidence, rig, self._rendered)

    def _complete_record(self) -> None:
        super()._complete_record()
        if self.record.golden and self.record.verdict in (Verdict.FAIL, Verdict.ERROR):
            self.record.warnings.append(self.job.suspects)


def work(pipe: Connection, setup: Setup, stop_at_first_failure: bool) -> None:
    _detach()
    importlib.import_module(WARM)
    run = SlotRun(setup, pipe)
    refusal = _test(run, stop_at_first_failure)
    run.await_scan()
    run.line.tell("judged", run.record.reason if run.record.finished else "", refusal)
    if run.folder and run.record.finished:
        try:
            write_reports(run.folder, run.record, run.sheet.figures)
        except Exception as error:
            run.line.tell("unreported", f"The report in {run.folder} cannot be written: {error}")
    run.line.close()


def _test(run: Run, stop_at_first_failure: bool) -> InputError | None:
    try:
        judge(run, reports=False, stop_at_first_failure=stop_at_first_failure)
    except InputError as error:
        return error
    except (KeyboardInterrupt, Exception) as error:
        if not run.record.finished:
            run.errors.append(f"The harness failed: {traceback.format_exception_only(error)[-1]}")
            run.finish(reports=False)
    finally:
        run.interrupts.hold()
    return None


def _detach() -> None:
    """The terminal is the station's: its screen, and its signals, which it passes on in order."""
    if hasattr(os, "setsid"):
        os.setsid()
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1, 2):
        os.dup2(nowhere, stream)
    os.close(nowhere)
