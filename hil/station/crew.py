"""Keeps a warm process ready for each slot, and sees the used ones out."""

import multiprocessing
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

from hil.running.setup import Setup
from hil.station.messages import Job, Reply, Request, Stop

_REPORT_TIMEOUT_S = 300.0


def _work(pipe: Connection, setup: Setup, stop_at_first_failure: bool) -> None:
    from hil.station.worker import work  # the station itself needs none of pytest

    work(pipe, setup, stop_at_first_failure)


class Worker:
    def __init__(self, setup: Setup, stop_at_first_failure: bool) -> None:
        # A fork server does the imports once. Elsewhere each process does them while it waits.
        forks = "forkserver" in multiprocessing.get_all_start_methods()
        context = multiprocessing.get_context("forkserver" if forks else "spawn")
        context.set_forkserver_preload(["hil.station.warm"])
        self.pipe, theirs = context.Pipe()
        arguments = theirs, setup, stop_at_first_failure
        self._process = context.Process(target=_work, args=arguments)  # type: ignore[attr-defined]
        with theirs:
            self._process.start()

    def send(self, message: Job | Reply | Stop) -> None:
        with suppress(OSError):  # its end will show on `receive`
            self.pipe.send(message)

    def receive(self) -> Request | None:
        """None once it has ended."""
        try:
            request: Request = self.pipe.recv()
        except (EOFError, OSError):
            return None
        return request

    def end(self, patience_s: float = 0.0) -> int:
        """Returns its exit code: minus the signal, if one killed it."""
        self._process.join(patience_s)
        self._process.kill()
        self._process.join()
        code: int = self._process.exitcode
        self._process.close()
        self.pipe.close()
        return code


class Crew:
    def __init__(
        self, size: int, setup: Setup, stop_at_first_failure: bool, warn: Callable[[str], None]
    ) -> None:
        self._size, self._warn = size, warn
        self._hire = partial(Worker, setup, stop_at_first_failure)
        self._ready: list[Worker] = []
        self._reporting: list[Worker] = []

    def fill(self) -> None:
        while len(self._ready) < self._size:
            self._ready.append(self._hire())

    def tidy(self) -> None:
        """Waits for older reports, so that a fast line cannot pile them up."""
        while len(self._reporting) > self._size:
            self._see_out(self._reporting.pop(0))

    def take(self) -> Worker:
        while self._ready:
            worker = self._ready.pop(0)
            with suppress(OSError):
                if not worker.pipe.poll():  # an idle one says nothing, unless it has died
                    return worker
            worker.end()
        return self._hire()

    def retire(self, worker: Worker) -> None:
        """It has given its verdict, and goes on to write its report."""
        self._reporting.append(worker)

    def close(self) -> None:
        while self._ready:
            self._ready.pop().end()
        while self._reporting:
            self._see_out(self._reporting.pop(0))

    def _see_out(self, worker: Worker) -> None:
        with suppress(OSError):
            while worker.pipe.poll(_REPORT_TIMEOUT_S) and (request := worker.receive()):
                if request.verb == "unreported":
                    self._warn(request.args[0])
        worker.end(1.0)
