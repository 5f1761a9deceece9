"""How messages travel over TCP: as lines on a raw socket, or in VXI-11's remote calls."""

import struct
from collections import deque

from hil.virtual.instruments.scpi import find_outside_blocks


class RawSocket:
    """One connection's bytes and messages. A message ends at an LF outside any binary block."""

    def __init__(self) -> None:
        self.received, self.to_send = bytearray(), bytearray()
        self.messages: deque[bytes] = deque()

    def parse(self) -> bool:
        """Takes one unit from `received`, if a whole one is there."""
        if (end := find_outside_blocks(self.received, b"\n")) < 0:
            return False
        self.messages.append(bytes(self.received[: end + 1]))
        del self.received[: end + 1]
        return True

    def finish(self, reply: str | None) -> None:
        """Called when the instrument is done with a message."""
        if reply is not None:
            self.to_send += reply.encode("latin-1") + b"\n"


_CORE_PROGRAM = 0x0607AF
_CREATE_LINK, _WRITE, _READ, _READ_STATUS, _TRIGGER, _CLEAR = 10, 11, 12, 13, 14, 15
# Remote, local, lock, unlock and destroy_link, which need only an acknowledgement.
_ACKNOWLEDGED = (16, 17, 18, 19, 23)
_LAST_FRAGMENT = 1 << 31
_END_FLAG, _REASON_COUNT, _REASON_END = 8, 1, 4
_IO_TIMEOUT, _UNSUPPORTED = 15, 8
_MAX_WRITE_BYTES = 16384


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


class Vxi11(RawSocket):
    """The core channel of VXI-11, with no portmapper. A message ends with the END flag."""

    def __init__(self) -> None:
        super().__init__()
        self._call, self._message, self._unread = bytearray(), bytearray(), bytearray()
        self._acknowledgement = b""

    def parse(self) -> bool:
        mark = int.from_bytes(self.received[:4])
        end = 4 + mark % _LAST_FRAGMENT
        if len(self.received) < end:
            return False
        self._call += self.received[4:end]
        del self.received[:end]
        if mark & _LAST_FRAGMENT:
            call, self._call = bytes(self._call), bytearray()
            try:
                self._answer(call)
            except struct.error:
                raise ConnectionError("not a VXI-11 call") from None
        return True

    def finish(self, reply: str | None) -> None:
        self._unread = bytearray(b"" if reply is None else reply.encode("latin-1") + b"\n")
        self.to_send += self._acknowledgement

    def _answer(self, call: bytes) -> None:
        xid, _, _, program, _, procedure = struct.unpack_from(">6I", call)
        if program != _CORE_PROGRAM:
            raise ConnectionError("not a VXI-11 call")
        at = 24
        for _ in ("credentials", "verifier"):
            at += 8 + (struct.unpack_from(">I", call, at + 4)[0] + 3) // 4 * 4
        body = _words(xid, 1, 0, 0, 0, 0) + self._result(procedure, call[at:])
        record = _words(_LAST_FRAGMENT | len(body)) + body
        if self.messages:
            self._acknowledgement = record  # a write returns once the instrument has taken it
        else:
            self.to_send += record

    def _result(self, procedure: int, args: bytes) -> bytes:
        if procedure == _CREATE_LINK:
            return _words(0, 1, 0, _MAX_WRITE_BYTES)
        if procedure == _WRITE:
            flags, size = struct.unpack_from(">2I", args, 12)
            self._message += args[20 : 20 + size]
            if flags & _END_FLAG:
                self.messages.append(bytes(self._message))
                self._message.clear()
            return _words(0, size)
        if procedure == _READ:
            if not self._unread:
                return _words(_IO_TIMEOUT, 0, 0)
            data = self._unread[: struct.unpack_from(">I", args, 4)[0]]
            del self._unread[: len(data)]
            reason = _REASON_COUNT if self._unread else _REASON_END
            return _words(0, reason, len(data)) + data + bytes(-len(data) % 4)
        if procedure == _READ_STATUS:
            return _words(0, 0)
        if procedure == _TRIGGER:
            self.messages.append(b"*TRG")
        elif procedure == _CLEAR:
            self._message.clear()
            self._unread.clear()
        elif procedure not in _ACKNOWLEDGED:
            return _words(_UNSUPPORTED)
        return _words(0)
