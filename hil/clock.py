"""Time on the bench. The bench supplies it, so that a simulated one can run fast."""

import socket
import time
from typing import Protocol

from hil.errors import BenchError


class Clock(Protocol):
    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class HostClock:
    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))


class SteppedClock:
    """A served clock that moves only while we sleep, so a busy host changes no result."""

    _TIMEOUT_S = 120.0

    def __init__(self, port: int) -> None:
        try:
            self._socket = socket.create_connection(("127.0.0.1", port), self._TIMEOUT_S)
        except OSError as error:
            raise BenchError(f"The bench's clock on port {port} is not there: {error}.") from None
        self._replies = self._socket.makefile("rb")
        self._now_s = self._ask("now")

    def now(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        # Moved first, so that bytes sent during the step are never stamped early.
        self._now_s += max(seconds, 0.0)
        self._ask(f"advance {self._now_s!r}")

    def close(self) -> None:
        self._replies.close()
        self._socket.close()

    def _ask(self, request: str) -> float:
        try:
            self._socket.sendall(request.encode() + b"\n")
            return float(self._replies.readline())
        except (OSError, ValueError):
            raise BenchError("The bench's clock stopped answering.") from None
