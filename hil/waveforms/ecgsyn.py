"""Synthetic ECG after McSharry, Clifford et al., IEEE Trans Biomed Eng 50(3):289-294, 2003.

In the paper each wave adds `-a x exp(-x^2 / 2b^2)` to the voltage's slope, which integrates to a
Gaussian of height `a b^2`. Summing those needs no solver and puts each R peak where it is asked
for. The paper's slow pull towards a breathing baseline is left out, so the baseline is 0.
"""

from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Floats
from hil.waveforms.pulses import add_shapes


class _Wave(NamedTuple):
    angle_deg: float
    weight: float
    width_rad: float


# P, Q, R, S and T at 60 bpm.
_NORMAL = (
    _Wave(-70, 1.2, 0.25),
    _Wave(-15, -5, 0.1),
    _Wave(0, 30, 0.1),
    _Wave(15, -7.5, 0.1),
    _Wave(100, 0.75, 0.4),
)
# Not from the paper: no P or Q, a QRS twice as wide, and a T wave that opposes it.
_VENTRICULAR = (
    _Wave(-70, 0, 0.25),
    _Wave(-15, 0, 0.1),
    _Wave(0, 6.2, 0.22),
    _Wave(32, -2.5, 0.2),
    _Wave(115, -0.75, 0.4),
)
_REACH = 5.0  # widths, beyond which a Gaussian is under 4 millionths of its height
_CYCLE_S = (0.2, 2.0)
# The paper's rule would go on widening the QRS below 60 bpm, which a heart does not.
_QRS_CYCLE_S = (0.4, 1.0)


def rr_intervals_s(
    count: int, rate_bpm: float, deviation_bpm: float, rng: np.random.Generator
) -> Floats:
    """Intervals that vary with Mayer waves (0.1 Hz) and, at twice the power, breath (0.25 Hz)."""
    mean_s = 60 / rate_bpm
    grid_hz = 4
    # Long enough to resolve peaks 0.01 Hz wide, however few beats are wanted.
    size = grid_hz * max(512, round(count * mean_s))
    hertz = np.fft.rfftfreq(size, 1 / grid_hz)
    power = 0.5 * _gaussian((hertz - 0.1) / 0.01) + _gaussian((hertz - 0.25) / 0.01)
    swing = np.fft.irfft(np.sqrt(power) * np.exp(2j * np.pi * rng.random(len(hertz))), size)
    process_s = mean_s * np.maximum(1 + swing / swing.std() * deviation_bpm / rate_bpm, 0.25)

    intervals_s, now_s = np.empty(count), 0.0
    for beat in range(count):
        intervals_s[beat] = process_s[round(now_s * grid_hz) % size]
        now_s += float(intervals_s[beat])
    return intervals_s


def ecgsyn(
    beats_s: Floats, duration_s: float, rate_hz: float, ventricular: Bools | None = None
) -> Floats:
    """An ECG in mV, resting at 0, with an R peak of 1 at each of the ascending `beats_s`."""
    mv = np.zeros(round(duration_s * rate_hz))
    if len(beats_s) == 0:
        return mv
    wide = np.zeros(len(beats_s), bool) if ventricular is None else ventricular
    angles_deg, weights, widths_rad = np.where(wide[:, None, None], _VENTRICULAR, _NORMAL).T

    # The paper's scaling of angles and widths with the rate, turned into seconds.
    cycles_s = _cycles_s(beats_s)
    offsets_s = angles_deg / 360 * cycles_s ** np.array([[0.75], [0.5], [0.5], [0.5], [0.75]])
    widths_s = widths_rad / (2 * np.pi) * np.sqrt(cycles_s)
    heights = weights * widths_rad**2

    # Its neighbours lean on the R wave: find the top of their sum, and move that onto the beat.
    for _ in range(3):
        x = offsets_s / widths_s
        parts = heights * _gaussian(x) / widths_s
        offsets_s -= (parts * x).sum(0) / (parts * (1 - x**2) / widths_s).sum(0)
    heights /= (heights * _gaussian(offsets_s / widths_s)).sum(0)

    for offset_s, width_s, height in zip(offsets_s, widths_s, heights, strict=True):
        add_shapes(
            mv,
            rate_hz,
            starts_s=beats_s + offset_s - _REACH * width_s,
            widths_s=2 * _REACH * width_s,
            heights=height,
            shape=lambda part: _gaussian((2 * part - 1) * _REACH),
        )
    return mv


def _gaussian(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x)


def _cycles_s(beats_s: Floats) -> Floats:
    """The cycle length that shapes each wave (rows) of each beat (columns).

    The local rhythm sets it, so one pause or early beat stretches nothing; but P and T give way
    to a close neighbour.
    """
    intervals_s = np.diff(beats_s) if len(beats_s) > 1 else np.ones(1)
    # An even window takes both of bigeminy's intervals alike.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(intervals_s, 4, "reflect"), 8)
    local_s = np.median(around, axis=1)[: len(beats_s)]
    gaps_s = np.diff(beats_s, prepend=-np.inf, append=np.inf)
    before_s, after_s = np.clip(np.minimum(local_s, [gaps_s[:-1], gaps_s[1:]]), *_CYCLE_S)
    qrs_s = np.clip(local_s, *_QRS_CYCLE_S)
    return np.array([before_s, qrs_s, qrs_s, qrs_s, after_s])
