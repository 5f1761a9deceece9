"""Finds the volume on a card and works out where its parts lie."""

import struct
from dataclasses import dataclass
from typing import Protocol

from hil.errors import InputError
from hil.formats.fat.finding import Findings, Wrecked

SECTOR_BYTES = 512
_SIGNATURE = b"\x55\xaa"
_FOREIGN = {b"EXFAT   ": "exFAT", b"NTFS    ": "NTFS"}
_FAT_PARTITION_TYPES = {0x01, 0x04, 0x06, 0x0B, 0x0C, 0x0E}
_EXTENDED_PARTITION_TYPES = {0x05, 0x0F}
_UNKNOWN_COUNT = 0xFFFFFFFF


class Medium(Protocol):
    """Bytes by position. A read past the end comes back short."""

    size: int

    def read(self, offset: int, count: int) -> bytes: ...


@dataclass(frozen=True)
class Layout:
    """Positions are in bytes from the start of the medium."""

    boot: bytes
    start: int
    end: int
    bits: int
    sector_bytes: int
    cluster_bytes: int
    clusters: int
    fats_at: range
    root_at: int
    root_entries: int
    root_cluster: int
    data_at: int

    def cluster_at(self, cluster: int) -> int:
        return self.data_at + (cluster - 2) * self.cluster_bytes

    @property
    def _tail(self) -> bytes:
        """The fields that FAT32 moved further along."""
        return self.boot[64 if self.bits == 32 else 36 :]

    @property
    def dirty(self) -> bool:
        return bool(self._tail[1] & 1)

    @property
    def label(self) -> bytes:
        label = self._tail[7:18].rstrip(b" ") if self._tail[2] == 0x29 else b""
        return b"" if label == b"NO NAME" else label


def locate(medium: Medium, findings: Findings) -> Layout:
    """The first FAT volume, bare or in a partition."""
    first = _sector(medium, 0)
    _refuse_foreign(first)
    partitions = _partitions(medium, first)
    volumes = [
        (start, size)
        for start, size, typed_fat in partitions
        if _is_boot_sector(_sector(medium, start)) or (typed_fat and not _is_boot_sector(first))
    ]
    if not volumes and not _is_boot_sector(first):
        for start, _, _ in partitions:
            _refuse_foreign(_sector(medium, start))
        raise Wrecked("no-file-system", "there is no FAT boot sector and no FAT partition")
    if len(volumes) > 1:
        message = f"only the first of {len(volumes)} FAT partitions was read"
        findings.add("other-partitions", "", message, note=True)
    start, size = volumes[0] if volumes else (0, medium.size)
    boot = _sector(medium, start)
    _refuse_foreign(boot)
    layout = _layout(boot, start)
    if layout.end > (end := min(medium.size, start + size)):
        holder = "image" if end == medium.size else "partition"
        message = f"the volume runs to byte {layout.end:,}, but the {holder} ends at {end:,}"
        findings.add("volume-truncated", "", message)
    return layout


def check_bookkeeping(medium: Medium, layout: Layout, free: int, findings: Findings) -> None:
    """FAT32's backup boot sector and its count of free clusters."""
    info_sector, backup_sector = struct.unpack_from("<HH", layout.boot, 48)
    if not backup_sector:
        has_room = layout.fats_at.start - layout.start >= 3 * layout.sector_bytes
        findings.add("no-backup-boot", "", "the boot sector has no backup", note=not has_room)
    elif _sector(medium, layout.start + backup_sector * layout.sector_bytes) != layout.boot:
        findings.add("backup-boot", "", "the boot sector differs from its backup", note=True)
    if not info_sector:
        return
    info = _sector(medium, layout.start + info_sector * layout.sector_bytes)
    lead, middle, stated, trail = struct.unpack("<4s480x4sI16x4s", info)
    if (lead, middle, trail) != (b"RRaA", b"rrAa", b"\0\0" + _SIGNATURE):
        findings.add("free-count", "", "the sector that counts free clusters (FSInfo) is damaged")
    elif stated not in (free, _UNKNOWN_COUNT):
        findings.add("free-count", "", f"FSInfo counts {stated:,} free clusters, the FAT {free:,}")


def _sector(medium: Medium, offset: int) -> bytes:
    return medium.read(offset, SECTOR_BYTES).ljust(SECTOR_BYTES, b"\0")


