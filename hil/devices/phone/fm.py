"""One FM channel, demodulated and laid beside the lead that drove it."""

from dataclasses import dataclass

import numpy as np

from hil.analysis.tones import fit_tones
from hil.arrays import Bools, Floats
from hil.devices.phone.spectrum import decibels
from hil.devices.phone.waves import ecg_distortion_pct
from hil.waveforms.stimulus import RATE_HZ, Event

_SETTLE_S = 0.05
_HALF_POWER_DB = -3.01


@dataclass(frozen=True)
class Carried:
    """Times are the stimulus's. Frequencies are from the channel's nominal centre."""

    input: str
    time_s: Floats
    got_hz: Floats
    due_hz: Floats
    hz_per_mv: float
    events: tuple[Event, ...]

    @property
    def centre_error_hz(self) -> float:
        during = self._during(self._tone)
        return float(np.mean(self.got_hz[during] - self.due_hz[during]))

    @property
    def deviation_error_pct(self) -> float:
        own_hz = self._tone.frequency_hz
        return 100 * (self._peaks(self.got_hz)[own_hz] / self._peaks(self.due_hz)[own_hz] - 1)

    @property
    def crosstalk_db(self) -> float:
        """The loudest of the other leads' tones, against its own."""
        peaks = self._peaks(self.got_hz)
        own = peaks.pop(self._tone.frequency_hz)
        return decibels(max(peaks.values()) / max(own, 1e-9))

    @property
    def ecg(self) -> Bools:
        return self._during(next(e for e in self.events if e.label == "ecg"))

    @property
    def distortion_pct(self) -> float:
        return ecg_distortion_pct(self.got_hz[self.ecg], self.due_hz[self.ecg], RATE_HZ)

    @property
    def response_db(self) -> dict[float, float]:
        """From the input to the demodulator, by frequency, against the lowest."""
        gains = {}
        for step in (e for e in self.events if e.label == "step"):
            during, at_hz = self._during(step), step.frequency_hz
            fit = fit_tones(self.time_s[during], self.got_hz[during], [at_hz])
            gains[at_hz] = fit.peak_codes[at_hz] / (step.amplitude * self.hz_per_mv)
        lowest = max(gains[min(gains)], 1e-9)
        return {at_hz: decibels(gain / lowest) for at_hz, gain in sorted(gains.items())}

    @property
    def bandwidth_hz(self) -> float:
        """Where the response first falls by 3 dB; the last step if it never does."""
        frequency_hz, gain_db = np.array(list(self.response_db.items())).T
        if not (fallen := gain_db < _HALF_POWER_DB).any():
            return float(frequency_hz[-1])
        pair = [fallen.argmax(), fallen.argmax() - 1]
        return float(np.interp(_HALF_POWER_DB, gain_db[pair], frequency_hz[pair]))

    @property
    def _tone(self) -> Event:
        return next(e for e in self.events if e.label == "deviation" and e.input == self.input)

    def _peaks(self, values: Floats) -> dict[float, float]:
        during = self._during(self._tone)
        tones_hz = [e.frequency_hz for e in self.events if e.label == "deviation"]
        return fit_tones(self.time_s[during], values[during], tones_hz).peak_codes

    def _during(self, event: Event) -> Bools:
        return (self.time_s > event.start_s + _SETTLE_S) & (self.time_s < event.stop_s - _SETTLE_S)
