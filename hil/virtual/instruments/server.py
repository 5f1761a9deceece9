"""Serves a simulated instrument on loopback. Nothing here ever blocks on a client."""

import logging
import select
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass

from hil.virtual.instruments.framing import RawSocket, Vxi11
from hil.virtual.instruments.scpi import Hang, Instrument, Work

_HOST = "127.0.0.1"
_WAITING_POLL_S = 0.005
# More than the largest record that any of the instruments can hold.
_MAX_PENDING_BYTES = 64 << 20


@dataclass
class _Client:
    framing: RawSocket
    work: Work | None = None  # a message that is waiting, as *OPC? does
    hung: bool = False


class Server:
    def __init__(
        self,
        instrument: Instrument,
        lock: AbstractContextManager[object],
        before_command: Callable[[], None],
        port: int,
    ) -> None:
        self._instrument, self._lock, self._before_command = instrument, lock, before_command
        self._listener = socket.create_server((_HOST, port))
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._vxi11 = instrument.transport == "vxi11"
        address = f",{self.port}::inst0::INSTR" if self._vxi11 else f"::{self.port}::SOCKET"
        self.resource = f"TCPIP0::{_HOST}{address}"
        self._clients: dict[socket.socket, _Client] = {}
        self._turn = threading.Lock()  # whoever holds it does the serving
        self._bell, self._ringer = socket.socketpair()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name=self.resource, daemon=True)
        self._thread.start()

    def settle(self) -> None:
        """Returns once everything sent so far has been handled, or has to wait."""
        with self._turn:
            if not self._closed and self._serve():
                self._ringer.send(b".")  # the thread's list of sockets may be out of date

    def close(self) -> None:
        """As if the instrument had lost power. Call it without the lock."""
        with self._turn:
            if self._closed:
                return
            self._closed = True
            self._ringer.send(b".")
        self._thread.join()
        for sock in self._clients:
            with suppress(OSError):  # a reset, which a client notices at once
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        for sock in (*self._clients, self._listener, self._bell, self._ringer):
            sock.close()

    def _run(self) -> None:
        while True:
            with self._turn:
                if self._closed:
                    return
                self._serve()
                watched = [self._bell, self._listener, *self._clients]
                waiting = any(c.work or c.framing.to_send for c in self._clients.values())
            with suppress(OSError, ValueError):  # settle() has closed one of them meanwhile
                ready, _, _ = select.select(watched, [], [], _WAITING_POLL_S if waiting else None)
                if self._bell in ready:
                    self._bell.recv(4096)

    def _serve(self) -> bool:
        """Works until nothing more has arrived. Returns whether anything had."""
        arrived = False
        while True:
            ready, _, _ = select.select([self._listener, *self._clients], [], [], 0)
            if self._listener in ready:
                self._accept()
            # One that waits goes first, since its end frees the others.
            for sock in sorted(self._clients, key=lambda s: self._clients[s].work is None):
                self._attend(sock, sock in ready)
            if not ready:
                return arrived
            arrived = True

    def _accept(self) -> None:
        with suppress(OSError):
            sock, _ = self._listener.accept()
            sock.setblocking(False)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients[sock] = _Client(Vxi11() if self._vxi11 else RawSocket())

    def _attend(self, sock: socket.socket, readable: bool) -> None:
        client = self._clients[sock]
        framing = client.framing
        try:
            if readable:
                data = sock.recv(1 << 20)
                if not data or len(framing.received) > _MAX_PENDING_BYTES:
                    raise ConnectionError
                framing.received += data
            self._advance(client)
            if framing.to_send:
                del framing.to_send[: sock.send(framing.to_send)]
        except BlockingIOError:
            pass
        except Exception as error:
            if not isinstance(error, OSError):
                logging.getLogger(__name__).exception("%s failed", self._instrument.identity)
            del self._clients[sock]
            sock.close()

    def _advance(self, client: _Client) -> None:
        framing = client.framing
        while not client.hung:
            if client.work is None:
                if not framing.messages:
                    if not framing.parse():
                        return
                    continue
                if any(other.work for other in self._clients.values()):
                    return  # an instrument has one parser, however many connections
                client.work = self._instrument.handle(framing.messages.popleft())
            try:
                with self._lock:
                    self._before_command()
                    next(client.work)
                return
            except StopIteration as done:
                framing.finish(done.value)
            except Hang:
                client.hung = True
            client.work = None


def serve(
    instrument: Instrument,
    *,
    lock: AbstractContextManager[object],
    before_command: Callable[[], None],
    port: int = 0,
) -> Server:
    """Starts serving. Each command runs under `lock`, just after `before_command()`."""
    return Server(instrument, lock, before_command, port)