def _refuse_foreign(sector: bytes) -> None:
    if name := _FOREIGN.get(sector[3:11]):
        raise InputError(
            f"the card is formatted as {name}, and only FAT12, FAT16 and FAT32 can be read; "
            "mount it and name the folder, or format it as FAT32"
        )


def _is_boot_sector(sector: bytes) -> bool:
    """Lenient, so that a damaged boot sector is still known for what it is."""
    sector_bytes, per_cluster, _, fats = struct.unpack_from("<HBHB", sector, 11)
    sane = sector_bytes in (512, 1024, 2048, 4096) and per_cluster > 0 and fats in (1, 2)
    return sane or sector[54:58] == b"FAT1" or sector[82:87] == b"FAT32"


def _partitions(medium: Medium, first: bytes) -> list[tuple[int, int, bool]]:
    """Start and size in bytes of each partition, and whether its type says FAT."""
    if first[510:] != _SIGNATURE:
        return []
    found = []
    for kind, start, sectors in struct.iter_unpack("<4xB3xII", first[446:510]):
        if kind == 0xEE:
            return _gpt_partitions(medium)
        if kind in _EXTENDED_PARTITION_TYPES:
            inner = _sector(medium, start * SECTOR_BYTES)
            kind, skip, sectors = struct.unpack_from("<4xB3xII", inner, 446)
            start += skip
        if kind and start:
            typed_fat = kind in _FAT_PARTITION_TYPES
            found.append((start * SECTOR_BYTES, sectors * SECTOR_BYTES, typed_fat))
    return found


def _gpt_partitions(medium: Medium) -> list[tuple[int, int, bool]]:
    magic, table_sector = struct.unpack_from("<8s64xQ", _sector(medium, SECTOR_BYTES))
    if magic != b"EFI PART":
        return []
    table = medium.read(table_sector * SECTOR_BYTES, 128 * 128).ljust(128 * 128, b"\0")
    return [
        (first * SECTOR_BYTES, (last + 1 - first) * SECTOR_BYTES, False)
        for first, last in struct.iter_unpack("<32xQQ80x", table)
        if first
    ]


def _layout(boot: bytes, start: int) -> Layout:
    sector_bytes, per_cluster, reserved, fats, root_entries, few_sectors, fat16_sectors = (
        struct.unpack_from("<HBHBHHxH", boot, 11)
    )
    many_sectors, fat32_sectors, root_cluster = struct.unpack_from("<II4xI", boot, 32)
    _require(sector_bytes and sector_bytes % SECTOR_BYTES == 0, f"{sector_bytes} bytes a sector")
    _require(per_cluster, "clusters of no size")
    _require(reserved, "no room for itself")
    _require(fats in (1, 2), f"{fats} FATs")
    fat_bytes = (fat16_sectors or fat32_sectors) * sector_bytes
    _require(fat_bytes, "a FAT of no size")
    _require(root_entries % 16 == 0, f"a root folder of {root_entries} entries")

    fat_at = start + reserved * sector_bytes
    root_at = fat_at + fats * fat_bytes
    data_at = root_at + -(-root_entries * 32 // sector_bytes) * sector_bytes
    end = start + (few_sectors or many_sectors) * sector_bytes
    clusters = (end - data_at) // (per_cluster * sector_bytes)
    bits = 32 if not fat16_sectors else 12 if clusters < 4085 else 16
    root_cluster = root_cluster if bits == 32 else 0
    _require(clusters > 0, "no room for data")
    _require(bits == 32 or clusters < 65525, f"{clusters:,} clusters, too many for FAT16")
    _require((clusters + 2) * bits <= fat_bytes * 8, f"{clusters:,} clusters, too many for its FAT")
    _require(root_entries or root_cluster, "no root folder")
    return Layout(
        boot=boot,
        start=start,
        end=end,
        bits=bits,
        sector_bytes=sector_bytes,
        cluster_bytes=per_cluster * sector_bytes,
        clusters=clusters,
        fats_at=range(fat_at, root_at, fat_bytes),
        root_at=root_at,
        root_entries=root_entries,
        root_cluster=root_cluster,
        data_at=data_at,
    )


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Wrecked("boot-sector", f"the boot sector is damaged: it declares {otherwise}")
