"""TinyOS 2 serial framing, as its code does it (TEP 113 differs on the CRC and the header)."""

import binascii
import re
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

ACK = 0x43
PACKET_ACK = 0x44
PACKET_NO_ACK = 0x45
ACTIVE_MESSAGE = 0

_FLAG = 0x7E
_BETWEEN_FLAGS = re.compile(rb"[^\x7e]+")
_ESCAPED = re.compile(rb"\x7d(.)", re.DOTALL)
_HEADER = struct.Struct(">HHBBB")
_SHORTEST = 3  # a protocol byte and the CRC
_LONGEST = 2 * (3 + _HEADER.size + 255 + 2)  # with every byte escaped


class Span(NamedTuple):
    """Byte offsets in the stream; `stop` is exclusive."""

    start: int
    stop: int


@dataclass(frozen=True, slots=True)
class Packet:
    """A frame with a good CRC. `start` and `stop` take in both flags.

    The header's fields are None unless it is an active message; `payload` is then all the rest.
    """

    start: int
    stop: int
    protocol: int
    payload: bytes
    sequence: int | None = None
    dispatch: int | None = None
    destination: int | None = None
    source: int | None = None
    group: int | None = None
    am_type: int | None = None


@dataclass(frozen=True)
class Stream:
    packets: list[Packet] = field(default_factory=list)
    bad_crcs: list[Span] = field(default_factory=list)
    malformed: list[Span] = field(default_factory=list)  # a good CRC, but the length is untrue
    strays: list[Span] = field(default_factory=list)  # bytes that belong to no frame

    @property
    def bad_frames(self) -> int:
        return len(self.bad_crcs) + len(self.malformed)

    @property
    def stray_bytes(self) -> int:
        return sum(stop - start for start, stop in self.strays)


def decode(data: bytes) -> Stream:
    """Every frame in a stream. One that either end of the stream cuts off is left out."""
    stream = Stream()
    for match in _BETWEEN_FLAGS.finditer(data):
        start, stop = match.span()
        if start == 0 or stop == len(data):
            if stop - start > _LONGEST:
                stream.strays.append(Span(start, stop))
            continue
        frame = _ESCAPED.sub(lambda escape: bytes([escape[1][0] ^ 0x20]), match[0])
        span = Span(start - 1, stop + 1)
        if _crc_holds(frame):
            if packet := _parse(frame[:-2], span):
                stream.packets.append(packet)
            else:
                stream.malformed.append(span)
        elif _was_a_frame(frame, data, span):
            stream.bad_crcs.append(span)
        else:
            stream.strays.append(Span(start, stop))
    return stream


def _crc_holds(frame: bytes) -> bool:
    # This CRC starts from 0, so a run of zeros (a line held low) would pass it.
    if len(frame) < _SHORTEST or frame[0] == 0:
        return False
    return binascii.crc_hqx(frame[:-2], 0) == int.from_bytes(frame[-2:], "little")


def _was_a_frame(frame: bytes, data: bytes, span: Span) -> bool:
    """Noise between two frames only borrows their flags; a frame brings flags of its own."""
    own_flags = all(
        not 0 <= outside < len(data) or data[outside] == _FLAG
        for outside in (span.start - 1, span.stop)
    )
    return len(frame) >= _SHORTEST and (own_flags or frame[0] in (ACK, PACKET_ACK, PACKET_NO_ACK))


def _parse(frame: bytes, span: Span) -> Packet | None:
    protocol, body = frame[0], frame[1:]
    sequence = None
    if protocol in (ACK, PACKET_ACK) and body:
        sequence, body = body[0], body[1:]
    if protocol not in (PACKET_ACK, PACKET_NO_ACK):
        return Packet(*span, protocol, body, sequence)
    if not body:
        return None
    dispatch, body = body[0], body[1:]
    if dispatch != ACTIVE_MESSAGE:
        return Packet(*span, protocol, body, sequence, dispatch)
    if len(body) < _HEADER.size:
        return None
    destination, source, length, group, am_type = _HEADER.unpack_from(body)
    payload = body[_HEADER.size :]
    if len(payload) != length:
        return None
    return Packet(*span, protocol, payload, sequence, dispatch, destination, source, group, am_type)
