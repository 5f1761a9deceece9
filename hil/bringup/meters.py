"""Where a calibration's readings come from: a SCPI multimeter, or a person with any meter."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from hil.bench.actions import Ask, perform
from hil.config.bench import Action
from hil.errors import InputError
from hil.instruments.multimeter import Multimeter

_TYPED = re.compile(r"([-+]?(?:\d+[.,]?(\d*)|[.,](\d+)))\s*(m?v)?", re.IGNORECASE)
_TRIES = 3
_FLOOR_V = 5e-6  # thermal voltages in the leads, and the meter's own zero


@dataclass(frozen=True)
class Reading:
    volts: float
    bound_v: float  # how far off the meter may be


@dataclass(frozen=True)
class AcRange:
    settle_s: float
    read: Callable[[], float]  # volts rms


class Reader(Protocol):
    identity: str
    ac: AcRange | None

    def move_to(self, name: str) -> None: ...

    def dc(self, name: str, asked_v: float) -> Reading: ...


def _request(name: str) -> str:
    return f"Put the meter's leads on {name} and its ground, at the board"


class ScpiReader:
    def __init__(
        self, meter: Multimeter, accuracy_pct: float, clip: Action, folder: Path, ask: Ask | None
    ) -> None:
        self._meter, self._accuracy = meter, accuracy_pct / 100
        self._clip, self._folder, self._ask = clip, folder, ask
        self.identity = meter.identity
        self.ac: AcRange | None = AcRange(meter.ac_settle_s, meter.ac_volts_rms)

    def move_to(self, name: str) -> None:
        clip = self._clip
        if isinstance(clip, list):
            clip = [[word.replace("{input}", name) for word in command] for command in clip]
        perform(clip, _request(name), self._folder, self._ask)

    def dc(self, name: str, asked_v: float) -> Reading:
        first, second = self._meter.dc_volts(), self._meter.dc_volts()
        volts = (first + second) / 2
        return Reading(volts, abs(volts) * self._accuracy + abs(first - second) / 2 + _FLOOR_V)


class TypedReader:
    identity = "typed readings"
    ac: AcRange | None = None

    def __init__(
        self, accuracy_pct: float, say: Callable[[str], None], answer: Callable[[str], str]
    ) -> None:
        self._accuracy, self._say, self._answer = accuracy_pct / 100, say, answer
        self._unit = "V"

    def move_to(self, name: str) -> None:
        self._say(f"{_request(name)}. Type each DC reading with all its digits.")
        self._unit = ""

    def dc(self, name: str, asked_v: float) -> Reading:
        # One unit for all of an input's readings. The first is never near zero.
        self._unit = self._unit or ("mV" if abs(asked_v) < 0.2 else "V")
        about = asked_v * (1e3 if self._unit == "mV" else 1)
        for _ in range(_TRIES):
            text = self._answer(f"{name}, in {self._unit} (about {about:.4g}): ")
            if typed := parse_reading(text, self._unit):
                volts, digit_v = typed
                return Reading(volts, abs(volts) * self._accuracy + digit_v)
            self._say(f"{text[:40]!r} is no reading. Write it like 19.98 mV or 2.451 V.")
        raise InputError(f"no reading of {name} in {_TRIES} tries; nothing was stored")


def parse_reading(text: str, unit: str) -> tuple[float, float] | None:
    """The volts, and what the last digit is worth. A comma is a decimal mark."""
    cleaned = text.strip().lstrip("\ufeff").replace("\u2212", "-")
    if len(cleaned) > 40 or not (found := _TYPED.fullmatch(cleaned)):
        return None
    scale = 1e-3 if (found[4] or unit).lower() == "mv" else 1.0
    decimals = len(found[2] or found[3] or "")
    return float(found[1].replace(",", ".")) * scale, 10.0**-decimals * scale
