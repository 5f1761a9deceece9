"""A read-only FAT12, FAT16 and FAT32 reader that checks the structure as it goes."""

from hil.formats.fat.boot import Medium
from hil.formats.fat.finding import Finding, Findings, counted
from hil.formats.fat.volume import MAX_DEPTH, MAX_ENTRIES, File, Volume, read_volume

__all__ = [
    "MAX_DEPTH",
    "MAX_ENTRIES",
    "File",
    "Finding",
    "Findings",
    "Medium",
    "Volume",
    "counted",
    "read_volume",
]
