"""sigrok and PulseView sessions (.sr): a ZIP of settings and raw samples."""

import configparser
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Bools
from hil.formats.logic.trace import (
    EdgeFinder,
    Progress,
    Trace,
    Unreadable,
    find_channel,
    parse_rate_hz,
)

MAX_SAMPLE_BYTES = 8 << 30
_MAX_METADATA_BYTES = 1 << 20
_MAX_UNIT_BYTES = 128
_BLOCK_BYTES = 1 << 18  # small enough to stay in the cache
_CHANNEL_KEY = re.compile(r"(probe|analog)([1-9]\d{0,3})")


def read_session(path: Path, channel: str, progress: Progress) -> Trace:
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive, channel, progress)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError) as error:
        raise Unreadable(f"the ZIP archive is damaged or cut short ({error})") from None


def _read(archive: zipfile.ZipFile, channel: str, progress: Progress) -> Trace:
    device = _device(archive)
    if "samplerate" not in device:
        raise Unreadable("metadata: no sample rate, so nothing can be timed")
    rate_hz = parse_rate_hz(device["samplerate"])
    keys = [match for key in device if (match := _CHANNEL_KEY.fullmatch(key))]
    kind, number = keys[find_channel(channel, [device[key[0]] for key in keys])].groups()

    if kind == "analog":
        levels = _analog(_Samples(archive, f"analog-1-{number}", 4, progress))
    else:
        bit, unit = int(number) - 1, device.get("unitsize", "")
        if not (unit.isdecimal() and bit // 8 < int(unit) <= _MAX_UNIT_BYTES):
            raise Unreadable(f'metadata: unitsize "{unit[:20]}" cannot hold probe {number}')
        stem = device.get("capturefile", "logic-1")
        levels = _digital(_Samples(archive, stem, int(unit), progress), bit)
    finder = EdgeFinder()
    for block in levels:
        finder.add(block)
    return finder.trace(rate_hz)


def _device(archive: zipfile.ZipFile) -> Mapping[str, str]:
    names = archive.namelist()
    if "meta.json" in names:
        raise Unreadable("this is a Saleae .sal capture; export its raw data as CSV")
    if "metadata" not in names:
        raise Unreadable("a ZIP archive, but not a sigrok session: it has no metadata")
    for member in archive.infolist():
        # zipfile bounds the memory of no other method, and sigrok writes no other.
        if member.flag_bits & 1 or member.compress_type > zipfile.ZIP_DEFLATED:
            raise Unreadable(f"{member.filename} is encrypted, or packed as sigrok never does")
    if archive.getinfo("metadata").file_size > _MAX_METADATA_BYTES:
        raise Unreadable(f"metadata is past the limit of {_MAX_METADATA_BYTES:,} bytes")
    settings = configparser.ConfigParser(interpolation=None, strict=False, delimiters="=")
    try:
        with archive.open("metadata") as file:
            settings.read_string(file.read(_MAX_METADATA_BYTES).decode("utf-8-sig", "replace"))
    except configparser.Error as error:
        raise Unreadable(f"metadata: {' '.join(error.message.split())[:120]}") from None
    if "device 1" not in settings:
        raise Unreadable("metadata: no section [device 1]")
    return settings["device 1"]


@dataclass(frozen=True)
class _Samples:
    """Blocks of whole samples, from the member `stem` or from `stem-1`, `stem-2` and so on."""

    archive: zipfile.ZipFile
    stem: str
    unit_bytes: int
    progress: Progress

    def _members(self) -> list[zipfile.ZipInfo]:
        by_name = {member.filename: member for member in self.archive.infolist()}
        if self.stem in by_name:
            return [by_name[self.stem]]
        count = sum(name.startswith(f"{self.stem}-") for name in by_name)
        try:
            return [by_name[f"{self.stem}-{number}"] for number in range(1, count + 1)]
        except KeyError as error:
            raise Unreadable(f"the samples in {error} are missing") from None

    def __iter__(self) -> Iterator[bytes]:
        members = self._members()
        if (total := sum(member.file_size for member in members)) > MAX_SAMPLE_BYTES:
            raise Unreadable(f"unpacks to {total:,} bytes, past the limit of {MAX_SAMPLE_BYTES:,}")
        done, rest = 0, b""
        for member in members:
            with self.archive.open(member) as file:
                while block := file.read(_BLOCK_BYTES):
                    done += len(block)
                    self.progress(done, total)
                    block = rest + block
                    whole = len(block) - len(block) % self.unit_bytes
                    rest = block[whole:]
                    if whole:
                        yield block[:whole]


def _digital(samples: _Samples, bit: int) -> Iterator[Bools]:
    for block in samples:
        yield np.frombuffer(block, np.uint8)[bit // 8 :: samples.unit_bytes] & (1 << bit % 8) != 0


def _analog(samples: _Samples) -> Iterator[Bools]:
    """A Schmitt trigger at 40 % and 60 % of the swing, so that a slow edge counts once."""
    low, high = np.inf, -np.inf
    for block in samples:
        volts = np.frombuffer(block, "<f4")
        if not np.isfinite(volts).all():
            raise Unreadable(f"{samples.stem}: some samples are not finite numbers")
        low, high = min(low, float(volts.min())), max(high, float(volts.max()))
    level = None
    for block in samples:
        swing = (np.frombuffer(block, "<f4").astype(np.float64) - low) / (high - low or 1)
        above = np.append(swing[0] > 0.5 if level is None else level, swing > 0.5)
        decided = np.append(True, np.abs(swing - 0.5) > 0.1)
        levels = above[decided][np.cumsum(decided)[1:] - 1]
        level = bool(levels[-1])
        yield levels
