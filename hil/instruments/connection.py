"""One VISA session, run by a thread of its own so that the caller can always walk away from it.

pyvisa-py ignores its timeout in a stalled write, and a vendor's library may hang anywhere.
"""

import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar, cast

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

T = TypeVar("T")
Action = Callable[["MessageBasedResource"], T]

# Windows delivers Ctrl-C only between waits.
_WAIT_SLICE_S = 0.1
_CLOSE_S = 0.5
# pyvisa keeps one manager for each library, and builds it without a lock.
_MANAGERS = threading.Lock()


class SessionError(Exception):
    """Why an exchange failed, in a few words."""


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError) or "VI_ERROR_TMO" in str(error):
        return "no answer in time"
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split()).rstrip(".")


class Connection:
    """Opens on first use. After any failure it must be aborted and replaced."""

    def __init__(self, resource: str, library: str, timeout_s: float) -> None:
        self._resource, self._library, self._timeout_s = resource, library, timeout_s
        self._jobs: SimpleQueue[tuple[Action[Any], Future[Any]] | None] = SimpleQueue()
        self._socket: socket.socket | None = None
        self._aborted = False
        self._thread = threading.Thread(target=self._work, name=resource, daemon=True)
        self._thread.start()

    def run(self, action: Action[T], deadline_s: float) -> T:
        result: Future[T] = Future()
        self._jobs.put((action, result))
        end = time.monotonic() + deadline_s
        while not wait([result], _WAIT_SLICE_S).done:
            if time.monotonic() > end:
                raise SessionError("no answer in time")
        if isinstance(error := result.exception(), Exception):
            raise SessionError(_cause(error)) from error
        return result.result()

    def abort(self) -> None:
        """Cuts the connection at once; many instruments serve only one at a time."""
        self._aborted = True
        self._jobs.put(None)
        if self._socket:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            self._socket.close()
        # Without a socket to cut (USB, a vendor's library) the session has to close itself.
        self._thread.join(0 if self._socket else _CLOSE_S)

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join(_CLOSE_S)
        self.abort()

    def _work(self) -> None:
        session = None
        while (job := self._jobs.get()) and not self._aborted:
            action, result = job
            try:
                session = session or self._open()
                # An open that came back late must not send what its caller gave up on.
                if not self._aborted:
                    result.set_result(action(session))
            except Exception as error:  # pyvisa-py raises every kind, bare Exception too
                result.set_exception(error)
        if session:
            with suppress(Exception):
                session.close()
            session.session = None  # or pyvisa tries again at exit

    def _open(self) -> "MessageBasedResource":
        import pyvisa

        with _MANAGERS:
            manager = pyvisa.ResourceManager(self._library)  # shared, so never closed here
        timeout_ms = max(1, round(self._timeout_s * 1000))
        session = manager.open_resource(
            self._resource,
            open_timeout=timeout_ms,
            timeout=timeout_ms,
            read_termination="\n",
            write_termination="\n",
        )
        # VI_ATTR_TCPIP_NODELAY cannot be set in pyvisa-py; without it a command waits 40 ms.
        backend = getattr(manager.visalib, "sessions", {}).get(session.session)
        interface = getattr(backend, "interface", None)
        if isinstance(found := getattr(interface, "sock", interface), socket.socket):
            self._socket = found
            with suppress(OSError):
                found.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return cast("MessageBasedResource", session)
