"""Wavelet denoising that takes a quiet recording of the same heart as its yardstick."""

import math

import numpy as np

from hil.arrays import Floats

_WAVELET = "coif4"
_BASELINE_HZ = 0.5  # the transform goes down to about here; what is left is the baseline
_QRS_HZ = 16  # the level that holds this is the one where beats stand furthest out of noise


def denoise(
    ecg: Floats, rate_hz: float, reference: Floats, alpha: float = -1.0, beta: float = 1.0
) -> Floats:
    """`ecg` with less noise and no offset. `reference` has the same rate, but any gain.

    Each level of a Coiflet-4 transform is scaled down to the reference's power, then
    soft-thresholded at `alpha` times the reference's noise level plus `beta` times its own.
    A negative `alpha` takes off what the heart itself adds to a level, so a clean ECG is spared.
    """
    import pywt

    if min(len(ecg), len(reference)) < 2 * rate_hz:
        raise ValueError("the ECG and its reference must each last 2 s or more")
    depth = _level_of(_BASELINE_HZ, rate_hz) - 1
    (levels, own), (quiet_levels, quiet_own) = (_transform(x, depth) for x in (ecg, reference))
    qrs = -_level_of(_QRS_HZ, rate_hz)
    heights = [
        np.percentile(np.abs(x), 99) for x in (levels[qrs][own], quiet_levels[qrs][quiet_own])
    ]
    if heights[1] == 0:
        raise ValueError("the reference is a flat line")

    for level, quiet_level in zip(levels, quiet_levels, strict=True):
        quiet = quiet_level[quiet_own] * heights[0] / heights[1]
        if level[own].std() > quiet.std():
            level *= quiet.std() / level[own].std()
        threshold = max(alpha * _noise_level(quiet) + beta * _noise_level(level[own]), 0)
        level -= np.clip(level, -threshold, threshold)
    return np.asarray(pywt.iswt(levels, _WAVELET)[own])


def _level_of(frequency_hz: float, rate_hz: float) -> int:
    return max(math.floor(math.log2(rate_hz / frequency_hz)), 1)


def _transform(signal: Floats, depth: int) -> tuple[list[Floats], slice]:
    """The levels, coarsest first, and the part of each that is not padding.

    The transform is undecimated, so a beat is treated alike wherever it falls.
    """
    import pywt

    pad = 4 << depth
    padded = np.pad(signal - signal.mean(), (pad, pad + -len(signal) % (1 << depth)), "symmetric")
    return pywt.swt(padded, _WAVELET, depth, trim_approx=True), slice(pad, pad + len(signal))


def _noise_level(level: Floats) -> float:
    """Donoho's estimate of the deviation, which the few large coefficients of beats do not move."""
    return float(np.median(np.abs(level))) / 0.6745
