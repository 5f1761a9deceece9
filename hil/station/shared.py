"""The generators and the clock as one slot sees them: each call goes to their owner."""

import _thread
import hashlib
import signal
import threading
import time
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import Any

from hil.arrays import Ints
from hil.bench.journal import Heard
from hil.bench.noise import fingerprint
from hil.bench.player import Player
from hil.bench.rig import Rig
from hil.clock import HostClock
from hil.config.bench import BenchFile
from hil.config.device import Device
from hil.errors import BenchError, InputError
from hil.station.messages import Reply, Request, Stop, Verb
from hil.waveforms.stimulus import Stimulus

_COMPARED_BYTES = 1 << 18


class Line:
    """To the station. Threads do the talking, so that a signal never cuts a message in two."""

    def __init__(self, pipe: Connection, now_s: float) -> None:
        self.now_s = now_s  # of a stepped clock
        self._pipe, self._numbers = pipe, count(1)
        self._outbox: SimpleQueue[Request | None] = SimpleQueue()
        self._inbox: SimpleQueue[Reply] = SimpleQueue()
        self._cut = False
        self._sender = threading.Thread(target=self._send, daemon=True)

    def start(self) -> None:
        self._sender.start()
        threading.Thread(target=self._receive, daemon=True).start()

    def tell(self, verb: Verb, *args: Any) -> None:
        self._outbox.put(Request(0, verb, args))

    def ask(self, verb: Verb, *args: Any) -> Any:
        number = next(self._numbers)
        self._outbox.put(Request(number, verb, args))
        while not self._cut:
            with suppress(Empty):
                reply = self._inbox.get(timeout=0.1)
                if reply.number == number:  # else it answers a call that was interrupted
                    self.now_s = max(self.now_s, reply.now_s)
                    if reply.error:
                        raise reply.error
                    return reply.value
        raise BenchError("The station has gone. The generators' outputs may still be on.")

    def close(self) -> None:
        self._outbox.put(None)
        self._sender.join()

    def _send(self) -> None:
        with suppress(OSError):
            while request := self._outbox.get():
                self._pipe.send(request)

    def _receive(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                message = self._pipe.recv()
                if isinstance(message, Stop):
                    _signal_main_thread(message.signal)
                else:
                    self._inbox.put(message)
        _signal_main_thread(signal.SIGTERM)
        self._cut = True


def _signal_main_thread(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # which also wakes it from a wait
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        _thread.interrupt_main(signal.Signals(number))


class SharedClock(HostClock):
    """The host's clock is the same in every process. A stepped one waits for all the slots."""

    def __init__(self, line: Line, stepped: bool) -> None:
        self._line, self._stepped = line, stepped
        self._told_s = 0.0

    def now(self) -> float:
        return self._line.now_s if self._stepped else super().now()

    def sleep(self, seconds: float) -> None:
        if self._stepped:
            # Moved first, so that bytes sent during the step are never stamped early.
            self._line.now_s += max(seconds, 0.0)
            self._line.ask("sleep", self._line.now_s)
            return
        if time.monotonic() > self._told_s + 1:
            self._told_s = time.monotonic()
            self._line.tell("alive")
        super().sleep(seconds)


class SharedPlayer(Player):
    def __init__(self, bench: BenchFile, device: Device, line: Line) -> None:
        super().__init__(bench, device, SharedClock(line, bool(bench.clock_port)))
        self._line = line
        self._identities: dict[str, str] = {}
        self._timebase_ppm = self._max_s = 0.0
        self._has_locked_out = False
        self.in_company = False

    def open(self) -> None:
        self._identities, self._timebase_ppm, self._max_s = self._line.ask("open")

    @property
    def identities(self) -> dict[str, str]:
        return self._identities

    @property
    def timebase_ppm(self) -> float:
        return self._timebase_ppm

    @property
    def max_s(self) -> float:
        return self._max_s

    def check(self, stimulus: Stimulus) -> None:
        self._line.ask("check", stimulus)

    def arm(self, stimulus: Stimulus) -> None:
        if self.interlocks:
            raise InputError(f"nothing may play while {' and '.join(sorted(self.interlocks))}")
        digest = hashlib.sha256()
        for name, values in stimulus.channels.items():
            digest.update(name.encode() + values.tobytes())
        self._driving = True
        self._line.ask("arm", digest.digest(), stimulus)

    def muster(self) -> None:
        self.in_company = self._line.ask("muster") > 1

    def trigger(self) -> tuple[float, float]:
        earliest_s, latest_s = self._line.ask("trigger")
        return earliest_s, latest_s

    def verify(self) -> None:
        self._line.ask("verify")

    def off(self) -> None:
        self.compare({})

    def compare(self, prints: dict[str, Ints]) -> dict[str, list[str]]:
        """Returns once every slot has finished listening, and the outputs are off."""
        neighbours: dict[str, list[str]] = self._line.ask("off", prints)
        self._driving = False
        return neighbours

    def lock_out(self, reason: str) -> None:
        self._has_locked_out = True
        self._line.ask("lock_out")
        super().lock_out(reason)

    def close(self) -> None:
        self._line.ask("leave", self._has_locked_out and not self.interlocks)


class SharedRig(Rig):
    player: SharedPlayer

    def _end_shot(self, links: dict[str, Heard]) -> dict[str, list[str]]:
        prints = {}
        for name, heard in links.items():
            if self.player.in_company and (layout := self.device.links[name].frame):
                stop = min(heard.stop.offset, heard.start.offset + _COMPARED_BYTES)
                data = self.slot.evidence.read(f"{name}.bin", heard.start.offset, stop)
                prints[name] = fingerprint(data, layout, self.device)
        return self.player.compare(prints)
