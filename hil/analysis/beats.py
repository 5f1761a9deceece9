"""Scores a detector's marks against reference beats, modelled on ANSI/AAMI EC57."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.analysis.binomial import lower_bound
from hil.analysis.pairing import pair, pair_from
from hil.arrays import Bools, Floats, Ints

WINDOW_S = 0.15
# Seconds are scored as whole ticks, so that rounding cannot decide a tie. The usual sample rates
# (128, 200, 250, 256, 360, 500, 720, 1000 Hz) all divide this one.
_TICKS_HZ = 7_200_000


@dataclass(frozen=True, eq=False)
class Counts:
    """Beats found, missed and invented. A ratio with nothing to divide by is NaN."""

    tp: int
    fn: int
    fp: int

    @property
    def beats(self) -> int:
        return self.tp + self.fn

    @property
    def sensitivity_pct(self) -> float:
        return 100 * self.tp / self.beats if self.beats else math.nan

    @property
    def predictivity_pct(self) -> float:
        return 100 * self.tp / (self.tp + self.fp) if self.tp + self.fp else math.nan

    @property
    def sensitivity_bound_pct(self) -> float:
        """The least sensitivity that these counts show at 95 % confidence."""
        return 100 * lower_bound(self.tp, self.beats)

    @property
    def predictivity_bound_pct(self) -> float:
        return 100 * lower_bound(self.tp, self.tp + self.fp)


@dataclass(frozen=True, eq=False)
class Score(Counts):
    """The counts, and the beats behind them. Errors are the detector's minus the reference's."""

    matched_s: Floats  # reference times of the pairs
    delays_s: Floats  # one for each pair
    missed_s: Floats
    false_s: Floats
    rr_errors_s: Floats  # of each interval whose two beats were both matched

    @property
    def reference_bpm(self) -> float:
        return _mean_bpm(np.r_[self.matched_s, self.missed_s])

    @property
    def heart_rate_error_bpm(self) -> float:
        """Missed and false beats count, as on a display; a silent detector shows 0 bpm."""
        shown_bpm = _mean_bpm(np.r_[self.matched_s + self.delays_s, self.false_s])
        return (0.0 if math.isnan(shown_bpm) else shown_bpm) - self.reference_bpm


class Average(NamedTuple):
    sensitivity_pct: float
    predictivity_pct: float


def gross(scores: Iterable[Counts]) -> Counts:
    """All the records as one: every beat weighs the same."""
    rows = [(score.tp, score.fn, score.fp) for score in scores]
    return Counts(*map(sum, zip((0, 0, 0), *rows, strict=True)))


def average(scores: Sequence[Counts]) -> Average:
    """The mean of the records' ratios, where defined: every record weighs the same."""
    return Average(
        _mean_of_defined(score.sensitivity_pct for score in scores),
        _mean_of_defined(score.predictivity_pct for score in scores),
    )


def match_beats(
    reference_s: Floats,
    detections_s: Floats,
    window_s: float = WINDOW_S,
    *,
    start_s: float | None = None,
    vf_spans_s: Sequence[tuple[float, float]] = (),
    flutter_s: Floats | Sequence[float] = (),
) -> Score:
    """Pairs detections with beats up to `window_s` away. No delay is removed first.

    Time before `start_s` is the detector's learning period. Within `vf_spans_s` (ends included)
    nothing counts. A flutter wave, in `flutter_s`, cannot be missed, and its detection is false.
    """
    return _score(
        _ticks(reference_s),
        _ticks(detections_s),
        _TICKS_HZ,
        round(window_s * _TICKS_HZ),
        round(start_s * _TICKS_HZ) if start_s else None,
        _ticks(vf_spans_s),
        _ticks(flutter_s),
    )


def match_samples(
    reference: Ints,
    detections: Ints,
    rate_hz: float,
    *,
    start_s: float = 0.0,
    vf_spans: Ints | Sequence[tuple[int, int]] = (),
    flutter: Ints | Sequence[int] = (),
) -> Score:
    """`match_beats` on sample numbers, with the conventions of WFDB's `bxb`.

    The window is rounded to whole samples, and a detection at sample 0 is ignored.
    """
    start = math.floor(start_s * rate_hz + 0.5)
    return _score(
        reference,
        detections if start else detections[detections > 0],
        rate_hz,
        math.floor(WINDOW_S * rate_hz + 0.5),
        start or None,
        np.asarray(vf_spans, np.int64),
        np.asarray(flutter, np.int64),
    )


def _score(
    reference: Ints,
    detections: Ints,
    rate_hz: float,
    window: int,
    start: int | None,
    vf_spans: Ints,
    flutter: Ints,
) -> Score:
    labels = np.sort(np.r_[reference, flutter])
    labels, marks = labels[~_within(labels, vf_spans)], np.sort(detections)
    if start is None:
        hit, hit_by = pair(labels, marks, window)
    else:
        labels, marks, hit, hit_by = pair_from(labels, marks, window, start)

    is_beat = ~np.isin(labels, flutter)
    missed, false = is_beat.copy(), ~_within(marks, vf_spans)
    hit, hit_by = hit[is_beat[hit]], hit_by[is_beat[hit]]
    missed[hit] = false[hit_by] = False
    delays_s = (marks[hit_by] - labels[hit]) / rate_hz
    episodes_before = np.searchsorted(np.sort(vf_spans.ravel()), labels[hit])
    neighbours = (np.diff(hit) == 1) & (np.diff(episodes_before) == 0)
    return Score(
        tp=len(hit),
        fn=int(missed.sum()),
        fp=int(false.sum()),
        matched_s=labels[hit] / rate_hz,
        delays_s=delays_s,
        missed_s=labels[missed] / rate_hz,
        false_s=marks[false] / rate_hz,
        rr_errors_s=np.diff(delays_s)[neighbours],
    )


def _ticks(seconds: object) -> Ints:
    times_s = np.asarray(seconds, np.float64)
    if not np.isfinite(times_s).all():
        raise ValueError("beat times must be finite")
    return np.rint(times_s * _TICKS_HZ).astype(np.int64)


def _within(times: Ints, spans: Ints) -> Bools:
    starts, ends = np.sort(spans.reshape(-1, 2), axis=0).T
    return np.searchsorted(starts, times, "right") > np.searchsorted(ends, times, "left")


def _mean_bpm(times_s: Floats) -> float:
    span_s = float(np.ptp(times_s)) if len(times_s) else 0.0
    return 60 * (len(times_s) - 1) / span_s if span_s else math.nan


def _mean_of_defined(values: Iterable[float]) -> float:
    defined = [value for value in values if not math.isnan(value)]
    return sum(defined) / len(defined) if defined else math.nan
