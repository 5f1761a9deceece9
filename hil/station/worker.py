"""The process that tests one board. It is started before the scan, and ends with its report."""

import importlib
import os
import traceback
from multiprocessing.connection import Connection
from pathlib import Path

from hil.bench.bench import Bench
from hil.bench.evidence import Evidence
from hil.errors import InputError
from hil.results.record import Verdict
from hil.running.run import Listener, Run, write_reports
from hil.running.session import judge
from hil.station.messages import Job
from hil.station.shared import Line, SharedPlayer, SharedRig

WARM = "hil.station.warm"


class SlotRun(Run):
    """A run on a bench that the station has opened, with generators that it does not own."""

    def __init__(self, job: Job, line: Line) -> None:
        def played(signal: str, done_s: float, total_s: float) -> None:
            line.tell("doing", f"playing {signal or 'the run code'}", done_s / total_s)

        listener = Listener(
            ask=(lambda request: line.ask("ask", request)) if job.attended else None,
            on_play=played,
            on_check=lambda check: line.tell("doing", f"judged {check.name}", None),
        )
        super().__init__(job.setup, listener)
        self._job, self._line = job, line
        self.record.golden = job.golden

    def _new_folder(self) -> Path:
        return self._job.folder

    def _open_bench(self) -> Bench:
        setup, file, code = self.setup, self._job.bench, self._job.code
        self.record.settings |= {"code": code, "bench": file.model_dump(mode="json")}
        evidence, player = (
            Evidence(self._make_folder()),
            SharedPlayer(file, setup.device, self._line),
        )
        ask, on_play = self.listener.ask, self.listener.on_play
        self._rig = SharedRig(
            file, setup.bench_path, setup.device, evidence, code, ask, on_play, player
        )
        self._opened.callback(self._rig.close)
        if setup.options.flash:
            player.open()  # the owner has switched the outputs off, or else this raises
            self._line.tell("doing", "flashing", None)
            self._flash(file.model_copy(update={"instruments": {}}), evidence)
        return Bench(file, setup.device, setup.plan.signals, evidence, self._rig)

    def _complete_record(self) -> None:
        super()._complete_record()
        if self.record.golden and self.record.verdict in (Verdict.FAIL, Verdict.ERROR):
            self.record.warnings.append(self._job.suspects)


def work(pipe: Connection) -> None:
    _detach()
    importlib.import_module(WARM)
    try:
        job: Job = pipe.recv()
    except (EOFError, OSError):
        return
    line = Line(pipe, job.now_s)
    run = SlotRun(job, line)
    refusal = _test(run, job, line)
    line.tell("judged", run.record.reason if run.record.finished else "", refusal)
    if run.folder and run.record.finished:
        try:
            write_reports(run.folder, run.record, run.sheet.figures)
        except Exception as error:
            line.tell("unreported", f"The report in {run.folder} cannot be written: {error}")
    line.close()


def _test(run: Run, job: Job, line: Line) -> InputError | None:
    try:
        # From here to the end, only the first signal interrupts anything.
        run.interrupts.install()
        line.start()
        judge(run, reports=False, stop_at_first_failure=job.stop_at_first_failure)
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
