"""What was learnt about a board, as settings for its device file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from hil.config.device import Device
from hil.config.loader import validate
from hil.formats.template import Template

# 102.4 and 204.8 Hz come from timers that count 1024 to the second.
USUAL_RATES_HZ = (
    50,
    100,
    102.4,
    125,
    128,
    200,
    204.8,
    230,
    250,
    256,
    300,
    360,
    400,
    500,
    512,
    1000,
)


@dataclass(frozen=True)
class Reading:
    """One setting: what is written, what the design has, and what this board showed."""

    value: Any
    design: Any  # None if the design has no such setting
    measured: str = ""

    @property
    def differs(self) -> bool:
        return bool(self.value != self.design)

    @property
    def change(self) -> str:
        """From the design's value, where a percentage means something."""
        if not self.differs or not self.measured or not self.design:
            return ""
        return f"{100 * (self.value / self.design - 1):+.3g} %"


@dataclass
class Lesson:
    source: str
    design: Device
    values: dict[str, Any] = field(default_factory=dict)  # by dotted key, as "sampling.rate_hz"
    readings: dict[str, Reading] = field(default_factory=dict)  # the same, but filters by stage
    doubts: list[str] = field(default_factory=list)  # what the user should confirm
    notes: list[str] = field(default_factory=list)  # how a value came about
    calibrated: bool = False

    def learn(self, key: str, value: Any, measured: str = "") -> None:
        self.values[key] = value
        self.readings[key] = Reading(value, self._designed(key), measured)

    def settle(
        self, key: str, measured: float, within: float, step: float, usual: Sequence[float] = ()
    ) -> float:
        """Learns a measured number; see `settled`."""
        reading = settled(measured, self._designed(key), within, step, usual)
        self.values[key], self.readings[key] = reading.value, reading
        return float(reading.value)

    def doubt(self, text: str) -> None:
        if text not in self.doubts:
            self.doubts.append(text)

    def device(self, trial: Mapping[str, Any] | None = None) -> Device:
        """The design with all that has been learnt so far, and any settings on trial."""
        data = self.design.model_dump()
        for key, value in {**self.values, **(trial or {})}.items():
            *tables, last = key.split(".")
            reduce(dict.__getitem__, tables, data)[last] = value
        return validate(Device, data, self.source)

    def _designed(self, key: str) -> Any:
        return reduce(dict.__getitem__, key.split("."), self.design.model_dump())


def settled(
    measured: float, design: float | None, within: float, step: float, usual: Sequence[float] = ()
) -> Reading:
    """The design's value, or else a usual one, if it is near: one board's tolerance is no norm.

    Otherwise the measured value, rounded to `step`.
    """
    nominals = [design, *sorted(usual, key=lambda value: abs(value - measured))]
    near = (value for value in nominals if value is not None and abs(value - measured) <= within)
    digits = max(0, -math.floor(math.log10(step)))
    value = round(float(next(near, round(measured / step) * step)), 6)
    return Reading(
        int(value) if value.is_integer() else value, design, f"{measured:.{digits + 1}f}"
    )


def full_scale_notes(device: Device) -> list[str]:
    """The links that carry the device's frames at rest, but not a long run of its largest."""
    tight: dict[tuple[float, int], list[str]] = {}
    for name, link in device.links.items():
        if link.frame is None:
            continue
        template, room = Template.parse(link.frame), link.bytes_per_s / device.sampling.rate_hz
        resting = {key: round(channel.rest_code) for key, channel in device.inputs.items()}
        highest = dict.fromkeys(device.inputs, device.sampling.max_code)
        highest |= {"counter": link.counter_modulus - 1, "checksum": 255}
        if template.frame_bytes(resting) <= room < (size := template.frame_bytes(highest)):
            tight.setdefault((room, size), []).append(name)
    return [
        f"there is room for {room:.1f} bytes a sample on {' and '.join(names)}; only a long run of"
        f" full-scale frames ({size} bytes) would overrun that"
        for (room, size), names in tight.items()
    ]
