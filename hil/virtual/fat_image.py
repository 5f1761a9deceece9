"""The virtual logger's own FAT writer: a card image, sound or with planted damage."""

import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Literal

_SECTOR = 512
_PARTITION_SECTOR = 2048
_FEWEST_CLUSTERS = {16: 4200, 32: 66000}
_MOST_FAT16_CLUSTERS = 65500
_DATE = (2008 - 1980) << 9 | 1 << 5 | 1  # the belt has no clock, so every file has one date
_NAME = re.compile(r"([A-Z0-9_~-]{1,8})(?:\.([A-Z0-9_~-]{1,3}))?")


@dataclass(frozen=True)
class _Shape:
    bits: int
    cluster_bytes: int
    clusters: int
    root_bytes: int

    @property
    def reserved_sectors(self) -> int:
        return 32 if self.bits == 32 else 1

    @property
    def fat_sectors(self) -> int:
        return _units((self.clusters + 2) * self.bits // 8, _SECTOR)

    @property
    def root_at(self) -> int:
        return (self.reserved_sectors + 2 * self.fat_sectors) * _SECTOR

    @property
    def root_clusters(self) -> int:
        return _units(self.root_bytes, self.cluster_bytes) if self.bits == 32 else 0

    def cluster_at(self, cluster: int) -> int:
        fixed_root = self.root_bytes if self.bits == 16 else 0
        return self.root_at + fixed_root + (cluster - 2) * self.cluster_bytes

    @property
    def sectors(self) -> int:
        return self.cluster_at(self.clusters + 2) // _SECTOR


def write_image(
    path: Path,
    files: Mapping[str, bytes],
    *,
    fat_bits: Literal[16, 32] = 16,
    mbr: bool = False,
    sizes: Mapping[str, int] = {},
    crosslink: tuple[str, str] | None = None,
    lost_clusters: int = 0,
    dirty: bool = False,
    fats_differ: bool = False,
) -> None:
    """Replaces `path` by a sparse image that holds `files`, by 8.3 name, in its root.

    `sizes` gives stale directory sizes. With `crosslink`, the end of the first file's chain leads
    to the start of the second's. Clusters are 2 KiB, or larger where FAT16 needs that to fit.
    """
    lengths = [len(data) for data in files.values()]
    shape = _fit(fat_bits, lengths, lost_clusters)
    file_clusters = [_units(length, shape.cluster_bytes) for length in lengths]
    counts = [shape.root_clusters, *file_clusters, lost_clusters]
    firsts = list(accumulate(counts, initial=2))
    chains = {
        name: range(firsts[place], firsts[place + 1]) for place, name in enumerate(files, start=1)
    }

    end_mark = 0xFFFF if fat_bits == 16 else 0x0FFFFFFF
    clean_bit = (end_mark + 1) >> 1
    links = [end_mark - 7, end_mark - dirty * clean_bit, *range(3, firsts[-1] + 1)]
    for after in firsts[1:]:
        if after > 2:
            links[after - 1] = end_mark
    if crosslink:
        source, target = (chains[name] for name in crosslink)
        if not (source and target):
            raise ValueError("an empty file has no chain to cross-link")
        links[source[-1]] = target[0]
    fat = struct.pack(f"<{len(links)}{'H' if fat_bits == 16 else 'I'}", *links)
    # A logger that stops between the two copies leaves the second without its last link.
    second_fat = fat[: -fat_bits // 8] if fats_differ else fat

    base = _PARTITION_SECTOR if mbr else 0
    boot = _boot_sector(shape, base)
    root = b"".join(
        _entry(name, chain[0] if chain else 0, sizes.get(name, len(files[name])))
        for name, chain in chains.items()
    )
    pieces = [
        (0, boot),
        (shape.reserved_sectors * _SECTOR, fat),
        ((shape.reserved_sectors + shape.fat_sectors) * _SECTOR, second_fat),
        (shape.root_at, root),
        *((shape.cluster_at(chain.start), files[name]) for name, chain in chains.items()),
    ]
    if fat_bits == 32:
        info = _info_sector(free_clusters=shape.clusters - sum(counts))
        pieces += [(_SECTOR, info), (6 * _SECTOR, boot + info)]

    partial = path.with_name(f"{path.name}.partial")
    with partial.open("wb") as image:
        if mbr:
            image.write(_partition_table(shape))
        for offset, data in pieces:
            image.seek(base * _SECTOR + offset)
            image.write(data)
        image.truncate((base + shape.sectors) * _SECTOR)
    partial.replace(path)


def _units(size: int, unit: int) -> int:
    return -(-size // unit)


def _fit(bits: int, lengths: list[int], lost_clusters: int) -> _Shape:
    root_bytes = _units(len(lengths) + 1, 512) * 512 * 32
    for cluster_bytes in (2048, 4096, 8192, 16384, 32768, 65536):
        needed = sum(_units(size, cluster_bytes) for size in (root_bytes, *lengths)) + lost_clusters
        if bits == 32 or needed <= _MOST_FAT16_CLUSTERS:
            return _Shape(bits, cluster_bytes, max(needed, _FEWEST_CLUSTERS[bits]), root_bytes)
    raise ValueError("these files do not fit on a FAT16 card")


def _sector(head: bytes) -> bytes:
    return head.ljust(_SECTOR - 2, b"\0") + b"\x55\xaa"


def _boot_sector(shape: _Shape, hidden_sectors: int) -> bytes:
    fat16 = shape.bits == 16
    head = b"\xeb\x58\x90BELT-HIL" + struct.pack(
        "<HBHBHHBHHHII",
        _SECTOR,
        shape.cluster_bytes // _SECTOR,
        shape.reserved_sectors,
        2,  # FAT copies
        shape.root_bytes // 32 if fat16 else 0,
        0,  # the 16-bit sector count, unused
        0xF8,  # a fixed disk
        shape.fat_sectors if fat16 else 0,
        63,  # sectors a track
        255,  # heads
        hidden_sectors,
        shape.sectors,
    )
    if not fat16:  # the root is at cluster 2, FSInfo in sector 1 and the backup in sector 6
        head += struct.pack("<I4xIHH12x", shape.fat_sectors, 2, 1, 6)
    return _sector(head + b"\x80\x00\x29BELTNO NAME    FAT%d   " % shape.bits)


def _info_sector(free_clusters: int) -> bytes:
    return _sector(struct.pack("<4s480x4sII", b"RRaA", b"rrAa", free_clusters, 2))


def _partition_table(shape: _Shape) -> bytes:
    kind = 0x0E if shape.bits == 16 else 0x0C
    no_chs = b"\xfe\xff\xff"
    return _sector(
        struct.pack("<447x3sB3sII", no_chs, kind, no_chs, _PARTITION_SECTOR, shape.sectors)
    )


def _entry(name: str, cluster: int, size: int) -> bytes:
    if not (parts := _NAME.fullmatch(name.upper())):
        raise ValueError(f"{name!r} is not an 8.3 name")
    padded = f"{parts[1]:8}{parts[2] or '':3}".encode()
    return struct.pack("<11sB8xH2xHHI", padded, 0x20, cluster >> 16, _DATE, cluster & 0xFFFF, size)
