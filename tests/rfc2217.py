"""An RFC 2217 server on loopback, made of pyserial's own server class."""

import socket
import threading
from contextlib import suppress
from types import SimpleNamespace

import serial
from serial.rfc2217 import PortManager


class Rfc2217Server:
    """It has the interface of a port of the virtual bench, so it can stand in for one."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"rfc2217://127.0.0.1:{self.port}?ign_set_control"
        self.uart = serial.serial_for_url("loop://", timeout=0)
        self._client, self._sending = None, threading.Lock()
        threading.Thread(target=self._serve, daemon=True).start()

    def write(self, data):
        self.send_raw(data.replace(b"\xff", b"\xff\xff"))

    def send_raw(self, data):
        with self._sending, suppress(OSError):
            if self._client:
                self._client.sendall(data)

    def read(self):
        return self.uart.read(4096)

    def host_baud(self):
        return self.uart.baudrate

    def close(self):
        for end in (self._listener, self._client):
            with suppress(OSError, AttributeError):
                end.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self):
        with suppress(OSError):
            while True:
                with self._listener.accept()[0] as client, suppress(ConnectionError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._client = client
                    manager = PortManager(self.uart, SimpleNamespace(write=self.send_raw))
                    while data := client.recv(4096):
                        self.uart.write(b"".join(manager.filter(data)))
