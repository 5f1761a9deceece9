"""Text frames to arrays, by a template, with an account of every byte that is not a frame.

Each place where a frame could begin is a candidate. All candidates step through the template
together, one byte a step, so the work is linear in the input and done inside numpy.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Bools, Ints
from hil.formats.template import MAX_DIGITS, Field, Template

Checksum = Literal["sum8", "xor8"]
Bytes = NDArray[np.uint8]

_BLOCK_BYTES = 1 << 18  # keeps the working arrays in the processor's cache


@dataclass(frozen=True)
class Damage:
    """A stretch between two good frames that is not a frame."""

    offset: int
    length: int
    before: int  # index of the next good frame
    frames: int  # an estimate of those destroyed; 0 for stray bytes between intact frames


@dataclass(frozen=True)
class Frames:
    values: dict[str, Ints]  # every field but {skip}; not checked against the ADC's range
    start: Ints  # byte offset of each good frame
    stop: Ints  # and of the byte after it
    damage: list[Damage]
    head_bytes: int  # before the first good frame; all of the data if there is none
    tail_bytes: int

    def __len__(self) -> int:
        return len(self.start)


def decode(
    data: bytes, template: Template, checksum: Checksum = "sum8", *, starts_clean: bool = False
) -> Frames:
    """The good frames in `data`, and the damage between them.

    With no start label, a torn first line can look whole, so it is dropped unless `starts_clean`.
    """
    stream = np.frombuffer(data, np.uint8)
    blocks = [
        _match(stream, _candidates(stream, at, template, starts_clean), template, checksum)
        for at in range(0, max(len(stream), 1), _BLOCK_BYTES)
    ]
    start, stop, *columns = _without_overlaps(np.concatenate(blocks, axis=1))
    values = dict(zip(template.names, columns, strict=True))
    values.pop("skip", None)
    if not len(start):
        return Frames(values, start, stop, [], len(data), 0)
    damage = _damage(data, template, start, stop)
    return Frames(values, start, stop, damage, int(start[0]), len(data) - int(stop[-1]))


def _candidates(stream: Bytes, at: int, template: Template, starts_clean: bool) -> Ints:
    """Where frames could begin, for the start labels or line ends that begin in one block."""
    mark = template.start_label or template.end
    found = np.flatnonzero(stream[at : at + _BLOCK_BYTES] == mark[0]) + at
    if template.start_label:
        return found
    found = found[_holds(stream, found, mark)] + len(mark)
    return np.insert(found, 0, 0) if starts_clean and at == 0 and len(stream) else found


def _holds(stream: Bytes, cursor: Ints, literal: bytes) -> Bools:
    same = np.ones(len(cursor), np.bool_)
    for index, byte in enumerate(literal):
        same &= stream.take(cursor + index, mode="clip") == byte
    return same


def _match(stream: Bytes, start: Ints, template: Template, checksum: Checksum) -> Ints:
    """Rows of start, stop and each field's value, for the candidates that are whole frames."""
    good = _holds(stream, start, template.start_label)
    cursor = start + len(template.start_label)
    columns = []
    for field, literal in zip(template.fields, template.literals[1:], strict=True):
        value, after, valid = _number(stream, cursor, field)
        good &= valid & _holds(stream, after, literal)
        if field.name == "checksum":
            good &= value == _checksums(stream, start, cursor, checksum)
        columns.append(value)
        cursor = after + len(literal)
    good &= cursor <= len(stream)
    if not template.end and not template.fields[-1].exact:
        # Only the next frame's label proves that the last number is complete.
        good &= cursor < len(stream)
        for index, byte in enumerate(template.start_label):
            ahead = cursor + index
            good &= (ahead >= len(stream)) | (stream.take(ahead, mode="clip") == byte)
    return np.stack([start, cursor, *columns]).compress(good, axis=1)


@cache
def _digit_values(digits: bytes) -> NDArray[np.int8]:
    table = np.full(256, -1, np.int8)
    table[list(digits)] = range(len(digits))
    return table


def _number(stream: Bytes, begin: Ints, field: Field) -> tuple[Ints, Ints, Bools]:
    """The value at each position, the offset after it, and whether it is well formed."""
    cursor = begin.copy()
    for _ in range(0 if field.zero_padded else field.width - 1):
        cursor += stream.take(cursor, mode="clip") == ord(" ")
    padded = cursor > begin
    negative = (stream.take(cursor, mode="clip") == ord("-")) & (field.kind == "d")
    cursor += negative
    first = cursor.copy()
    value = np.zeros(len(cursor), np.int64)
    for _ in range(MAX_DIGITS + 1):
        digit = _digit_values(field.digits).take(stream.take(cursor, mode="clip"))
        more = digit >= 0
        if field.exact:
            more &= cursor - begin < field.width
        if not more.any():
            break
        value = np.where(more, value * len(field.digits) + digit, value)
        cursor += more
    valid = (cursor > first) & (cursor - first <= MAX_DIGITS)
    if field.width:
        # As in printf, a value that needs more room takes it, and then has no padding.
        padded |= stream.take(first, mode="clip") == ord("0")
        valid &= np.where(padded, cursor - begin == field.width, cursor - begin >= field.width)
    return np.where(negative, -value, value), cursor, valid


def _checksums(stream: Bytes, start: Ints, stop: Ints, checksum: Checksum) -> Bytes:
    """Of each `stream[start:stop]`, as the difference of two running totals."""
    if not len(start):
        return np.zeros(0, np.uint8)
    fold, unfold = (np.add, np.subtract) if checksum == "sum8" else (np.bitwise_xor,) * 2
    base = int(start[0])
    totals = np.insert(fold.accumulate(stream[base : stop.max()], dtype=np.uint8), 0, 0)
    ends = totals.take(stop - base, mode="clip"), totals.take(start - base, mode="clip")
    return np.asarray(unfold(*ends), np.uint8)


def _without_overlaps(rows: Ints) -> Ints:
    """Where a label recurs inside a frame, two matches can share bytes: the earlier one wins."""
    start, stop = rows[:2]
    if not (start[1:] < stop[:-1]).any():
        return rows
    kept, free = [], 0
    for index, (begin, end) in enumerate(zip(start.tolist(), stop.tolist(), strict=True)):
        if begin >= free:
            kept.append(index)
            free = end
    return rows[:, kept]


def _damage(data: bytes, template: Template, start: Ints, stop: Ints) -> list[Damage]:
    after = np.flatnonzero(start[1:] > stop[:-1]) + 1
    frame_bytes = float(np.mean(stop - start))
    return [
        Damage(begin, end - begin, index, destroyed(data[begin:end], template, frame_bytes))
        for index, begin, end in zip(
            after.tolist(), stop[after - 1].tolist(), start[after].tolist(), strict=True
        )
    ]


def destroyed(gap: bytes, template: Template, frame_bytes: float) -> int:
    """How many frames a gap held, by its length and by the labels and line ends left in it."""
    label, end = template.start_label, template.end
    if not label:
        # A line that loses its end takes the next one with it, so a part counts as a whole.
        lines = sum(1 for line in gap.split(end) if line)
        return max(lines, math.ceil(len(gap) / frame_bytes - 0.25)) if lines else 0
    labels = gap.count(label) // sum(literal.count(label) for literal in template.literals)
    piece = gap.startswith(label[:1]) or (bool(end) and gap.endswith(end) and gap != end)
    return max(labels, int(piece), round(len(gap) / frame_bytes))
