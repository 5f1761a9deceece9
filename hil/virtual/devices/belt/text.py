"""How the firmware writes samples as text."""

import re
from functools import lru_cache

from hil.errors import InputError
from hil.virtual.devices.belt.sampler import Samples

_FIELDS = ("ecg", "accel_x", "accel_y", "qrs", "counter")


def encode(layout: str, samples: Samples, counter_modulus: int) -> list[bytes]:
    body, ending = _compiled(layout)
    columns = [*samples.codes.T.tolist(), (samples.count % counter_modulus).tolist()]
    lines = list(map(str.encode, map(body.format, *columns)))
    return [line + ending.format(sum(line) & 0xFF).encode() for line in lines] if ending else lines


@lru_cache(maxsize=8)
def _compiled(layout: str) -> tuple[str, str]:
    """Positional formats for what comes before the checksum, and for the rest."""
    body, checksum, ending = layout.partition("{checksum")
    for place, name in enumerate(_FIELDS):
        body = body.replace("{" + name, "{" + str(place))
    ending = "{0" + ending if checksum else ""
    try:
        body.format(*range(len(_FIELDS))), ending.format(0)
    except (KeyError, IndexError, ValueError, AttributeError, TypeError) as error:
        raise InputError(f"[virtual.board]: {layout!r} is no frame layout ({error})") from None
    return body, ending


def with_a_digit_changed(line: bytes) -> bytes:
    """Flips the lowest bit of the first long number's tens digit, which leaves a valid line."""
    number = re.search(rb"\d\d\d+", line)
    at = number.end() - 2 if number else 0
    return line[:at] + bytes([line[at] ^ 1]) + line[at + 1 :]
