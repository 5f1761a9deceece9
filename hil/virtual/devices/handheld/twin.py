"""The handheld's parts, wired together: firmware, USB, and the radio that stands in for it."""

from dataclasses import replace
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.virtual.devices.handheld.design import HandheldDesign
from hil.virtual.devices.handheld.firmware import Firmware
from hil.virtual.devices.stream.twin import StreamingTwin
from hil.virtual.twin import CommandFor, Socket

_RADIO_DELAY_S = 0.015
_SWITCHES = ("power_cycle", "usb_out", "usb_in")


class Handheld(StreamingTwin[HandheldDesign]):
    links = ("usb", "radio")

    def __init__(self, socket: Socket) -> None:
        design = socket.design(HandheldDesign)
        if "average-short" in socket.faults:
            design = replace(design, average_samples=7)
        if "t-wave-distorted" in socket.faults:
            design = replace(design, highpass_hz=2.0)
        super().__init__(socket, design)
        self._now_s, self._on_usb = socket.now_s, True
        self._said: list[tuple[float, bytes]] = []
        self._firmware = Firmware(self.board, socket.rng.spawn(1)[0], socket.faults, self._say)
        self._firmware.restart(socket.now_s)
        self.actions |= {
            "power_cycle": lambda: self._firmware.restart(self._now_s),
            "usb_out": lambda: setattr(self, "_on_usb", False),
            "usb_in": lambda: setattr(self, "_on_usb", "usb-stays-off" not in socket.faults),
        }

    def advance(self, now_s: float) -> None:
        # A stepped clock stood still while the host wrote, so its bytes belong to the step's start.
        for name, port in self.socket.ports.items():
            if (data := port.read()) and name in self._in_use():
                self._firmware.hear(self._now_s, data)
        super().advance(now_s)
        self._now_s = now_s

    def emit(self, ready_s: Floats, frames: list[bytes]) -> None:
        for at_s, frame in zip(ready_s.tolist(), frames, strict=True):
            self._firmware.sample(at_s, frame)
        said_s, said = np.array([at_s for at_s, _ in self._said]), [data for _, data in self._said]
        self._said.clear()
        for name in self._in_use() & set(self.lines):
            self.lines[name].send(said_s + _RADIO_DELAY_S * (name == "radio"), said)

    def bench_tables(self, command: CommandFor) -> dict[str, Any]:
        return super().bench_tables(command) | {"actions": {n: command(n) for n in _SWITCHES}}

    def _say(self, at_s: float, data: bytes) -> None:
        if data:
            self._said.append((at_s, data))

    def _in_use(self) -> set[str]:
        faults = self.socket.faults
        if self._on_usb:
            return {"usb", "radio"} if "radio-always-on" in faults else {"usb"}
        return set() if "radio-dead" in faults else {"radio"}
