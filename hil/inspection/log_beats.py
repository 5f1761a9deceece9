"""A heart rate for a saved log. It describes the recording, and judges nothing."""

import numpy as np

from hil.arrays import Floats, Ints

_QRS_S = 0.1
_REFRACTORY_S = 0.24
_WINDOW_S = 2.0  # holds a beat down to 30 bpm


def find_beats(ecg: Floats, rate_hz: float) -> Ints:
    """Bursts of steep slope that stand well clear of the rest; none in noise or a tone."""
    window = round(_WINDOW_S * rate_hz)
    if rate_hz < 50 or len(ecg) < 2 * window:
        return np.zeros(0, np.int64)
    # One period of each mains frequency, averaged away.
    smooth = _mean(_mean(ecg - np.median(ecg), rate_hz / 50), rate_hz / 60)
    energy = _mean(np.gradient(smooth) ** 2, _QRS_S * rate_hz)
    tops = energy[: len(energy) // window * window].reshape(-1, window).max(axis=1)
    if np.median(tops) <= 12 * np.percentile(energy, 25):
        return np.zeros(0, np.int64)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(tops, 2, "reflect"), 5)
    level = np.maximum(np.median(nearby, axis=1), 0.1 * np.median(tops))
    peaks = np.flatnonzero((energy[1:-1] > energy[:-2]) & (energy[1:-1] >= energy[2:])) + 1
    peaks = peaks[energy[peaks] > 0.25 * level.take(peaks // window, mode="clip")]
    beats: list[int] = []
    for peak in peaks.tolist():
        if not beats or peak - beats[-1] > _REFRACTORY_S * rate_hz:
            beats.append(peak)
        elif energy[peak] > energy[beats[-1]]:
            beats[-1] = peak
    return np.array(beats, np.int64)


def heart_rate_bpm(beats: Ints, rate_hz: float) -> float | None:
    """From the mean interval, leaving out those that span a missed beat or a pause."""
    if len(intervals := np.diff(beats)) < 2:
        return None
    return float(60 * rate_hz / intervals[intervals < 1.75 * np.median(intervals)].mean())


def _mean(values: Floats, samples: float) -> Floats:
    width = max(1, round(samples))
    return np.convolve(values, np.full(width, 1 / width), "same")
