"""Saves what a power cut left past a stale size or in lost clusters. The card is only read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO

from hil.errors import InputError
from hil.formats import frames
from hil.formats.cardlog import LOOKBACK_BYTES, LineFormat, Scanner
from hil.inspection.card_logs import Progress
from hil.links.card import Card, CardFile

MAX_RECOVERED_FILES = 10_000


@dataclass(frozen=True)
class Recovered:
    """`samples` is None for raw bytes, which is what is saved when the line is not known."""

    file: str
    source: str
    bytes: int
    samples: int | None


def check_destination(card: Path, folder: Path) -> None:
    if card.is_dir():
        raise InputError(f"{card}: a folder hides lost data; --recover needs the image or device")
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not existing.is_dir():
        raise InputError(f"{existing}: not a folder")
    if card.is_block_device() and existing.stat().st_dev == card.stat().st_rdev:
        raise InputError(f"{folder}: this is on the card, where it could overwrite the lost data")


def recover(
    card: Card, logs: list[CardFile], line: LineFormat | None, folder: Path, progress: Progress
) -> list[Recovered]:
    """One new file for each stale log and each lost chain that holds anything."""
    if not (card.volume and card.volume.layout):
        return []
    stale = [file for file in logs if _runs_on(file, card.volume.layout.cluster_bytes, line)]
    sources = [(f"{file.path} past its size", file) for file in stale]
    for chain in card.take_lost_chains():
        sources.append((f"lost {chain.path}", chain))
        if len(sources) > MAX_RECOVERED_FILES:
            raise InputError(f"there are more than {MAX_RECOVERED_FILES:,} pieces to recover")
    saved = []
    for done, (source, file) in enumerate(sources):
        progress(done, len(sources))
        pieces = _good_lines(file, line, is_lost=done >= len(stale)) if line else _raw_bytes(file)
        if first := next((piece for piece in pieces if piece[0]), None):
            path, output = _create(folder, source, ".txt" if line else ".bin")
            size, samples = len(first[0]), first[1]
            with output:
                output.write(first[0])
                for data, lines in pieces:
                    size, samples = size + output.write(data), samples + lines
            saved.append(Recovered(str(path), source, size, samples if line else None))
    return saved


def _runs_on(file: CardFile, cluster_bytes: int, line: LineFormat | None) -> bool:
    """Whether the log goes on past its size.

    The rest of a last cluster may be a deleted file's. It counts only if it carries straight on.
    """
    if file.allocated <= file.size:
        return False
    if file.allocated - file.size >= cluster_bytes:
        return True
    start = _last_line_end(file, line) if line else 0
    return bool(line and line.opens_with_line(b"".join(file.read(start, start + LOOKBACK_BYTES))))


def _last_line_end(file: CardFile, line: LineFormat) -> int:
    """Where the line that the size cuts through begins."""
    start = max(0, file.size - LOOKBACK_BYTES)
    tail = b"".join(file.read(start, file.size))
    found = frames.decode(tail, line.template, line.checksum, starts_clean=start == 0)
    return start + int(found.stop[-1]) if len(found) else start


def _good_lines(file: CardFile, line: LineFormat, is_lost: bool) -> Iterator[tuple[bytes, int]]:
    start = _last_line_end(file, line)
    # A lost chain may begin in mid-number: "12" could be the end of "512", but "512" of nothing.
    opening = b"".join(file.read(start, start + LOOKBACK_BYTES))
    whole = not is_lost or not line.opens_with_line(b"1" + opening)
    scanner = Scanner(line, start, starts_clean=whole)
    for block in file.read(start, file.allocated):
        batch = scanner.feed(block)
        yield batch.good_text(), int(batch.in_range.sum())


def _raw_bytes(file: CardFile) -> Iterator[tuple[bytes, int]]:
    for block in file.read(file.size, file.allocated):
        yield block, 0


def _create(folder: Path, source: str, suffix: str) -> tuple[Path, BinaryIO]:
    """A file that did not exist, named from `source` but never by it: names on a card are data."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", source).strip("-")[-100:]
    names = (folder / f"{stem}{f'-{copy}' * (copy > 1)}{suffix}" for copy in count(1))
    path = next(name for name in names if not name.exists())
    return path, path.open("xb")
