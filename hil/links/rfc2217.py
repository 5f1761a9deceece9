"""pyserial's RFC 2217 port, reading in blocks.

pyserial queues each byte by itself on a second thread, and a read without a timeout returns just
one. Here a read takes all that has reached the socket, so a mark in a capture means the same as
on a local port. The Telnet negotiation is still pyserial's.
"""

import re
import select
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import serial
from serial import rfc2217

if TYPE_CHECKING:
    _Base: Any = object  # the stubs leave out what a subclass needs
else:
    _Base = rfc2217.Serial

_IAC = b"\xff"
_BLOCK_BYTES = 1 << 16
_LONGEST_COMMAND_BYTES = 4096
_IDLE_S = 0.05
_TELNET = re.compile(
    rb"(?P<data>[^\xff]+)"
    rb"|\xff(?P<escaped>\xff)"
    rb"|\xff\xfa(?P<setting>(?:[^\xff]|\xff\xff)*)\xff\xf0"
    rb"|\xff(?P<option>[\xfb-\xfe].)"
    rb"|\xff[^\xfa-\xff]",
    re.DOTALL,
)


class BlockPort(_Base):  # type: ignore[misc]
    """Reads never wait, whatever the timeout."""

    def open(self) -> None:
        self._data, self._unparsed, self._ended = bytearray(), b"", ""
        self._receiving = threading.RLock()
        super().open()

    def read(self, size: int = 1) -> bytes:
        with self._receiving:
            self._receive()
            if self._ended and not self._data:
                raise serial.SerialException(self._ended)
            block = bytes(self._data[:size])
            del self._data[:size]
            return block

    def reset_input_buffer(self) -> None:
        super().reset_input_buffer()
        with self._receiving:
            self._data.clear()

    def _telnet_read_loop(self) -> None:
        """pyserial's thread: it takes in the server's answers while the caller waits for them."""
        with suppress(OSError, ValueError):  # the socket is closed under it
            while self.is_open and not self._ended:
                select.select([self._socket], [], [], _IDLE_S)
                with self._receiving:
                    self._receive()

    def _receive(self) -> None:
        try:
            while not self._ended and select.select([self._socket], [], [], 0)[0]:
                block = self._socket.recv(_BLOCK_BYTES)
                self._parse(self._unparsed + block)
                if not block:
                    self._ended = "the server closed the connection"
                elif len(self._unparsed) > _LONGEST_COMMAND_BYTES:
                    self._ended = "the server does not speak RFC 2217"
                elif len(block) < _BLOCK_BYTES:
                    break
        except OSError as error:
            self._ended = str(error)

    def _parse(self, stream: bytes) -> None:
        at = 0
        while found := _TELNET.match(stream, at):
            at = found.end()
            if data := found["data"] or found["escaped"]:
                self._data += data
            elif setting := found["setting"]:
                self._telnet_process_subnegotiation(setting.replace(_IAC * 2, _IAC))
            elif option := found["option"]:
                self._telnet_negotiate_option(option[:1], option[1:])
        self._unparsed = stream[at:]
