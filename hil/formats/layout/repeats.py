"""Cuts an unknown stream into columns: the text that repeats, and the numbers between it."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hil.formats.layout.roles import role_of_label

_MAX_NUMBERS = 40
_OPENERS = b"\x02@$<[{(!"
_CLOSERS = b"\x03#>]})"
_ONCE_A_FRAME = re.compile(rb"(?i)[\r\n\x02@]|ecg")
HEX_LETTER = re.compile(rb"[A-Fa-f]")
# Two hexadecimal digits after a star are a checksum, even among decimal fields.
NUMBERS = {
    "d": re.compile(rb"((?<=\*)[0-9A-Fa-f]{2}(?![0-9])|(?<! ) *+(?:(?<![0-9])-)?[0-9]++)"),
    "X": re.compile(rb"((?<! ) *+[0-9A-F]++)"),
    "x": re.compile(rb"((?<! ) *+[0-9a-f]++)"),
}


@dataclass
class Column:
    before: bytes  # the text ahead of the number; for the first, all that parts two frames
    cells: list[bytes]  # the number in each frame, with any spaces ahead of it

    @property
    def usual_length(self) -> int:
        """The length that nearly every cell has, or 0."""
        length, count = Counter(map(len, self.cells)).most_common(1)[0]
        return length if count >= 0.95 * len(self.cells) else 0

    @property
    def constant(self) -> bytes:
        """The text that nearly every cell has, or nothing."""
        text, count = Counter(self.cells).most_common(1)[0]
        return text if count >= 0.97 * len(self.cells) else b""


def find_columns(data: bytes, kind: str) -> list[Column]:
    """The columns of the frame that `data` repeats, if its numbers are of this kind."""
    pieces = NUMBERS[kind].split(data)
    gaps, numbers = pieces[0::2], pieces[1::2]
    if not (cycle := _cycle(gaps[1:-1])):
        return []
    ends = [index for index, gap in enumerate(cycle) if b"\n" in gap or b"\r" in gap]
    first = max(ends or range(len(cycle)), key=lambda index: _boundary_rank(cycle, index, gaps[0]))
    cycle = cycle[first:] + cycle[:first]
    whole = [*cycle, cycle[0]]
    starts = [index for index in range(len(numbers)) if gaps[index : index + len(whole)] == whole]
    if not starts:
        return []
    return [Column(gap, [numbers[start + i] for start in starts]) for i, gap in enumerate(cycle)]


def _cycle(gaps: list[bytes]) -> list[bytes]:
    """The shortest sequence of separators that goes round and round."""
    codes = {gap: code for code, gap in enumerate(dict.fromkeys(gaps))}
    series = np.array([codes[gap] for gap in gaps])
    periods = range(1, min(_MAX_NUMBERS, len(gaps) // 2) + 1)
    agreement = [np.mean(series[period:] == series[:-period]) for period in periods]
    if not agreement or max(agreement) < 0.4:
        return []
    period = next(p for p in periods if agreement[p - 1] >= max(agreement) - 0.02)
    turns = Counter(tuple(gaps[at : at + period]) for at in range(len(gaps) - period + 1))
    cycle = list(turns.most_common(1)[0][0])
    # Damage that recurs every few frames makes them look like one long frame.
    anchors = [gap for gap in cycle if cycle.count(gap) > 1 and _ONCE_A_FRAME.search(gap)]
    if anchors:
        places = [index for index, gap in enumerate(gaps) if gap == anchors[0]]
        cycle = list(Counter(tuple(gaps[a:b]) for a, b in pairwise(places)).most_common(1)[0][0])
        period = len(cycle)
    return next(cycle[:n] for n in range(1, period + 1) if cycle == cycle[n:] + cycle[:n])


def _boundary_rank(cycle: list[bytes], index: int, opening: bytes) -> tuple[int, ...]:
    """How much a separator looks like the one between two frames."""
    gap = cycle[index]
    role, next_role = (role_of_label(label_in(cycle[i % len(cycle)])) for i in (index, index + 1))
    return (
        cycle.count(gap) == 1,
        any(byte in _OPENERS for byte in gap) + any(byte in _CLOSERS for byte in gap),
        cycle[index - 1].endswith(b"*"),
        role in ("counter", "time") and next_role == "ecg",
        role == "ecg",
        bool(opening) and gap.endswith(opening),
        b";" in gap,
        len(gap),
    )


def label_in(literal: bytes) -> str:
    """The last word of the text ahead of a number."""
    words = re.findall(r"[A-Za-z]\w*", literal.decode("latin-1").removesuffix("0x"))
    return str(words[-1]) if words else ""


def label_starts(boundary: bytes, data: bytes) -> list[int]:
    """Where a frame's end may give way to the next one's start label, the likeliest first."""
    if line_end := max(boundary.rfind(b"\n"), boundary.rfind(b"\r")) + 1:
        return [line_end]
    openers = [index for index, byte in enumerate(boundary) if byte in _OPENERS]
    letter = re.search(rb"[A-Za-z]", boundary)
    if openers:
        best = openers[0]
    elif data.startswith(boundary) and not data.endswith(boundary[:1]):
        best = 0
    else:
        best = letter.start() if letter else len(boundary)
    return sorted(range(len(boundary) + 1), key=lambda index: index != best)


def fold_labels(columns: list[Column]) -> list[Column]:
    """Gives back to the labels the digits that belong to them: `A0=`, `0x`, the EC of `ECG`."""
    kept: list[Column] = []
    carried = b""
    for column, following in zip(columns, [*columns[1:], *columns[:1]], strict=True):
        before = carried + column.before
        if _is_label(before, column.constant, following.before):
            carried = before + column.constant
        else:
            prefix = _letter_ahead(column, in_word=bool(re.search(rb"[A-Za-z]_?$", before)))
            kept.append(Column(before + prefix, [cell[len(prefix) :] for cell in column.cells]))
            carried = b""
    if kept:
        kept[0].before = carried + kept[0].before
    return kept


def _is_label(before: bytes, constant: bytes, after: bytes) -> bool:
    if not constant:
        return False
    numbered = re.search(rb"[A-Za-z][0-9]+$", before + constant) and after[:1] in (b":", b"=")
    radix = constant.strip() == b"0" and after == b"x" and not before[-1:].isalpha()
    return bool(constant.strip().isalpha() or numbered or radix)


def _letter_ahead(column: Column, in_word: bool) -> bytes:
    """A label that is a hexadecimal digit and runs into its number, as in `E1FF` or `x_d1ff`."""
    starts = [cell[: len(cell) - len(cell.lstrip()) + 1] for cell in column.cells]
    prefix = Column(b"", starts).constant
    # Three digits that begin with a letter are a 12-bit value near its top.
    twelve_bits = column.usual_length - len(prefix) == 2 and not in_word
    return prefix if prefix.strip().isalpha() and not twelve_bits else b""
