"""Finds an ECG's beats, and averages each with the like beats around it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.arrays import Floats, Ints, runs

# Everything here works on a 1 kHz grid, so an index is a millisecond.
BEFORE_MS, AFTER_MS = 500, 1000
_PAD_MS = 1200
_NEIGHBOURS = 8  # on each side
_QRS_REACH_MS = 80
_SLIDE_MS = 30
_ALIKE = 0.9  # correlation of two QRS complexes
_RR_TOLERANCE = 0.2


@dataclass(frozen=True, eq=False)
class Beat:
    """An averaged beat, whose QRS lies around `shape[BEFORE_MS]`."""

    time_ms: int
    shape: Floats
    noise: Floats  # the same average with alternating signs: all that does not repeat
    since_ms: float  # since the last beat and until the next, infinite at the ends
    until_ms: float
    recorded: slice  # the part of `shape` that lies within the recording


def on_grid(signal: Floats, rate_hz: float) -> Floats:
    """Band-limited resampling to 1 kHz."""
    pad = math.ceil(rate_hz / 4)
    padded = np.pad(signal - np.median(signal), pad, "edge")
    padded = np.pad(padded, (pad, pad + -(len(padded) + 2 * pad) % 1024), "linear_ramp")
    factor = math.ceil(2000 / rate_hz)
    dense = np.fft.irfft(np.fft.rfft(padded), factor * len(padded)) * factor
    wanted = np.arange(round(len(signal) / rate_hz * 1000)) * rate_hz / 1000 + 2 * pad
    return np.asarray(np.interp(wanted * factor, np.arange(len(dense)), dense))


def smooth(signal: Floats, width_ms: float) -> Floats:
    kernel = _gaussian(width_ms)
    return np.convolve(np.pad(signal, len(kernel) // 2, "edge"), kernel, "valid")


def slope(signal: Floats, width_ms: float) -> Floats:
    """One scale of a wavelet transform: the derivative of the smoothed signal."""
    return np.gradient(smooth(signal, width_ms))


def find_beats(ecg: Floats) -> Ints:
    """Elgendi's two moving averages (PLoS ONE 8(9):e73557, 2013), on the energy at 8 to 20 Hz."""
    energy = (smooth(ecg, 8) - smooth(ecg, 16)) ** 2
    short, long = _moving_mean(energy, 97), _moving_mean(energy, 611)
    beats: list[int] = []
    for start, stop in runs(short > long + 0.08 * energy.mean()):
        peak = start + int(energy[start:stop].argmax())
        if stop - start < 80:
            continue
        if not beats or peak - beats[-1] >= 200:
            beats.append(peak)
        elif energy[peak] > energy[beats[-1]]:
            beats[-1] = peak
    return np.array(beats, np.int64)


def averaged_beats(ecg: Floats, beats_ms: Ints) -> Iterator[Beat]:
    """Each beat averaged with those neighbours that share its QRS and its rhythm."""
    padded = np.pad(ecg, _PAD_MS, "edge")
    spans = sliding_window_view(padded, BEFORE_MS + AFTER_MS)
    complexes = sliding_window_view(slope(padded, 6), 2 * _QRS_REACH_MS)
    gaps_ms = np.diff(beats_ms.astype(float), prepend=-np.inf, append=np.inf)
    rhythm = np.clip([gaps_ms[:-1], gaps_ms[1:]], 1, 1500)
    slides = np.arange(-_SLIDE_MS, _SLIDE_MS + 1)

    for index, time_ms in enumerate(beats_ms.tolist()):
        near = np.arange(max(index - _NEIGHBOURS, 0), min(index + _NEIGHBOURS + 1, len(beats_ms)))
        in_step = np.abs(rhythm[:, near] / rhythm[:, [index]] - 1) < _RR_TOLERANCE
        near = near[(in_step | np.isinf(gaps_ms[index : index + 2, None])).all(axis=0)]

        own = complexes[time_ms + _PAD_MS - _QRS_REACH_MS]
        others = complexes[beats_ms[near, None] + slides + _PAD_MS - _QRS_REACH_MS]
        sizes = np.sqrt(np.einsum("ijk,ijk->ij", others, others) * (own @ own))
        likeness = others @ own / (sizes + 1e-300)
        times_ms = beats_ms[near] + slides[likeness.argmax(axis=1)]
        alike = likeness.max(axis=1) > _ALIKE
        members = spans[times_ms[alike | (near == index)] + _PAD_MS - BEFORE_MS]

        shape = members.mean(axis=0)
        signs = (-1.0) ** np.arange(len(members))
        noise = signs @ (members - shape) / len(members)
        since_ms, until_ms = gaps_ms[near].min(), gaps_ms[near + 1].min()
        recorded = slice(max(BEFORE_MS - time_ms, 0), BEFORE_MS + len(ecg) - time_ms)
        yield Beat(time_ms, shape, noise, since_ms, until_ms, recorded)


@cache
def _gaussian(width_ms: float) -> Floats:
    reach = math.ceil(4 * width_ms)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width_ms) ** 2)
    return np.asarray(kernel / kernel.sum())


def _moving_mean(values: Floats, length: int) -> Floats:
    sums = np.cumsum(np.pad(values, (length // 2 + 1, length // 2), "reflect"))
    return (sums[length:] - sums[:-length]) / length
