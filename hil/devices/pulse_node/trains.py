"""Trains of test beats. Each teaches the node a reference R, and then probes what it learnt.

Beat times and the probes' order are random, so no older capture and no other node can answer.
"""

from dataclasses import dataclass

import numpy as np

from hil.analysis.curve import predict
from hil.arrays import Floats
from hil.config.device import Device
from hil.devices.pulse_node.design import detector_of, learning_s
from hil.waveforms.pulses import add_shapes
from hil.waveforms.stimulus import RATE_HZ, Stimulus, points

NO_T = 0.0

_R_WIDTH_S = 0.12  # a half sine this wide loses under 1 % wherever 100 Hz samples fall on it
_T_WIDTH_S = 0.1  # a triangle, so that noise cannot move its peak
_T_SHARE = 0.45
_RR_S = (0.7, 0.95)
_FASTEST_RR_S = 0.4
_BAND_BEATS = 8
_STEP_PCT = 2
# Neighbours differ in height, so that a packet which the host delays still names its beat.
_MARKING = np.array([-1.0, 1 / 3, -1 / 3, 1.0])


@dataclass(frozen=True)
class Train:
    """A row for each beat. The node is reset at time 0."""

    time_s: Floats
    r_codes: Floats
    rt_samples: Floats  # from the R peak to the T wave's, or NO_T
    first_probe: int  # the beats before it only teach

    @property
    def probes(self) -> slice:
        return slice(self.first_probe, None)

    @property
    def reference_codes(self) -> float:
        return float(self.r_codes[self.first_probe - 1])

    def stimulus(self, name: str, device: Device) -> Stimulus:
        """Sizes each beat so that it has its R value after the device's filters."""
        wanted = self.r_codes - device.inputs["ecg"].rest_code
        scale = device.codes_per_unit("ecg")
        around = np.rint(self.time_s * RATE_HZ).astype(np.int64)[:, None] + np.arange(-50, 50)
        sizes_mv = wanted / scale
        for _ in range(8):
            codes = predict(device, "ecg", self._draw(sizes_mv, device), RATE_HZ)
            sizes_mv += (wanted - codes[around].max(axis=1)) / scale
        return Stimulus(name, {"ecg": self._draw(sizes_mv, device)}, self.time_s)

    def _draw(self, sizes_mv: Floats, device: Device) -> Floats:
        mv = np.zeros(points(self.time_s[-1] + _RR_S[0]))
        r_onsets_s = self.time_s - _R_WIDTH_S / 2
        add_shapes(mv, RATE_HZ, r_onsets_s, _R_WIDTH_S, sizes_mv, lambda x: np.sin(np.pi * x))
        t_onsets_s = self.time_s + self.rt_samples / device.sampling.rate_hz - _T_WIDTH_S / 2
        t_sizes_mv = _T_SHARE * sizes_mv * (self.rt_samples != NO_T)
        add_shapes(mv, RATE_HZ, t_onsets_s, _T_WIDTH_S, t_sizes_mv, lambda x: 1 - abs(2 * x - 1))
        return mv


class Trains:
    def __init__(self, device: Device, rng: np.random.Generator, reset_within_s: float) -> None:
        self._device, self._design, self._rng = device, detector_of(device), rng
        self._taught_s = reset_within_s + learning_s(device)
        self._usual_rt = float(np.mean(self._design.gate_samples))
        self._tallest = float(np.mean(self._design.bands.high))
        low_pct, high_pct = self._design.window_pct
        self._safe_share = 0.7 * min(100 - low_pct, high_pct - 100) / 100

    def band(self, name: str) -> Train:
        """Beats from across one band of R values."""
        low, high = getattr(self._design.bands, name)
        reference = (low + high) / 2
        spread = min((high - low) / 2, self._safe_share * reference)
        return self._taught(reference, reference + spread * self._marking(_BAND_BEATS))

    def window(self) -> Train:
        """Beats that step across both edges of the window, by turns."""
        steps = _STEP_PCT * np.arange(-3.5, 4)
        sides = [edge + self._rng.permutation(steps) for edge in self._design.window_pct]
        return self._taught(self._tallest, self._tallest * np.column_stack(sides).ravel() / 100)

    def gate(self) -> Train:
        """T waves that step across both edges of the gate, and two beats that have none."""
        after, before = self._design.gate_samples
        steps = np.arange(-2, 4)
        lags = np.concatenate([after + steps, before - steps, [NO_T, NO_T]])
        heights = self._tallest * (1 + self._safe_share * self._marking(len(lags)))
        return self._taught(self._tallest, heights, self._rng.permutation(lags))

    def learning(self) -> Train:
        """A tall spike to discard, then quick beats, two of which straddle the end of learning."""
        rate_hz, design = self._device.sampling.rate_hz, self._design
        discarded_s = design.boot_s + design.discard_samples / rate_hz
        rr_s = max(_FASTEST_RR_S, design.gate_samples[1] / rate_hz + 0.1)
        before = int(design.learn_samples / rate_hz / rr_s + 1e-6)
        time_s = learning_s(self._device) + rr_s * (np.arange(-before, 7) + 0.5)
        reference = float(np.mean(design.bands.middle))
        heights = reference * (1 + self._safe_share / 2 * self._marking(len(time_s)))
        lags = np.full(len(time_s), self._usual_rt)
        if discarded_s < 0.3:
            return Train(time_s, heights, lags, 0)
        spike_s = discarded_s - 0.2
        return Train(np.r_[spike_s, time_s], np.r_[2 * reference, heights], np.r_[NO_T, lags], 1)

    def _marking(self, count: int) -> Floats:
        return np.resize(np.roll(_MARKING, self._rng.integers(len(_MARKING))), count)

    def _taught(self, reference: float, heights: Floats, lags: Floats | None = None) -> Train:
        most = len(heights) + int(self._taught_s / _RR_S[0]) + 2
        time_s = np.cumsum(self._rng.uniform(*_RR_S, most)).round(3) - 0.4
        lessons = int(np.searchsorted(time_s, self._taught_s + _R_WIDTH_S))
        rt_samples = np.full(lessons + len(heights), self._usual_rt)
        if lags is not None:
            rt_samples[lessons:] = lags
        r_codes = np.r_[np.full(lessons, reference), heights]
        return Train(time_s[: len(r_codes)], r_codes, rt_samples, lessons)
