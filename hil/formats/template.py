"""The frame template language: literal text with `{name}` or `{name:04d}` fields."""

import re
import string
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

MAX_DIGITS = 10  # enough for 32 bits; a longer run is damage
MAX_TEMPLATE_CHARS = 500
DIGITS = {"d": b"0123456789", "X": b"0123456789ABCDEF", "x": b"0123456789abcdef"}

_NAME = re.compile(r"[a-z][a-z0-9_-]*")
_SPEC = re.compile(r"(?:(0?)([1-9]|10))?([dXx])")


@dataclass(frozen=True)
class Field:
    """One number in a frame, written as printf's `%d`, `%4d`, `%04d` or `%03X` writes it."""

    name: str
    kind: str = "d"  # a key of DIGITS
    width: int = 0  # 0: as many digits as the value needs
    zero_padded: bool = False
    exact: bool = False  # only its width parts it from a neighbour, so it can never be wider

    @property
    def digits(self) -> bytes:
        return DIGITS[self.kind]

    @property
    def spec(self) -> str:
        return f"{'0' * self.zero_padded}{self.width or ''}{self.kind}"

    def __str__(self) -> str:
        return f"{{{self.name}}}" if self.spec == "d" else f"{{{self.name}:{self.spec}}}"


@dataclass(frozen=True)
class Template:
    """A frame is `literals[0]`, `fields[0]`, `literals[1]` and so on, ending in `literals[-1]`."""

    text: str
    literals: tuple[bytes, ...]
    fields: tuple[Field, ...]

    @classmethod
    @lru_cache(maxsize=256)
    def parse(cls, text: str) -> Self:
        """Raises ValueError if the template is malformed, or its frames could be read two ways."""
        literals, fields = _split(text)
        _check_names(fields)
        _check_boundary(literals)
        return cls(text, tuple(literals), _with_exact_widths(literals, fields))

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.fields]

    @property
    def start_label(self) -> bytes:
        return self.literals[0]

    @property
    def end(self) -> bytes:
        return self.literals[-1]

    def frame_bytes(self, values: Mapping[str, int]) -> int:
        """The length of a frame that holds `values`, with 0 in the other fields."""
        numbers = (format(values.get(field.name, 0), field.spec) for field in self.fields)
        return sum(map(len, self.literals)) + sum(map(len, numbers))


def _split(text: str) -> tuple[list[bytes], list[Field]]:
    if len(text) > MAX_TEMPLATE_CHARS:
        raise ValueError(f"a template may have at most {MAX_TEMPLATE_CHARS} characters")
    if wide := re.search(r"[^\x00-\xff]", text):
        raise ValueError(f"{wide[0]!r} is not one byte; write bytes as \\u0000 to \\u00ff")
    try:
        parts = list(string.Formatter().parse(text))
    except ValueError:
        raise ValueError("a brace is unmatched; write {{ or }} for a literal one") from None
    literals, fields = [b""], []
    for literal, name, spec, conversion in parts:
        literals[-1] += literal.encode("latin-1")
        if name is not None:
            fields.append(_field(f"{name}!{conversion}" if conversion else name, spec or "d"))
            literals.append(b"")
    return literals, fields


def _field(name: str, spec: str) -> Field:
    if not _NAME.fullmatch(name):
        raise ValueError(f"{{{name}}} needs a lower-case name, such as {{ecg}}")
    if not (match := _SPEC.fullmatch(spec)):
        raise ValueError(
            f'"{spec}" in {{{name}:{spec}}} is not a format; '
            f"use d, X or x with an optional width up to {MAX_DIGITS}, as in 4d, 04d or 03X"
        )
    return Field(name, match[3], int(match[2] or 0), zero_padded=bool(match[1]))


def _check_names(fields: list[Field]) -> None:
    names = [field.name for field in fields if field.name != "skip"]
    if not names:
        raise ValueError("the template has no field to read, such as {ecg}")
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{{{name}}} appears twice; only {{skip}} may repeat")


def _check_boundary(literals: list[bytes]) -> None:
    """A reader that joins in mid-stream must be able to find where a frame begins."""
    boundary = literals[-1] + literals[0]
    if not boundary.strip(DIGITS["d"]):
        raise ValueError("nothing parts one frame from the next; add a start label or a line end")
    gaps = [*literals[1:-1], boundary]
    if any(gaps == gaps[shift:] + gaps[:shift] for shift in range(1, len(gaps))):
        raise ValueError(
            f"{boundary.decode('latin-1')!r} parts both the fields and the frames, "
            "so the first field cannot be found; add a start label or a line end"
        )


def _with_exact_widths(literals: list[bytes], fields: list[Field]) -> tuple[Field, ...]:
    followers = [*literals[1:-1], literals[-1] or literals[0]]
    settled = []
    for index, (field, follower) in enumerate(zip(fields, followers, strict=True)):
        runs_on = not follower or follower[0] in field.digits
        if runs_on and not field.width:
            raise ValueError(
                f"the end of {field} cannot be told from what follows it; "
                f"add a separator, or a width as in {{{field.name}:04{field.kind}}}"
            )
        packed = index > 0 and not literals[index]
        settled.append(replace(field, exact=bool(field.width) and (runs_on or packed)))
    return tuple(settled)
