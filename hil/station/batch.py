"""Tests the boards that are in the slots. A verdict is shown only as the disk holds it."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait

from hil.errors import BenchError, InputError
from hil.results.record import Outcome, Record, Verdict
from hil.results.store import read_record, write_record
from hil.running.interrupts import Interrupts
from hil.running.run import Run
from hil.station.board import Board, in_slot
from hil.station.crew import Crew, Worker
from hil.station.messages import Job, Reply, Request, Stop
from hil.station.owner import Owner
from hil.station.screen import Screen

STALL_S = 600.0  # a process that is silent for so long has hung, and would hold up the others
_STOPPING_S = 30.0


@dataclass
class _Seat:
    board: Board
    job: Job
    worker: Worker
    heard_s: float


class Batch:
    def __init__(
        self, crew: Crew, screen: Screen, ask: Callable[[str], None], interrupts: Interrupts
    ) -> None:
        self._crew, self._screen, self._ask, self._interrupts = crew, screen, ask, interrupts
        self._seats: dict[str, _Seat] = {}
        self._stopping = False
        self.refusal: InputError | None = None  # a wrong call, which every board would meet

    def test(self, jobs: Sequence[tuple[Board, Job]], owner: Owner) -> None:
        try:
            for board, job in jobs:
                self._seats[board.slot] = seat = _Seat(
                    board, job, self._crew.take(), time.monotonic()
                )
                seat.worker.send(job)
            owner.open()
            while self._seats:
                self._attend(owner)
        finally:
            owner.close()
            for slot in list(self._seats):
                self._lose(slot, owner, "the station failed")

    def send(self, slot: str, reply: Reply) -> None:
        self._seats[slot].heard_s = time.monotonic()
        self._seats[slot].worker.send(reply)

    def _attend(self, owner: Owner) -> None:
        if self._interrupts.caught and not self._stopping:
            self._stopping = True
            for seat in self._seats.values():
                seat.heard_s = time.monotonic()
                seat.worker.send(Stop(self._interrupts.caught))
        ready = wait([seat.worker.pipe for seat in self._seats.values()], 0.1)
        for slot, seat in list(self._seats.items()):
            flashing_s = seat.job.bench.flash.timeout_s if seat.job.bench.flash else 0.0
            patience_s = _STOPPING_S if self._stopping else STALL_S + flashing_s
            overdue = time.monotonic() > seat.heard_s + patience_s
            if seat.worker.pipe in ready:
                seat.heard_s = time.monotonic()
                if request := seat.worker.receive():
                    self._serve(slot, request, owner)
                else:
                    self._lose(slot, owner)
            elif overdue and slot not in owner.waiting and not seat.worker.pipe.poll():
                self._lose(slot, owner, f"it hung for {patience_s:g} s")

    def _serve(self, slot: str, request: Request, owner: Owner) -> None:
        seat = self._seats[slot]
        match request.verb:
            case "alive":
                pass
            case "doing":
                seat.board.doing, done = request.args
                seat.board.done = seat.board.done if done is None else done
                self._screen.progress()
                if done and not self._stopping:
                    self._crew.fill()  # while a signal plays, the computer has little else to do
            case "ask":
                try:
                    self._ask(in_slot(slot, request.args[0]))
                    self.send(slot, Reply(request.number, 0.0))
                except BenchError as error:
                    if not self._interrupts.caught:  # else the signal is its answer
                        self.send(slot, Reply(request.number, 0.0, error=error))
            case "judged":
                reason, refusal = request.args
                self.refusal = self.refusal or refusal
                self._crew.retire(seat.worker)
                self._conclude(slot, owner, reason or str(refusal))
            case _:
                owner.take(slot, request)

    def _lose(self, slot: str, owner: Owner, cause: str = "") -> None:
        code = self._seats[slot].worker.end(0.0 if cause else 1.0)
        cause = cause or (f"killed by signal {-code}" if code < 0 else f"exit {code}")
        self._conclude(slot, owner, f"The process that tested this board ended early ({cause}).")

    def _conclude(self, slot: str, owner: Owner, otherwise: str) -> None:
        """`otherwise` is the reason for the ERROR if the disk holds no finished record."""
        seat = self._seats.pop(slot)
        owner.lose(slot)
        board, record = seat.board, _saved_record(seat.job, otherwise)
        board.verdict, board.reason, board.folder = record.verdict, record.reason, seat.job.folder
        board.failed = frozenset(m.name for m in record.measurements if m.verdict == Outcome.FAIL)
        board.warnings = tuple(w for w in record.warnings if w != seat.job.suspects)
        self._screen.verdict(board)


def _saved_record(job: Job, otherwise: str) -> Record:
    try:
        record = read_record(job.folder)
    except InputError:
        record = Run(job.setup).record
        record.run_id, record.golden = job.folder.name, job.golden
    if not record.finished:
        record.verdict, record.reason, record.errors = Verdict.ERROR, otherwise, [otherwise]
        record.finished = True
        with suppress(OSError):  # then the disk holds no verdict, which is an ERROR too
            write_record(job.folder, record)
    return record
