"""The pcap and pcapng containers, in either byte order."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

_PCAP_TICK_NS = {b"\xa1\xb2\xc3\xd4": 1000, b"\xa1\xb2\x3c\x4d": 1}
_SECTION_MARK = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_PACKET_HEADERS = {_ENHANCED_PACKET: "5I", _OLD_PACKET: "H2x4I"}
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14
_MAX_RECORD_BYTES = 16 << 20


class PcapError(Exception):
    """The place and the cause; the caller adds the file's name."""


class Torn(PcapError):
    """The file ends inside a record. All before it was sound."""


class Record(NamedTuple):
    offset: int
    interface: int  # counted through the whole file
    link_type: int
    time_ns: int | None
    data: bytes
    length: int  # before the capture's snap length cut it


class _Interface(NamedTuple):
    number: int
    link_type: int
    snap_length: int
    tick_hz: int
    offset_s: int


def records(data: bytes) -> Iterator[Record]:
    if data.startswith(_SECTION_MARK):
        return _pcapng(data)
    for order, magic in (("<", data[:4][::-1]), (">", data[:4])):
        if magic in _PCAP_TICK_NS:
            return _pcap(data, order, _PCAP_TICK_NS[magic])
    if data.startswith(b"\x1f\x8b"):
        raise PcapError("compressed with gzip; unpack it first")
    raise PcapError("byte 0: not a pcap or pcapng file" if data else "the file is empty")


def _pcap(data: bytes, order: str, tick_ns: int) -> Iterator[Record]:
    if len(data) < 24:
        raise PcapError("the file's header is cut short")
    link_type = struct.unpack_from(order + "I", data, 20)[0] & 0xFFFF
    header = struct.Struct(order + "4I")
    offset = 24
    while offset < len(data):
        start = offset + header.size
        if start > len(data):
            raise _torn(offset)
        seconds, ticks, size, length = header.unpack_from(data, offset)
        if size > _MAX_RECORD_BYTES:
            raise PcapError(f"byte {offset}: a record claims {size:,} bytes")
        if start + size > len(data):
            raise _torn(offset)
        time_ns = seconds * 10**9 + ticks * tick_ns
        yield Record(offset, 0, link_type, time_ns, data[start : start + size], length)
        offset = start + size


def _pcapng(data: bytes) -> Iterator[Record]:
    interfaces: list[_Interface] = []
    described = 0
    for offset, order, kind, body in _blocks(data):
        try:
            if data.startswith(_SECTION_MARK, offset):
                interfaces = []
            elif kind == _INTERFACE:
                interfaces.append(_interface(described, order, body))
                described += 1
            elif kind == _SIMPLE_PACKET:
                (length,) = struct.unpack_from(order + "I", body)
                via = interfaces[0]
                packet = body[4 : 4 + min(length, via.snap_length or length)]
                yield Record(offset, via.number, via.link_type, None, packet, length)
            elif fields := _PACKET_HEADERS.get(kind):
                index, high, low, size, length = struct.unpack_from(order + fields, body)
                if 20 + size > len(body):
                    raise PcapError(f"byte {offset}: a packet is longer than its block")
                via = interfaces[index]
                time_ns = (high << 32 | low) * 10**9 // via.tick_hz + via.offset_s * 10**9
                yield Record(
                    offset, via.number, via.link_type, time_ns, body[20 : 20 + size], length
                )
        except struct.error:
            raise PcapError(f"byte {offset}: a block is too short for its kind") from None
        except IndexError:
            raise PcapError(f"byte {offset}: a packet's interface was never described") from None


def _blocks(data: bytes) -> Iterator[tuple[int, str, int, bytes]]:
    """The offset, byte order, kind and body of each."""
    offset, order = 0, "<"
    while offset < len(data):
        if offset + 12 > len(data):
            raise _torn(offset)
        if data.startswith(_SECTION_MARK, offset):
            if (mark := data[offset + 8 : offset + 12]) not in _BYTE_ORDERS:
                raise PcapError(f"byte {offset}: a section has no byte-order mark")
            order = _BYTE_ORDERS[mark]
        kind, size = struct.unpack_from(order + "2I", data, offset)
        if not 12 <= size <= _MAX_RECORD_BYTES:
            raise PcapError(f"byte {offset}: a block claims {size:,} bytes")
        end = offset + size
        if end > len(data):
            raise _torn(offset)
        if data[end - 4 : end] != data[offset + 4 : offset + 8]:
            raise PcapError(f"byte {offset}: a block's two lengths differ")
        yield offset, order, kind, data[offset + 8 : end - 4]
        offset = end


def _interface(number: int, order: str, body: bytes) -> _Interface:
    link_type, snap_length = struct.unpack_from(order + "H2xI", body)
    options = tagged_values(body[8:], order)
    resolution = (options.get(_RESOLUTION_OPTION) or b"\x06")[0]
    tick_hz = (2 if resolution & 0x80 else 10) ** (resolution & 0x7F)
    (offset_s,) = struct.unpack(order + "q", options.get(_OFFSET_OPTION, bytes(8)))
    return _Interface(number, link_type, snap_length, tick_hz, offset_s)


def tagged_values(data: bytes, order: str) -> dict[int, bytes]:
    """Type, length and value, padded to four bytes: pcapng's options, and TAP's fields too."""
    values = {}
    offset = 0
    while offset + 4 <= len(data):
        kind, size = struct.unpack_from(order + "2H", data, offset)
        values[kind] = data[offset + 4 : offset + 4 + size]
        offset += 4 + size + -size % 4
    return values


def _torn(offset: int) -> Torn:
    return Torn(f"byte {offset}: the file ends inside a record")
