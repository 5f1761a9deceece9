"""Noise, and its size against an ECG as WFDB's noise stress test `nst` defines it."""

import math

import numpy as np

from hil.arrays import Floats
from hil.config.signal import NoiseSource

MEASURED_S = 300.0  # of the noise
_MEASURED_BEATS = 300
_QRS_REACH_S = 0.05

# Each band in Hz, and how far the size swings from second to second. Real artifact comes in bursts.
_MODELS = {
    "baseline": (0.1, 0.6, 0.2),
    "electrode-motion": (1.0, 6.0, 0.5),
    "muscle": (10.0, 70.0, 0.4),
}


def synthetic(source: NoiseSource, length: int, rate_hz: float, rng: np.random.Generator) -> Floats:
    """Of no particular size."""
    low_hz, high_hz, burstiness = _MODELS[source]
    swell = band_noise(length, rate_hz, 0.05, 0.5, rng)
    return band_noise(length, rate_hz, low_hz, high_hz, rng) * np.exp(burstiness * swell)


def band_noise(
    length: int, rate_hz: float, low_hz: float, high_hz: float, rng: np.random.Generator
) -> Floats:
    """An RMS of 1, with second-order skirts."""
    size = 1 << max(length, round(20 * rate_hz)).bit_length()
    hertz = np.fft.rfftfreq(size, 1 / rate_hz)
    shape = hertz**2 / np.sqrt((hertz**4 + low_hz**4) * (hertz**4 + high_hz**4))
    wave = np.fft.irfft(shape * np.exp(2j * np.pi * rng.random(len(hertz))))
    return np.asarray(wave[:length] / wave.std(), dtype=np.float64)


def qrs_size_mv(mv: Floats, rate_hz: float, normal_beats_s: Floats) -> float:
    """The usual peak-to-peak size of a normal beat."""
    if not len(normal_beats_s):
        raise ValueError('"snr_db" needs normal beats, from a component before this one')
    reach = round(_QRS_REACH_S * rate_hz)
    at = np.rint(normal_beats_s[:_MEASURED_BEATS] * rate_hz).astype(np.int64)
    around = np.clip(at[:, None] + np.arange(-reach, reach + 1), 0, len(mv) - 1)
    return _trimmed_mean(np.ptp(mv[around], axis=1))


def noise_rms(values: Floats, rate_hz: float) -> float:
    """The usual RMS of one second about its own mean, so that slow drift hardly counts."""
    second = min(round(rate_hz), len(values))
    seconds = min(len(values) // second, round(MEASURED_S))
    rms = _trimmed_mean(values[: seconds * second].reshape(seconds, second).std(axis=1))
    if rms < 1e-9:
        raise ValueError("the noise is a flat line")
    return rms


def rms_for(snr_db: float, qrs_mv: float) -> float:
    """The signal's power is that of a sine as large as the QRS complex."""
    return qrs_mv / math.sqrt(8 * 10 ** (snr_db / 10))


def _trimmed_mean(values: Floats) -> float:
    drop = len(values) // 20
    return float(np.sort(values)[drop : len(values) - drop].mean())
