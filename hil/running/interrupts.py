"""Turns SIGINT, SIGTERM and SIGHUP into one orderly stop."""

import signal
import threading
from types import FrameType
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


class Interrupts:
    """The first signal raises KeyboardInterrupt. None may then cut the clean-up short."""

    def __init__(self) -> None:
        self.caught: signal.Signals | None = None
        self._raising = True
        self._before: dict[signal.Signals, Any] = {}

    def install(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                # Under nohup a hang-up is meant to be ignored.
                if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                    self._before[number] = signal.signal(number, self._handle)

    def hold(self) -> None:
        self._raising = False

    def restore(self) -> None:
        while self._before:
            signal.signal(*self._before.popitem())

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.caught = self.caught or signal.Signals(number)
        if self._raising:
            self._raising = False
            raise KeyboardInterrupt
