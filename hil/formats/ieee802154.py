"""IEEE 802.15.4 MAC headers (2003, 2006 and 2015), and the bytes that end a frame."""

import binascii
from enum import StrEnum
from typing import NamedTuple

CC2420_RSSI_OFFSET_DB = -45
KINDS = ("beacon", "data", "ack", "command", "other")

_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_ADDRESS_BYTES = {0: 0, 2: 2, 3: 8}
_VERSION_2015 = 2


class Trailer(StrEnum):
    NONE = "none"
    CRC16 = "crc16"
    CRC32 = "crc32"
    CC24XX = "cc24xx"  # the radio put RSSI, CRC_OK and correlation in the FCS's place

    @property
    def size(self) -> int:
        return {"none": 0, "crc32": 4}.get(self, 2)


class Header(NamedTuple):
    kind: str
    sequence: int | None = None
    wants_ack: bool = False
    secured: bool = False
    pan: int | None = None  # the source's
    source: bytes = b""  # most significant byte first
    destination: bytes = b""


def intact(frame: bytes, trailer: Trailer) -> bool | None:
    """None if the frame carries nothing to check it by."""
    if trailer is Trailer.NONE:
        return None
    if len(frame) <= trailer.size:
        return False
    if trailer is Trailer.CC24XX:
        return frame[-1] >= 0x80
    if trailer is Trailer.CRC32:
        return binascii.crc32(frame[:-4]) == int.from_bytes(frame[-4:], "little")
    # The FCS is binascii's CRC with every byte mirrored; over a whole good frame it is 0.
    return binascii.crc_hqx(frame.translate(_REVERSED), 0) == 0


def cc24xx_quality(frame: bytes) -> tuple[int, int]:
    """The raw RSSI and the correlation in a CC24xx trailer."""
    return int.from_bytes(frame[-2:-1], signed=True), int.from_bytes(frame[-1:]) & 0x7F


def parse_header(frame: bytes) -> Header | None:
    """From a frame without its trailer. None if no valid header fits."""
    if len(frame) < 2:
        return None
    control = int.from_bytes(frame[:2], "little")
    if control & 7 > 3:
        # Multipurpose, fragment and extended frames lay their headers out in other ways.
        return None if control & 7 == 4 else Header("other")
    version = control >> 12 & 3
    to_bytes, from_bytes = _ADDRESS_BYTES.get(control >> 10 & 3), _ADDRESS_BYTES.get(control >> 14)
    if to_bytes is None or from_bytes is None or version > _VERSION_2015:
        return None
    numbered = not (version == _VERSION_2015 and control & 0x100)
    to_pan, from_pan = _pans_present(version, to_bytes, from_bytes, bool(control & 0x40))

    fields, offset = [], 2
    for size in (numbered, 2 * to_pan, to_bytes, 2 * from_pan, from_bytes):
        fields.append(frame[offset : offset + size][::-1])
        offset += size
    if offset > len(frame):
        return None
    sequence, destination_pan, destination, source_pan, source = fields
    pan = source_pan or destination_pan
    return Header(
        KINDS[control & 7],
        sequence[0] if sequence else None,
        bool(control & 0x20),
        bool(control & 0x08),
        int.from_bytes(pan) if pan else None,
        source,
        destination,
    )


def _pans_present(
    version: int, to_bytes: int, from_bytes: int, compress: bool
) -> tuple[bool, bool]:
    """Whether the destination's and the source's PAN identifiers are in the header."""
    if version < _VERSION_2015:
        return bool(to_bytes), bool(from_bytes) and not (compress and to_bytes)
    if not to_bytes and not from_bytes:
        return compress, False
    if not from_bytes or to_bytes == from_bytes == 8:
        return not compress, False
    return bool(to_bytes), not compress
