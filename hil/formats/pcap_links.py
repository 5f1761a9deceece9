"""Takes the 802.15.4 frame out of a captured record: bare, behind TAP, or as ZEP over UDP."""

import math
import struct
from typing import NamedTuple

from hil.formats.ieee802154 import Trailer
from hil.formats.pcap import PcapError, Record, tagged_values

_WITH_FCS, _WITH_PHY, _WITHOUT_FCS, _TAP = 195, 215, 230, 283
_PHY_BYTES = 6  # preamble, delimiter and length
# Where the IP header starts: BSD loopback, and raw IP under its several numbers.
_IP_OFFSETS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
# Where the EtherType is and where the payload starts: Ethernet, and Linux cooked 1 and 2.
_ETHER_OFFSETS = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
_VLANS, _IPS = (0x8100, 0x88A8), (0x0800, 0x86DD)
_ETHER_802154, _LINUX_802154 = 0x809A, 0x00F6
_IPV6_EXTENSIONS = (0, 43, 60)
_UDP = 17
_TAP_FCS, _TAP_RSSI, _TAP_CHANNEL, _TAP_LQI = 0, 1, 3, 10
_TAP_TRAILERS = {b"\0": Trailer.NONE, b"\1": Trailer.CRC16, b"\2": Trailer.CRC32}
_ZEP_DATA = 1


class Heard(NamedTuple):
    """A frame, and what its wrapping says about it."""

    data: bytes
    trailer: Trailer
    wrapping: str = "none"
    missing: int = 0  # bytes at its end that were not captured
    channel: int | None = None
    rssi_dbm: float | None = None
    lqi: int | None = None


def unwrap(record: Record) -> Heard | None:
    """None for other traffic."""
    data, link_type = record.data, record.link_type
    missing = max(record.length - len(data), 0)
    if link_type == _WITHOUT_FCS:
        # Some sniffers count the FCS that they left out in the frame's length.
        return Heard(data, Trailer.NONE, missing=0 if missing == 2 else missing)
    if link_type in (_WITH_FCS, _WITH_PHY):
        return Heard(data[_PHY_BYTES * (link_type == _WITH_PHY) :], Trailer.CRC16, missing=missing)
    if link_type == _TAP:
        return _tap(record, missing)
    if link_type in _IP_OFFSETS:
        return _zep(_udp_payload(data[_IP_OFFSETS[link_type] :]))
    if link_type not in _ETHER_OFFSETS:
        return None
    at, start = _ETHER_OFFSETS[link_type]
    while (ether_type := int.from_bytes(data[at : at + 2])) in _VLANS:
        at, start = start + 2, start + 4
    if ether_type in _IPS:
        return _zep(_udp_payload(data[start:]))
    if ether_type == _ETHER_802154:
        return Heard(data[start:], Trailer.CRC16, "ethernet", missing)
    if ether_type == _LINUX_802154 and link_type != 1:
        return Heard(data[start:], Trailer.NONE, "linux", missing)
    return None


def _tap(record: Record, missing: int) -> Heard:
    data = record.data
    size = int.from_bytes(data[2:4], "little")
    if not 4 <= size <= len(data) or data[0] != 0:
        raise PcapError(f"byte {record.offset}: no TAP header, so link type 283 looks wrong")
    fields = tagged_values(data[4:size], "<")
    rssi, channel, lqi = (fields.get(kind, b"") for kind in (_TAP_RSSI, _TAP_CHANNEL, _TAP_LQI))
    rssi_dbm = struct.unpack("<f", rssi)[0] if len(rssi) == 4 else math.nan
    return Heard(
        data[size:],
        _TAP_TRAILERS.get(fields.get(_TAP_FCS, b"")[:1], Trailer.NONE),
        "tap",
        missing,
        int.from_bytes(channel[:2], "little") if channel else None,
        rssi_dbm if math.isfinite(rssi_dbm) else None,
        lqi[0] if lqi else None,
    )


def _udp_payload(packet: bytes) -> bytes:
    """Empty unless this is the start of a UDP datagram."""
    if len(packet) < 20:
        return b""
    if packet[0] >> 4 == 4 and not int.from_bytes(packet[6:8]) & 0x1FFF:
        protocol, start = packet[9], 4 * (packet[0] & 0x0F)
    elif packet[0] >> 4 == 6:
        protocol, start = packet[6], 40
        while protocol in _IPV6_EXTENSIONS and start + 2 <= len(packet):
            protocol, start = packet[start], start + 8 * (packet[start + 1] + 1)
    else:
        return b""
    size = int.from_bytes(packet[start + 4 : start + 6])
    return packet[start + 8 : start + size] if protocol == _UDP else b""


def _zep(payload: bytes) -> Heard | None:
    """Known by its header, since sniffers do not all keep to port 17754."""
    if len(payload) < 16 or not payload.startswith(b"EX"):
        return None
    if payload[2] == 1:
        size, fields = 16, payload[3:8]
    elif payload[2] in (2, 3) and payload[3] == _ZEP_DATA and len(payload) >= 32:
        size, fields = 32, payload[4:9]
    else:
        return None
    channel, crc_mode, lqi = struct.unpack("B2xBB", fields)
    length = payload[size - 1] & 0x7F
    frame = payload[size : size + length]
    trailer = Trailer.CRC16 if crc_mode else Trailer.CC24XX
    return Heard(frame, trailer, "zep", length - len(frame), channel, None, lqi)
