"""Finds and times the bursts of a call tone."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats, runs
from hil.devices.phone.spectrum import Spectrum, idle_level, throughout

_RATE_HZ = 4000
_FLAT_HZ, _STOP_HZ = 40, 300  # a gentle skirt does not ring
_CLICK_S = 0.008
_OVER_NOISE = 6.0
_PAUSE_S = 0.09  # a longer silence ends a try


@dataclass(frozen=True)
class Try:
    edges_s: Floats  # a row a burst: start and stop, at half its amplitude
    frequency_hz: float
    level: float

    @property
    def start_s(self) -> float:
        return float(self.edges_s[0, 0])

    @property
    def stop_s(self) -> float:
        return float(self.edges_s[-1, 1])

    @property
    def bursts_s(self) -> Floats:
        return self.edges_s[:, 1] - self.edges_s[:, 0]

    @property
    def gaps_s(self) -> Floats:
        return self.edges_s[1:, 0] - self.edges_s[:-1, 1]


def find_tries(audio: Spectrum, frequency_hz: float) -> list[Try]:
    """Each group of bursts that is about as loud as the first."""
    band = audio.band(frequency_hz, _FLAT_HZ, _STOP_HZ, _RATE_HZ)
    envelope, heard_hz, click = band.envelope, band.frequency_hz, round(_CLICK_S * _RATE_HZ)
    steady = throughout(envelope, click)
    noise = idle_level(envelope, _RATE_HZ)
    if not len(loud := np.flatnonzero(steady > _OVER_NOISE * noise)):
        return []
    first = slice(loud[0], loud[0] + round(_PAUSE_S * _RATE_HZ))
    on_top = steady > 0.8 * steady[first].max()
    level = float(np.median(envelope[first][on_top[first]]))

    over = envelope - level / 2
    bursts = [(a, b) for a, b in runs(over > 0) if b - a > click and a > 0 and b < len(over)]
    if not bursts:
        return []
    after = np.array(bursts)
    edges_s = (after - over[after] / (over[after] - over[after - 1])) / _RATE_HZ
    pauses = 1 + np.flatnonzero(edges_s[1:, 0] - edges_s[:-1, 1] > _PAUSE_S)
    frequency_hz = float(np.median(heard_hz[first][on_top[first]]))
    return [Try(group, frequency_hz, level) for group in np.split(edges_s, pauses)]


def worst_error_pct(times_s: Floats, nominal_ms: float) -> float:
    errors = 100 * (1e3 * times_s / nominal_ms - 1)
    return float(errors[np.abs(errors).argmax()]) if len(errors) else np.nan
