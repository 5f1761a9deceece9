"""Reads a card, never writing: an image, a block device or a mounted folder."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from hil.errors import BenchError, InputError
from hil.formats.fat import MAX_DEPTH, MAX_ENTRIES, File, Finding, Volume, read_volume
from hil.links.uncached import Reader

__all__ = ["Card", "CardContents", "CardFile", "Finding", "LogTail", "open_card", "read_card"]

BLOCK_BYTES = 1 << 18
# Small FAT libraries leave these undone, and no sample depends on them.
BOOKKEEPING = frozenset({"free-count", "no-backup-boot"})
# What a PC leaves on a card: macOS's "._LOG.TXT", and the bins that hold deleted logs.
_LITTER = re.compile(r"/(\.|\$RECYCLE\.BIN/|RECYCLE[DR]/|System Volume Information/)", re.I)


@dataclass(frozen=True)
class LogTail:
    """The end of a log: `data` starts at byte `offset` of a file of `size` bytes."""

    name: str
    size: int
    offset: int
    data: bytes


@dataclass(frozen=True)
class CardContents:
    """A folder shows no structure, so its `findings` and `cluster_bytes` are None."""

    findings: list[Finding] | None
    cluster_bytes: int | None
    logs: list[LogTail]


@dataclass(frozen=True)
class CardFile:
    """`read(start, stop)` yields blocks, and on an image goes on past `size` to `allocated`."""

    path: str
    size: int
    allocated: int
    stamp: int
    read: Callable[[int, int], Iterator[bytes]]


@dataclass(frozen=True)
class Card:
    volume: Volume | None
    files: list[CardFile]

    def logs(self, pattern: str) -> list[CardFile]:
        """The files whose name matches, oldest first."""
        found = [
            file
            for file in self.files
            if fnmatchcase(file.path.rpartition("/")[2].upper(), pattern.upper())
            and not _LITTER.search(file.path)
        ]
        return sorted(found, key=lambda file: (file.stamp, natural_order(file.path)))

    def take_lost_chains(self) -> Iterator[CardFile]:
        if self.volume:
            for chain in self.volume.take_lost_chains():
                yield _on_volume(self.volume, chain)


def read_card(path: Path, files: str, tail_bytes: int, max_files: int = 8) -> CardContents:
    """The card's structure, and the ends of the newest logs whose names match `files`.

    A missing or empty reader raises OSError or BenchError. A wrecked card gives findings.
    """
    if path.is_dir() and not os.path.ismount(path) and not any(path.iterdir()):
        raise BenchError(f"{path}: the folder is empty and nothing is mounted on it")
    with open_card(path, fresh=True) as card:
        logs = []
        for file in card.logs(files)[-max_files:]:
            end = min(file.size, file.allocated)
            offset = max(0, end - tail_bytes)
            data = b"".join(file.read(offset, end))
            logs.append(LogTail(file.path.removeprefix("/"), file.size, offset, data))
    if card.volume is None:
        return CardContents(None, None, logs)
    layout = card.volume.layout
    findings = as_notes(card.volume.findings, BOOKKEEPING)
    return CardContents(findings, layout.cluster_bytes if layout else None, logs)


@contextmanager
def open_card(path: Path, *, fresh: bool) -> Iterator[Card]:
    """With `fresh`, nothing comes from the host's cache. A block device never does."""
    if path.is_dir():
        yield Card(None, list(_folder_files(path, fresh)))
        return
    with closing(Reader(path, fresh=fresh)) as reader:
        if not reader.size:
            raise BenchError(f"{path}: it holds no bytes; is there a card in the reader?")
        try:
            volume = read_volume(reader)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        yield Card(volume, [_on_volume(volume, file) for file in volume.files])


def as_notes(findings: list[Finding], kinds: frozenset[str]) -> list[Finding]:
    return [replace(found, note=True) if found.kind in kinds else found for found in findings]


def natural_order(path: str) -> list[str | int]:
    """A key that puts LOG9 before LOG10."""
    parts = re.split(r"([0-9]+)", path.upper())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _on_volume(volume: Volume, file: File) -> CardFile:
    read = partial(volume.read, file, block_bytes=BLOCK_BYTES)
    return CardFile(file.path, file.size, file.allocated, file.stamp, read)


def _folder_files(root: Path, fresh: bool) -> Iterator[CardFile]:
    folders, seen = [(root, "")], 0
    while folders:
        folder, prefix = folders.pop()
        if prefix.count("/") > MAX_DEPTH:
            raise InputError(f"{root}: folders are nested past the limit of {MAX_DEPTH} levels")
        with os.scandir(folder) as listing:
            for entry in listing:
                if (seen := seen + 1) > MAX_ENTRIES:
                    raise InputError(f"{root}: past the limit of {MAX_ENTRIES:,} files and folders")
                name = f"{prefix}/{entry.name}"
                if entry.is_dir(follow_symlinks=False):
                    if not _LITTER.search(f"{name}/"):
                        folders.append((Path(entry), name))
                elif entry.is_file():
                    status = entry.stat()
                    read = partial(_read_file, Path(entry), fresh)
                    # FAT keeps time in steps of 2 s; anything finer comes from copying the files.
                    stamp = int(status.st_mtime) // 2
                    yield CardFile(name, status.st_size, status.st_size, stamp, read)


def _read_file(path: Path, fresh: bool, start: int, stop: int) -> Iterator[bytes]:
    with closing(Reader(path, fresh=fresh)) as reader:
        for offset in range(start, stop, BLOCK_BYTES):
            yield reader.read(offset, min(BLOCK_BYTES, stop - offset))
