"""A multimeter with the voltage commands of an HP 34401A, on a raw socket."""

from collections.abc import Callable

import numpy as np

from hil.arrays import Floats
from hil.virtual.instruments.scpi import SERIAL, Call, Instrument

_RATE_HZ = 4000
# Per function: seconds looked back over, gain error, noise in volts, the top of its last range.
_FUNCTIONS = {"DC": (0.2, 3e-5, 1e-6, 1000), "AC": (1.0, 4e-4, 5e-6, 750)}
_OVERLOAD = 9.9e37


class SimMultimeter(Instrument):
    """`probe` gives the volts at its terminals for bench times, up to a second in the past."""

    def __init__(
        self, probe: Callable[[Floats], Floats], now: Callable[[], float], rng: np.random.Generator
    ) -> None:
        super().__init__(f"HEWLETT-PACKARD,34401A,{SERIAL},11-5-2", now)
        self.probe, self._rng = probe, np.random.default_rng(rng.integers(2**32))
        self._gains = {name: 1 + rng.uniform(-1, 1) * f[1] for name, f in _FUNCTIONS.items()}
        self.reset()
        for function in _FUNCTIONS:
            self._add_function(function)
        self.on("[SENSe:]DETector:BANDwidth", self._set_filter, lambda _: str(self._filter_hz))
        self.on("TRIGger:DELay", Call.number)
        self.on("SYSTem:REMote", lambda _: None)
        self.on("READ", get=lambda _: self._read())

    def reset(self) -> None:
        self._configure("DC")

    def _add_function(self, function: str) -> None:
        def measure(_: Call) -> str:
            self._configure(function)
            return self._read()

        self.on(f"CONFigure:VOLTage:{function}", lambda _: self._configure(function))
        self.on(f"MEASure:VOLTage:{function}", get=measure)

    def _configure(self, function: str) -> None:
        self._function, self._filter_hz = function, 20

    def _set_filter(self, call: Call) -> None:
        self._filter_hz = max(hz for hz in (3, 20, 200) if hz <= max(3, call.number()))

    def _read(self) -> str:
        window_s, _, noise_v, top_v = _FUNCTIONS[self._function]
        volts = self.probe(self.now() - np.arange(round(window_s * _RATE_HZ))[::-1] / _RATE_HZ)
        value = self._rms(volts) if self._function == "AC" else float(volts.mean())
        value = value * self._gains[self._function] + self._rng.normal(0, noise_v)
        if self._function == "AC":
            value = abs(value)
        return f"{_OVERLOAD if abs(value) > top_v else value:+.8E}"

    def _rms(self, volts: Floats) -> float:
        # Tapered, so that a part of a cycle does not count.
        weights = np.hanning(len(volts))
        ripple = (volts - np.average(volts, weights=weights)) * weights
        power = np.abs(np.fft.fft(ripple)) ** 2 / len(volts) / (weights**2).sum()
        # A tone below the chosen filter reads low: by 1 % at the filter's own frequency.
        ratio = (np.fft.fftfreq(len(volts), 1 / _RATE_HZ) / (0.377 * self._filter_hz)) ** 4
        return float(np.sqrt((power * ratio / (1 + ratio)).sum()))
