"""The QDevil (Quantum Machines) QDAC-II: 24 DACs that play lists of volts.

It has no output switches, so "off" is 0 V. A level is set by playing a short list of it.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.instruments import levels
from hil.instruments.generator import Generator, Trigger, Waveform
from hil.instruments.levels import Near
from hil.instruments.link import ieee_block
from hil.instruments.options import Option

_RESET_S = 5.0
_HOLD_POINTS, _HOLD_DWELL_S = 2, 0.001
_SETTLE_S = 0.02


class Qdac2(Generator):
    options: ClassVar[Mapping[str, Option]] = {"read_levels": Option(False)}
    channels = 24
    rates_hz = (1e-3, 1e6)
    unconfirmed = (
        "A list is taken to hold 65,536 points at most (option max_points).",
        "An output is taken to keep a list's last value; read_levels = true checks the level.",
        "Off means 0 V, not an open circuit, and is confirmed only by an empty error queue "
        "unless read_levels = true.",
        "The output impedance is unknown: calibrate the path.",
        "The timebase is unknown, and taken to be within 50 ppm (option timebase_ppm).",
    )

    def _capacity(self) -> tuple[int, int]:
        return 65_536, 16_000_000

    def _objection(self, channel: int, waveform: Waveform) -> str | None:
        if objection := super()._objection(channel, waveform):
            return objection
        dwell_us = 1e6 / waveform.rate_hz
        if abs(round(dwell_us) / dwell_us - 1) > 1e-7:
            return f"at {waveform.rate_hz:g} Sa/s a point is not a whole number of microseconds"
        return None

    def load(self, waveforms: Mapping[int, Waveform], trigger: Trigger) -> None:
        if trigger != "bus":
            raise InputError(
                f'instrument "{self.link.name}" ({self.model}) cannot share a trigger with another '
                "instrument; put every input on its own channels"
            )
        super().load(waveforms, trigger)

    def _reset(self) -> None:
        self.link.write("*rst")
        self.clock.sleep(_RESET_S)

    def _load(self, waveforms: Mapping[int, Waveform], trigger: Trigger) -> None:
        for n, waveform in waveforms.items():
            self.link.write(f"sour{n}:rang high")
            low, high = (self.link.number(f"sour{n}:rang:high:{end}?") for end in ("min", "max"))
            if waveform.volts.min() < low or waveform.volts.max() > high:
                raise self.link.error(
                    f"reaches only {low:g} to {high:g} V on channel {n}", "Use a smaller signal"
                )
            self._set_record(n, waveform)

    def _enable(self) -> None:
        self._hold({n: float(waveform.volts[0]) for n, waveform in self._loaded.items()})
        for n, waveform in self._loaded.items():
            self._set_record(n, waveform)  # the rest level took its place
            self.link.write(f"sour{n}:dc:init")
        self._raise_queued("while arming")

    def _fire(self) -> None:
        self.link.write("tint 1")

    def _is_on(self, channel: int) -> bool:
        return channel in self._loaded  # there is no switch to ask

    def _off(self) -> None:
        self.link.query("syst:err:all?")  # older errors say nothing about this
        self._hold(dict.fromkeys(range(1, self.channels + 1), 0.0))

    def _raise_queued(self, during: str) -> None:
        self.link.raise_queued(during, "syst:err:all?")

    def _hold(self, levels_v: Mapping[int, float]) -> None:
        for n, level_v in levels_v.items():
            self._set_list(n, np.full(_HOLD_POINTS, level_v), _HOLD_DWELL_S)
            self.link.write(f"sour{n}:dc:init")
        self._fire()
        self._raise_queued("while setting a level")
        self.clock.sleep(_SETTLE_S)
        if self.settings["read_levels"]:
            wanted = {f"sour{n}:volt": levels.offset(volts) for n, volts in levels_v.items()}
            levels.read_back(self.link, wanted)

    def _set_record(self, n: int, waveform: Waveform) -> None:
        dwell_s = 1 / waveform.rate_hz
        self._set_list(n, waveform.padded(_HOLD_POINTS), dwell_s)
        self._raise_queued("for the upload")
        levels.read_back(self.link, {f"sour{n}:list:dwel": Near(dwell_s, 1e-6)})

    def _set_list(self, n: int, volts: Floats, dwell_s: float) -> None:
        self.link.write(f"sour{n}:all:abor")
        self.link.write(f"sour{n}:list:volt ", ieee_block(volts.astype("<f4").tobytes()))
        for setting in ("volt:mode list", f"list:dwel {dwell_s:.12g}", "list:coun 1"):
            self.link.write(f"sour{n}:{setting}")
        self.link.write(f"sour{n}:dc:trig:sour int1")
