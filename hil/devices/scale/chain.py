"""What the scale's host does with the samples: DC removal, LMS, smoothing and R detection."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.analysis.analog import evenly_sampled
from hil.analysis.delineation_beats import find_beats, on_grid
from hil.analysis.stream import Stream
from hil.arrays import Floats
from hil.devices.scale.special import Special
from hil.errors import NotObserved

COMMON_MODE = "common_mode"

_FLOOR_CODES = 10.0  # rms; a quieter reference is mostly its own noise, and must not steer the LMS
_R_REACH_S, _BASELINE_S = 0.04, 0.3


@dataclass(frozen=True)
class Cleaned:
    """The ECG after each stage, in codes from its mean."""

    time_s: Floats
    raw: Floats
    cancelled: Floats
    smoothed: Floats
    rate_hz: float

    @property
    def beats_s(self) -> Floats:
        return np.asarray(self.time_s[0] + find_beats(on_grid(self.smoothed, self.rate_hz)) / 1000)

    def r_height(self, ecg: Floats, beats_s: Floats) -> float:
        """Of the mean beat of one stage. Averaging first keeps noise from adding to the peak."""
        offsets_s = np.arange(-_BASELINE_S, _BASELINE_S, 0.001)
        grid = on_grid(ecg, self.rate_hz)
        grid_s = self.time_s[0] + np.arange(len(grid)) / 1000
        beat = np.interp(beats_s[:, None] + offsets_s, grid_s, grid).mean(axis=0)
        return float(np.abs(beat - np.median(beat))[np.abs(offsets_s) <= _R_REACH_S].max())


def clean(stream: Stream, settings: Special) -> Cleaned:
    if COMMON_MODE not in stream.values:
        raise NotObserved(f"the frames have no {{{COMMON_MODE}}}")
    (time_s, ecg), (_, common) = (evenly_sampled(stream, name) for name in ("ecg", COMMON_MODE))
    ecg, common = ecg - ecg.mean(), common - common.mean()
    reference = lowpass(common, settings.common_mode_lowpass_hz / stream.rate_hz)
    cancelled = lms(ecg, reference, settings.lms_taps, settings.lms_step)
    smoothed = savitzky_golay(cancelled, settings.smoothing_samples, settings.smoothing_order)
    return Cleaned(time_s, ecg, cancelled, smoothed, stream.rate_hz)


def lowpass(signal: Floats, cycles_a_sample: float) -> Floats:
    """A windowed sinc, with no delay."""
    reach = int(np.ceil(3 / cycles_a_sample))
    kernel = np.sinc(2 * min(cycles_a_sample, 0.5) * np.arange(-reach, reach + 1))
    kernel *= np.hamming(len(kernel))
    return _centred(signal, kernel / kernel.sum())


def lms(signal: Floats, reference: Floats, taps: int, step: float) -> Floats:
    """`signal` less what a normalised LMS filter can make of it from `reference`."""
    recent = sliding_window_view(np.pad(reference, (taps - 1, 0)), taps)
    steps = step / (np.einsum("ij,ij->i", recent, recent) + taps * _FLOOR_CODES**2)
    weights, error = np.zeros(taps), np.empty(len(signal))
    for n, row in enumerate(recent):
        error[n] = signal[n] - weights @ row
        weights += steps[n] * error[n] * row
    return error


def savitzky_golay(signal: Floats, samples: int, order: int) -> Floats:
    """Each sample from the polynomial that best fits those around it. Order 0 is an average."""
    places = np.linspace(-1, 1, samples)
    return _centred(signal, np.linalg.pinv(np.vander(places, order + 1))[-1])


def _centred(signal: Floats, kernel: Floats) -> Floats:
    return np.convolve(np.pad(signal, len(kernel) // 2, "edge"), kernel, "valid")
