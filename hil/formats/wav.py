"""WAV files as sound cards' recorders write them, finished or not."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.text import read_bytes

MAX_BYTES = 200_000_000
MAX_SAMPLES = 50_000_000  # of all channels together
MAX_CHANNELS = 32

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
_COMPRESSED = {2: "ADPCM", 6: "A-law", 7: "mu-law", 0x11: "ADPCM", 0x31: "GSM", 0x55: "MP3"}
_FORMAT = struct.Struct("<HHIIHH")
_MAX_CHUNKS = 1000
# A recorder that is killed, or writes to a pipe, leaves 0 or a length of about 2 or 4 GB.
_PLACEHOLDER_BYTES = 0x7FF00000


@dataclass(frozen=True)
class Audio:
    samples: Floats  # a row for each channel; full scale is 1
    rate_hz: int
    full_scale: float = 1.0  # the greatest value that the encoding holds

    @property
    def duration_s(self) -> float:
        return len(self.samples[0]) / self.rate_hz

    def clipped(self, channel: int) -> int:
        """How many samples are at either end of the range."""
        return int(np.sum(np.abs(self.samples[channel]) >= self.full_scale))


@dataclass(frozen=True)
class _Encoding:
    is_float: bool
    channels: int
    rate_hz: int
    width: int  # in bytes
    bits: int  # that carry the value


def read_wav(path: Path) -> Audio:
    return decode(read_bytes(path, MAX_BYTES), str(path))


def decode(data: bytes, source: str = "the audio") -> Audio:
    try:
        return _decode(memoryview(data))
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None


def _decode(data: memoryview) -> Audio:
    if (bytes(data[:4]), bytes(data[8:12])) != (b"RIFF", b"WAVE"):
        found = f"it begins {bytes(data[:12])!r}" if data else "it is empty"
        raise ValueError(f"not a RIFF WAVE file: {found}")
    encoding, at = None, 12
    for _ in range(_MAX_CHUNKS):
        if at + 8 > len(data):
            break
        name, size = struct.unpack_from("<4sI", data, at)
        if name == b"fmt ":
            encoding = _encoding(data[at + 8 : at + 8 + size], at)
        elif name == b"data":
            if encoding is None:
                raise ValueError(f'byte {at}: the "data" chunk comes before any "fmt " chunk')
            return _audio(_body(data, at + 8, size), encoding)
        at += 8 + size + size % 2
    raise ValueError(f'no "data" chunk up to byte {min(at, len(data))}')


def _body(data: memoryview, start: int, size: int) -> memoryview:
    whole_by_header = 8 + int.from_bytes(data[4:8], "little") == len(data)
    if size >= _PLACEHOLDER_BYTES or (size == 0 and not whole_by_header):
        return data[start:]
    if start + size > len(data):
        raise ValueError(
            f"cut short at byte {len(data)}: it has {len(data) - start:,} of its {size:,} bytes"
            " of samples"
        )
    return data[start : start + size]


def _encoding(chunk: memoryview, at: int) -> _Encoding:
    if len(chunk) < _FORMAT.size:
        raise ValueError(f'byte {at}: the "fmt " chunk is cut short')
    tag, channels, rate_hz, _, frame_bytes, bits = _FORMAT.unpack_from(chunk)
    width = (bits + 7) // 8
    if tag == _EXTENSIBLE and chunk[26:40] == _GUID_TAIL:
        valid_bits, _, tag = struct.unpack_from("<HIH", chunk, 18)
        bits = min(valid_bits or bits, bits)
    if tag not in (_PCM, _FLOAT):
        kind = _COMPRESSED.get(tag, f"encoding {tag:#06x}")
        raise ValueError(f"byte {at}: {kind} cannot be read; record PCM or floating point")
    if width not in ((4, 8) if tag == _FLOAT else (1, 2, 3, 4)):
        raise ValueError(f"byte {at}: samples of {bits} bits cannot be read")
    if not 1 <= channels <= MAX_CHANNELS or not rate_hz:
        raise ValueError(f"byte {at}: {channels} channels at {rate_hz} Hz cannot be read")
    if frame_bytes != channels * width:
        # arecord's S24_LE does this, and does not say which three bytes of the four count.
        raise ValueError(
            f"byte {at}: {channels} samples of {bits} bits do not fill a frame of {frame_bytes}"
            " bytes; record S16_LE, S24_3LE or S32_LE"
        )
    return _Encoding(tag == _FLOAT, channels, rate_hz, width, bits)


def _audio(body: memoryview, encoding: _Encoding) -> Audio:
    width, channels = encoding.width, encoding.channels
    count = len(body) // (width * channels) * channels  # a torn last frame is left out
    if count > MAX_SAMPLES:
        raise ValueError(f"{count:,} samples is past the limit of {MAX_SAMPLES:,}")
    if encoding.is_float:
        values, full_scale = np.frombuffer(body, f"<f{width}", count), 1.0
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise ValueError(f"sample {bad[0] // channels} is not a finite number")
    else:
        words = np.zeros((count, 4), np.uint8)
        words[:, 4 - width :] = np.frombuffer(body, np.uint8, count * width).reshape(-1, width)
        if width == 1:
            words[:, 3] ^= 0x80  # the only size that is unsigned
        values, full_scale = words.view("<i4").ravel() / 2**31, 1 - 2.0 ** (1 - encoding.bits)
    samples = np.asarray(values, np.float64).reshape(-1, channels).T
    return Audio(samples, encoding.rate_hz, full_scale)
