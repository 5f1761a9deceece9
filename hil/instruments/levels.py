"""Volts as a function generator wants them, and the comparison of what it reads back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.instruments.link import Link

# The same on every supported make, into high-Z.
MIN_VPP = 0.002
# What SCPI instruments answer for INFinity.
INFINITE_OHM = 9.9e37


@dataclass(frozen=True, eq=False)
class Levels:
    """A record stretched over -1 to +1, and the amplitude and offset that restore its volts."""

    shape: Floats
    vpp: float
    offset_v: float

    @classmethod
    def of(cls, volts: Floats, reach_v: tuple[float, float]) -> "Levels":
        low, high = float(volts.min()), float(volts.max())
        vpp = max(high - low, MIN_VPP)
        # A flat line gets the least amplitude, in a window that stays within reach.
        offset_v = min(max((low + high) / 2, reach_v[0] + vpp / 2), reach_v[1] - vpp / 2)
        return cls(np.clip((volts - offset_v) / (vpp / 2), -1, 1), vpp, offset_v)

    def codes(self, lowest: int, highest: int, dtype: str) -> bytes:
        scaled = lowest + (self.shape + 1) / 2 * (highest - lowest)
        return np.rint(scaled).astype(dtype).tobytes()


@dataclass(frozen=True)
class Near:
    """A number that an instrument may round."""

    value: float
    relative: float = 1e-9
    absolute: float = 0.0

    def __str__(self) -> str:
        return f"{self.value:.9g}"


def amplitude(vpp: float) -> Near:
    return Near(vpp, 1e-3, 1e-4)  # four digits


def offset(volts: float) -> Near:
    return Near(volts, 1e-3, 1e-3)


def rate(hz: float) -> Near:
    return Near(hz, 1e-6)


Wanted = Near | bool | str


def agrees(reply: str, wanted: Wanted) -> bool:
    reply = reply.strip('"').upper()
    if isinstance(wanted, bool):
        return reply in (("1", "+1", "ON") if wanted else ("0", "+0", "OFF"))
    if isinstance(wanted, str):
        return reply.startswith(wanted.upper())  # a short form, or its long form
    try:
        value = float(reply)
    except ValueError:
        return False
    return math.isclose(value, wanted.value, rel_tol=wanted.relative, abs_tol=wanted.absolute)


def confirm(link: Link, setting: str, reply: str, wanted: Wanted) -> None:
    if not agrees(reply, wanted):
        shown = ("OFF", "ON")[wanted] if isinstance(wanted, bool) else wanted
        raise link.error(f"did not take a setting: {setting} reads {reply[:80]!r}, not {shown}")


def read_back(link: Link, wanted: Mapping[str, Wanted]) -> None:
    """Asks for each SCPI setting in turn."""
    for header, value in wanted.items():
        confirm(link, header, link.query(f"{header}?"), value)


def switch_state(link: Link, setting: str, reply: str) -> bool:
    """On or off. Anything else is an error, so that noise can never confirm "off"."""
    if agrees(reply, True):
        return True
    confirm(link, setting, reply, False)
    return False
