"""The quick way through a block of flawless lines, which is nearly every block of a card.

It vouches for a whole block or declines it. What it accepts, `frames.decode` reads the same way.
"""

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Bools, Ints
from hil.formats.frames import Bytes
from hil.formats.template import DIGITS, Template

Column = NDArray[np.integer]
_MAX_DIGITS = 8
_WORKING_BYTES = 16 << 20


class CleanLines:
    """Takes away the digits: what is left must be the template's literals, over and over."""

    def __init__(self, template: Template) -> None:
        self._template = template
        self._skeleton = b"".join(template.literals)
        self._kind = template.fields[0].kind
        # Each field is known by the place, in the skeleton, of the byte that ends it.
        self._places = np.cumsum([len(literal) for literal in template.literals[:-1]]).tolist()
        self._applies = (
            all(template.literals[1:])
            and "checksum" not in template.names
            and all(field.kind == self._kind for field in template.fields)
            and not set(self._skeleton) & set(DIGITS[self._kind])
        )
        # glibc hands each block's working arrays back to the kernel, which triples the time,
        # until it has seen one larger allocation freed. This one is never touched.
        np.empty(_WORKING_BYTES, np.uint8)

    def parse(self, data: bytes) -> tuple[Ints, dict[str, Column]] | None:
        """The offset after each whole line and each field's values, or None if in any doubt."""
        end = self._template.end
        if not self._applies or (last := data.rfind(end)) < 0:
            return None
        stream = np.frombuffer(data, np.uint8, last + len(end))
        digits, is_digit = _digits(stream, self._kind)
        marks = np.flatnonzero(~is_digit)
        lines = len(marks) // len(self._skeleton)
        if stream.take(marks).tobytes() != self._skeleton * lines:
            return None
        widths = np.empty(len(marks), np.int32)
        widths[0] = marks[0]
        np.subtract(marks[1:], marks[:-1] + 1, out=widths[1:], casting="unsafe")
        base = len(DIGITS[self._kind])
        quads = _quads(digits, is_digit, base)

        step, values, digits_in_fields = len(self._skeleton), {}, 0
        for field, place in zip(self._template.fields, self._places, strict=True):
            width, after = widths[place::step].copy(), marks[place::step]
            narrowest, widest = int(width.min()), int(width.max())
            if not 1 <= narrowest <= widest <= _MAX_DIGITS:
                return None
            if field.width and not narrowest == widest == field.width:
                return None
            value: Column = quads.take(after)
            if widest > 4:
                high = quads.take(after - 4, mode="clip").astype(np.int64)
                value = value + np.where(width > 4, high * base**4, 0)
            values[field.name] = value
            digits_in_fields += int(width.sum())
        if digits_in_fields + len(marks) != len(stream):  # a digit strayed into a literal
            return None
        values.pop("skip", None)
        return marks[step - 1 :: step] + 1, values


def _digits(stream: Bytes, kind: str) -> tuple[Bytes, Bools]:
    """Each byte's value as a digit (0 if it is none), and which are digits."""
    digits = stream - np.uint8(ord("0"))
    is_digit = digits < 10
    digits *= is_digit.view(np.uint8)
    if kind != "d":
        letters = stream - np.uint8(DIGITS[kind][10])
        is_letter = letters < 6
        digits += (letters + np.uint8(10)) * is_letter.view(np.uint8)
        is_digit |= is_letter
    return digits, is_digit


def _quads(digits: Bytes, is_digit: Bools, base: int) -> NDArray[np.uint16]:
    """At each offset, the number formed by up to four digits that end just before it."""
    pairs = digits.copy()
    pairs[1:] += digits[:-1] * np.uint8(base)
    unbroken = (is_digit[1:-1] & is_digit[:-2]).view(np.uint8)
    quads = np.zeros(len(digits) + 1, np.uint16)
    quads[3:] = pairs[:-2] * unbroken
    quads *= np.uint16(base * base)
    quads[1:] += pairs
    return quads
