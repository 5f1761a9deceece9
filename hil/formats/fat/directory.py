"""A folder's 32-byte entries, with their long names."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

from hil.formats.fat.finding import Findings

ENTRY_BYTES = 32
_LABEL, _FOLDER, _LONG_NAME = 0x08, 0x10, 0x0F
_LOWER_STEM, _LOWER_SUFFIX, _NO_SHORT_NAME = 0x08, 0x10, 0x20
_FREE_MARKS = (0x00, 0xE5)
_FIRST_PART = 0x40
_FIELDS = struct.Struct("<11sBB7xHHHHI")
# A leading 05 stands for E5, which would otherwise mark the entry as deleted.
_ILLEGAL = re.compile(rb'^ |[\x00-\x04\x06-\x1f\x7f*?<>|"\\/:.]|.\x05', re.DOTALL)


@dataclass(frozen=True, slots=True)
class Entry:
    raw_name: bytes
    long_name: str | None
    attributes: int
    flags: int
    cluster: int
    size: int
    stamp: int  # date and time, packed so that later is larger

    @classmethod
    def parse(cls, slot: bytes, bits: int, long_name: str | None = None) -> "Entry":
        name, attributes, flags, high, time, date, low, size = _FIELDS.unpack(slot)
        cluster = high << 16 | low if bits == 32 else low
        return cls(name, long_name, attributes, flags, cluster, size, date << 16 | time)

    @property
    def is_folder(self) -> bool:
        return bool(self.attributes & _FOLDER)

    @property
    def is_label(self) -> bool:
        return bool(self.attributes & _LABEL)

    @property
    def name(self) -> str:
        if self.long_name:
            return self.long_name
        text = re.sub(b"^\x05", b"\xe5", self.raw_name).decode("cp437")
        stem, suffix = text[:8].rstrip(), text[8:].rstrip()
        stem = stem.lower() if self.flags & _LOWER_STEM else stem
        suffix = suffix.lower() if self.flags & _LOWER_SUFFIX else suffix
        return f"{stem}.{suffix}" if suffix else stem

    @property
    def has_legal_name(self) -> bool:
        if self.flags & _NO_SHORT_NAME:
            return self.long_name is not None
        return not _ILLEGAL.search(self.raw_name)


def has_dot_entries(data: bytes, bits: int, own_cluster: int, parent_cluster: int) -> bool:
    """Whether a subfolder opens with "." and "..", each leading where it should."""
    data = data[: 2 * ENTRY_BYTES].ljust(2 * ENTRY_BYTES, b"\0")
    dots = [Entry.parse(data[at : at + ENTRY_BYTES], bits) for at in (0, ENTRY_BYTES)]
    found = [(dot.raw_name.rstrip(b" "), dot.cluster) for dot in dots]
    plain = all(dot.is_folder and not dot.flags & _NO_SHORT_NAME for dot in dots)
    return plain and found == [(b".", own_cluster), (b"..", parent_cluster)]


def entries(data: bytes, bits: int, path: str, findings: Findings) -> Iterator[Entry]:
    """Every entry in use. Like fsck.fat, it reads on past an end mark."""
    parts = _LongName(path, findings)
    for at in range(0, len(data) - ENTRY_BYTES + 1, ENTRY_BYTES):
        if data[at] in _FREE_MARKS:
            parts.abandon()
            continue
        slot = data[at : at + ENTRY_BYTES]
        if slot[11] == _LONG_NAME:
            parts.add(slot)
        else:
            yield Entry.parse(slot, bits, parts.finish(slot[:11]))
    parts.abandon()


class _LongName:
    """Gathers a long name, whose parts stand before its file's entry, last part first."""

    def __init__(self, path: str, findings: Findings) -> None:
        self._path, self._findings = path, findings
        self._text = b""
        self._awaited = self._checksum = 0

    def add(self, slot: bytes) -> None:
        number = slot[0] & 0x1F
        if not self._awaited:
            self.abandon()
        if slot[0] & _FIRST_PART and number:
            if self._text:
                self._drop("is cut short by another")
            self._checksum = slot[13]
        elif not self._text or number != self._awaited:
            self._drop("has its parts out of order")
            return
        if slot[12] or slot[26] or slot[27]:
            self._findings.add("long-name", self._path, "a long name's entry is damaged")
        self._text = slot[1:11] + slot[14:26] + slot[28:] + self._text
        self._awaited = number - 1

    def finish(self, short_name: bytes) -> str | None:
        if not self._text:
            return None
        checksum = reduce(lambda sum_, byte: ((sum_ >> 1 | sum_ << 7) + byte) & 255, short_name, 0)
        if self._awaited or checksum != self._checksum:
            self._drop("does not match the entry after it")
            return None
        return self._take()

    def abandon(self) -> None:
        if self._text:
            message = f'the long name "{self._take()}" has lost its file'
            self._findings.add("long-name", self._path, message)

    def _drop(self, cause: str) -> None:
        """The file is still there under its short name, so this is only a note."""
        self._take()
        self._findings.add("long-name", self._path, f"a long name {cause}", note=True)

    def _take(self) -> str:
        text, self._text, self._awaited = self._text, b"", 0
        return text.decode("utf-16-le", errors="replace").partition("\0")[0]
