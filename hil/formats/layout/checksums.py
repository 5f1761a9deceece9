"""Finds out whether an unknown frame ends in a checksum, and of which kind."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import xor

from hil.formats.frames import Checksum
from hil.formats.layout.repeats import HEX_LETTER, Column

_FRAMES = 200
_KINDS: tuple[Checksum, ...] = ("sum8", "xor8")


@dataclass(frozen=True)
class Found:
    kind: Checksum
    # The start label that makes the sums right. None if they are always off by the same amount,
    # as when the sender leaves its label out of them.
    start_label: bytes | None
    width: int  # of the checksum, where it runs on from the last field; else 0


def find_checksum(columns: list[Column], start_labels: list[bytes], kind: str) -> Found | None:
    gaps = [b"", *(column.before for column in columns[1:])]
    cells = zip(*(column.cells[:_FRAMES] for column in columns), strict=True)
    rows = [b"".join(map(bytes.__add__, gaps, row)) for row in cells]
    last = columns[-1]
    for width in [0] * (len(columns) > 1) + [w for w in (2, 3) if last.usual_length > w]:
        texts = [cell[-width:] if width else cell.lstrip() for cell in last.cells[:_FRAMES]]
        covered = [row[: -len(text)] for row, text in zip(rows, texts, strict=True)]
        lettered = kind != "d" or HEX_LETTER.search(b"".join(texts))
        sent = [int(text.strip() or b"0", 16 if lettered else 10) for text in texts]
        if len(set(sent)) < 4 or sorted(sent)[len(sent) // 2] > 255:
            continue
        for name in _KINDS:
            if (offset := _offset(name, covered, sent)) is not None:
                fitting = (label for label in start_labels if _total(name, label) == offset)
                return Found(name, next(fitting, None), width)
    return None


def _total(name: Checksum, data: bytes) -> int:
    return sum(data) % 256 if name == "sum8" else reduce(xor, data, 0)


def _offset(name: Checksum, covered: list[bytes], sent: list[int]) -> int | None:
    """What the start label must add to the sums, if that is nearly always the same."""
    pairs = zip(sent, (_total(name, data) for data in covered), strict=True)
    offsets = Counter((a - b) % 256 if name == "sum8" else a ^ b for a, b in pairs)
    offset, count = offsets.most_common(1)[0]
    return offset if count >= max(8, 0.85 * len(sent)) else None
