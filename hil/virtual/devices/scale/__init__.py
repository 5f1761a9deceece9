"""The bathroom scale: an ECG through the feet, with the body's common-mode voltage beside it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hil.arrays import Floats, Ints
from hil.virtual.devices import stream
from hil.virtual.devices.stream.design import Design
from hil.virtual.devices.stream.twin import StreamingTwin
from hil.virtual.faults import Fault
from hil.virtual.twin import Socket

FAULTS = (
    *stream.FAULTS,
    Fault("cmrr-poor", "analog", "57 dB"),
    Fault("common-mode-dead", "analog", "its channel stays at rest"),
    Fault("blanks-on-motion", "rpeak", "1 s of flat ECG after each 0.55 V of common mode"),
)

_BLANKS_ABOVE_V, _BLANK_S = 0.55, 1.0
_COMMON_MODE_NOISE_V = 0.002


@dataclass(frozen=True)
class ScaleDesign(Design):
    gain: float = 1100.0
    noise_uv: float = 4.0
    highpass_hz: float = 0.72
    lowpass_order: int = 2
    frame: str = "{ecg},{common_mode}\r\n"
    cmrr_db: float = 72.0
    cmrr_spread_db: float = 3.0  # either way, from the seed


class Twin(StreamingTwin[ScaleDesign]):
    inputs: ClassVar = {"ecg": 100.0, "common_mode": 1.0}

    def __init__(self, socket: Socket) -> None:
        super().__init__(socket, socket.design(ScaleDesign))
        cmrr_db = self.board.cmrr_db + socket.rng.uniform(-1, 1) * self.board.cmrr_spread_db
        self._leak = 10 ** (-(57 if "cmrr-poor" in socket.faults else cmrr_db) / 20)
        self._leak *= socket.rng.choice([-1, 1])  # by which side's resistor is the larger
        self._blanked_s = -np.inf

    def input_volts(self, time_s: Floats) -> Floats:
        return super().input_volts(time_s) + self._leak * self.socket.probe("common_mode", time_s)

    def fields(self, time_s: Floats, ecg: Ints) -> dict[str, Ints]:
        volts = self.socket.probe("common_mode", time_s)
        if "blanks-on-motion" in self.socket.faults:
            upsets_s = np.where(np.abs(volts) > _BLANKS_ABOVE_V, time_s, -np.inf)
            latest_s = np.maximum.accumulate(np.append(self._blanked_s, upsets_s))
            self._blanked_s = latest_s[-1]
            ecg = np.where(time_s - latest_s[1:] < _BLANK_S, round(self.board.rest_code), ecg)
        volts = volts * ("common-mode-dead" not in self.socket.faults)
        return {"ecg": ecg, "common_mode": self.sampler.convert(volts, _COMMON_MODE_NOISE_V)}
