"""Marks the P, Q, R, S and T waves of one ECG lead, and measures the intervals between them."""

import math
from dataclasses import dataclass, fields

import numpy as np

from hil.analysis.delineation_beats import BEFORE_MS, Beat, averaged_beats, find_beats, on_grid
from hil.analysis.delineation_waves import find_p, find_q_and_s, find_qrs, find_t
from hil.arrays import Floats

_NO_WAVE = (None, None, None)


@dataclass(frozen=True, eq=False)
class Waves:
    """One entry a beat, in seconds from the first sample. NaN means not found."""

    p_onset_s: Floats
    p_peak_s: Floats
    p_end_s: Floats
    qrs_onset_s: Floats
    r_peak_s: Floats  # the largest deflection of the QRS, up or down
    qrs_end_s: Floats
    t_onset_s: Floats
    t_peak_s: Floats
    t_end_s: Floats
    q_peak_s: Floats
    s_peak_s: Floats

    @property
    def rr_s(self) -> Floats:
        """Since the beat before."""
        return np.diff(self.r_peak_s, prepend=np.nan)

    @property
    def pr_s(self) -> Floats:
        return self.qrs_onset_s - self.p_onset_s

    @property
    def qrs_s(self) -> Floats:
        return self.qrs_end_s - self.qrs_onset_s

    @property
    def qt_s(self) -> Floats:
        return self.t_end_s - self.qrs_onset_s

    @property
    def qtc_s(self) -> Floats:
        """By Bazett's formula."""
        return self.qt_s / np.sqrt(self.rr_s)


def delineate(ecg: Floats, rate_hz: float, beats_s: Floats | None = None) -> Waves:
    """The waves of each beat, measured on its average with the like beats around it.

    `ecg` may have any unit, offset and polarity. `beats_s`, ascending and each within 50 ms of a
    QRS, replaces the built-in detector; the result then has one entry for each of them.
    """
    if not np.isfinite(ecg).all():
        raise ValueError("the ECG has missing samples")
    length_ms = round(len(ecg) / rate_hz * 1000)
    usable = length_ms > BEFORE_MS and np.ptp(ecg) > 0
    grid = on_grid(ecg, rate_hz) if usable else np.zeros(BEFORE_MS)
    if beats_s is None:
        beats_ms = find_beats(grid)
    else:
        beats_ms = np.rint(np.nan_to_num(beats_s, nan=-1) * 1000).astype(np.int64)

    marks_ms = np.full((len(beats_ms), len(fields(Waves))), np.nan)
    inside = np.flatnonzero((beats_ms >= 0) & (beats_ms < len(grid)))
    for row, beat in zip(inside, averaged_beats(grid, beats_ms[inside]), strict=True):
        marks_ms[row] = _marks_ms(beat)
    marks_ms[(marks_ms < 0) | (marks_ms >= length_ms)] = np.nan
    waves = Waves(*marks_ms.T / 1000)
    return waves if beats_s is not None else Waves(*marks_ms[~np.isnan(waves.r_peak_s)].T / 1000)


def _marks_ms(beat: Beat) -> Floats | float:
    if (qrs := find_qrs(beat)) is None:
        return math.nan
    t = find_t(beat, qrs)
    usual_qt_ms = 400 * math.sqrt(min(beat.since_ms, 1500) / 1000)
    p = find_p(beat, qrs, t.end - qrs.onset if t else usual_qt_ms)
    marks = [*(p or _NO_WAVE), *qrs, *(t or _NO_WAVE), *find_q_and_s(beat, qrs)]
    return np.array(marks, np.float64) + (beat.time_ms - BEFORE_MS)
