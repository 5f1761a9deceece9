"""The host's end of a simulated link: a pseudo-terminal, or a socket where there are none."""

import contextlib
import os
import socket
import sys
from abc import ABC, abstractmethod


class Port(ABC):
    """Like a real adapter, it drops what nobody reads."""

    url: str

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def read(self) -> bytes:
        """What the host has sent."""

    @abstractmethod
    def close(self) -> None:
        """As if it were unplugged."""

    def host_baud(self) -> int | None:
        """The rate that the host has set, if the port can tell."""
        return None


class SocketPort(Port):
    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def write(self, data: bytes) -> None:
        if client := self._newest_client():
            with contextlib.suppress(OSError):
                client.send(data)

    def read(self) -> bytes:
        if client := self._newest_client():
            with contextlib.suppress(OSError):
                return client.recv(4096)
        return b""

    def close(self) -> None:
        self._listener.close()
        if self._client:
            self._client.close()

    def _newest_client(self) -> socket.socket | None:
        while True:
            try:
                client, _ = self._listener.accept()
            except OSError:
                return self._client
            if self._client:
                self._client.close()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client = client


if sys.platform != "win32":
    import termios
    import tty

    _BAUDS = {
        getattr(termios, n): int(n[1:]) for n in dir(termios) if n[0] == "B" and n[1:].isdigit()
    }

    class PtyPort(Port):
        def __init__(self) -> None:
            # The far end stays open here too, or the pair would hang up between two runs.
            self._near, self._far = os.openpty()
            tty.setraw(self._far)
            os.set_blocking(self._near, False)
            self.url = os.ttyname(self._far)
            self._open = True

        def write(self, data: bytes) -> None:
            with contextlib.suppress(OSError):
                while data and self._open:
                    data = data[os.write(self._near, data) :]

        def read(self) -> bytes:
            with contextlib.suppress(OSError):
                return os.read(self._near, 4096) if self._open else b""
            return b""

        def close(self) -> None:
            if self._open:
                self._open = False
                os.close(self._near)
                os.close(self._far)

        def host_baud(self) -> int | None:
            return _BAUDS.get(termios.tcgetattr(self._far)[4]) if self._open else None


def new_port(transport: str) -> Port:
    if sys.platform != "win32" and transport != "socket":
        return PtyPort()
    return SocketPort()
