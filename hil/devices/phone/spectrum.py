"""Picks narrow bands out of audio, with no delay."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Complexes, Floats

QUIET_S = 0.4  # a call's recording begins with at least this much idle line

_QUICK_SECONDS = sorted(2**a * 3**b * 5**c for a in range(16) for b in range(3) for c in range(2))


@dataclass(frozen=True)
class Baseband:
    """One band, moved down so that `centre_hz` is at zero."""

    values: Complexes
    rate_hz: int
    centre_hz: float

    @property
    def envelope(self) -> Floats:
        """A steady tone's peak."""
        return np.abs(self.values)

    @property
    def frequency_hz(self) -> Floats:
        """The audio's frequency at each sample."""
        turns = np.angle(self.values[2:] * self.values[:-2].conj()) / (4 * np.pi)
        return np.pad(turns, 1, mode="edge") * self.rate_hz + self.centre_hz


class Spectrum:
    def __init__(self, samples: Floats, rate_hz: int) -> None:
        self.duration_s = len(samples) / rate_hz
        # Whole seconds let a band come out at any whole rate, whatever the sound card's was.
        self._seconds = next(s for s in _QUICK_SECONDS if s > self.duration_s + 0.1)
        size = self._seconds * rate_hz
        self._bins = np.fft.rfft(samples, size) * (2 / size)

    def band(self, centre_hz: float, flat_hz: float, stop_hz: float, rate_hz: int) -> Baseband:
        """Flat out to `flat_hz` either side of the centre, and nothing beyond `stop_hz`."""
        centre, reach = round(centre_hz * self._seconds), round(stop_hz * self._seconds)
        offsets = np.arange(max(-reach, 1 - centre), min(reach, len(self._bins) - centre))
        moved = np.zeros(self._seconds * rate_hz, np.complex128)
        moved[offsets] = self._bins[centre + offsets] * taper(
            offsets / self._seconds, flat_hz, stop_hz
        )
        values = np.fft.ifft(moved, norm="forward")[: max(round(self.duration_s * rate_hz), 3)]
        return Baseband(values, rate_hz, centre / self._seconds)


def taper(frequency_hz: Floats, flat_hz: float, stop_hz: float) -> Floats:
    part = np.clip((np.abs(frequency_hz) - flat_hz) / (stop_hz - flat_hz), 0, 1)
    return np.asarray(np.cos(np.pi / 2 * part) ** 2)


def throughout(values: Floats, width: int) -> Floats:
    """The least of the `width` values round each: what is left of a level once clicks are gone."""
    padded = np.pad(values, (width // 2, width - 1 - width // 2))
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, width).min(axis=1))


def idle_level(envelope: Floats, rate_hz: int) -> float:
    return max(float(np.median(envelope[: round(QUIET_S * rate_hz)])), 1e-6)


def decibels(amplitude_ratio: float) -> float:
    """Kept within 120 dB of unity, so that perfect silence still has a value."""
    return float(20 * np.log10(np.clip(amplitude_ratio, 1e-6, 1e6)))
