"""Analog building blocks, run block by block on a fine time grid."""

from collections.abc import Callable

import numpy as np

from hil.arrays import Complexes, Floats

GRID_HZ = 4000.0

Transfer = Callable[[Complexes], Complexes]  # of s, in radians a second


class Linear:
    """A linear circuit that forgets its input within `memory_s`.

    It convolves rather than use scipy's filters, whose import would outlast a whole fast run.
    """

    def __init__(self, transfer: Transfer, memory_s: float) -> None:
        taps = round(memory_s * GRID_HZ)
        # The bilinear map keeps it causal. The grid stops just short of its pole at Nyquist.
        angle = np.linspace(0, np.pi * (1 - 1e-9), 2 * taps + 1)
        self._kernel = np.fft.irfft(transfer(2j * GRID_HZ * np.tan(angle / 2)))[:taps]
        self._spectra: dict[int, Complexes] = {}
        self._past = np.zeros(taps - 1)

    def __call__(self, block: Floats) -> Floats:
        signal = np.concatenate([self._past, block])
        self._past = signal[len(block) :]
        if len(block) < 128:
            return np.convolve(signal, self._kernel, mode="valid")
        size = 1 << (len(signal) - 1).bit_length()
        if size not in self._spectra:
            self._spectra[size] = np.fft.rfft(self._kernel, size)
        whole = np.fft.irfft(np.fft.rfft(signal, size) * self._spectra[size], size)
        return whole[len(self._past) : len(signal)]


class Highpass:
    """A Butterworth high-pass of up to 40 Hz. It is recursive, so it may remember for minutes."""

    def __init__(self, corner_hz: float, order: int = 1) -> None:
        turns = (2 * np.arange(order) + order + 1) / (4 * order)
        poles = 2 * np.pi * corner_hz * np.exp(2j * np.pi * turns)
        residues = poles**order / np.polyval(np.polyder(np.poly(poles)), poles)
        self._rates = poles[:, None] / GRID_HZ
        self._weights = (residues / poles)[:, None] * np.expm1(self._rates)
        self._charges = np.zeros((order, 1), dtype=np.complex128)

    def __call__(self, block: Floats) -> Floats:
        decay = np.exp(self._rates * np.arange(1, len(block) + 1))
        charges = (self._charges + np.cumsum(self._weights * block / decay, axis=1)) * decay
        before = np.hstack([self._charges, charges[:, :-1]])
        self._charges = charges[:, -1:]
        return np.asarray(block + (before + charges).real.sum(axis=0) / 2)


class PeakHold:
    """A diode, and a capacitor that leaks. Blocks must be no longer than some time constants."""

    def __init__(self, time_constant_s: float) -> None:
        self._decay = 1 / (time_constant_s * GRID_HZ)
        self._held = 0.0

    def __call__(self, block: Floats) -> Floats:
        leak = np.exp(-self._decay * np.arange(1, len(block) + 1))
        held: Floats = np.maximum(np.maximum.accumulate(block / leak), self._held) * leak
        self._held = float(held[-1])
        return held


def lowpass(s: Complexes, corner_hz: float) -> Complexes:
    return 1 / (1 + s / (2 * np.pi * corner_hz))


def biquad(s: Complexes, centre_hz: float, q: float, top: tuple[float, float, float]) -> Complexes:
    """`top` weighs the high-, band- and low-pass outputs of a state-variable filter."""
    p = s / (2 * np.pi * centre_hz)
    return (top[0] * p * p + top[1] * p / q + top[2]) / (p * p + p / q + 1)


HIGHPASS, BANDPASS, NOTCH = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (1.0, 0.0, 1.0)
