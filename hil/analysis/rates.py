"""Heart rate as a meter would show it from a board's marks."""

import math
from typing import NamedTuple

import numpy as np

from hil.analysis.beats import WINDOW_S, Counts, Score
from hil.arrays import Floats

_METER_INTERVALS = 4


class Allowance(NamedTuple):
    """The larger of the two applies."""

    pct: float
    bpm: float


CHEST_STRAP = Allowance(1, 1)  # the Polar RS800 of the thesis's trials
MONITOR = Allowance(10, 5)


class Reading(NamedTuple):
    true_bpm: float
    shown_bpm: float

    def error_pct_of(self, allowance: Allowance) -> float:
        allowed_bpm = max(allowance.bpm, allowance.pct / 100 * self.true_bpm)
        return 100 * (self.shown_bpm - self.true_bpm) / allowed_bpm

    def __str__(self) -> str:
        return f"{self.shown_bpm:.1f} bpm for {self.true_bpm:.1f}"


def reading(beats_s: Floats, marks_s: Floats) -> Reading:
    """Over these beats. Missed and false beats count, and a silent detector shows 0."""
    slack_s = min(WINDOW_S, float(np.diff(beats_s).min()) / 2)
    shown = marks_s[(marks_s >= beats_s[0] - slack_s) & (marks_s <= beats_s[-1] + WINDOW_S)]
    return Reading(mean_bpm(beats_s), mean_bpm(shown))


def readings(beats_s: Floats, marks_s: Floats, intervals: int = 10) -> list[Reading]:
    """Short ones, so that a miss here and a false beat there cannot cancel."""
    starts = range(max(len(beats_s) - intervals, 1))
    return [reading(beats_s[at : at + intervals + 1], marks_s) for at in starts]


def worst(among: list[Reading], allowance: Allowance) -> Reading:
    return max(among, key=lambda each: abs(each.error_pct_of(allowance)))


def mean_bpm(times_s: Floats) -> float:
    return 60 * (len(times_s) - 1) / float(np.ptp(times_s)) if len(times_s) > 1 else 0.0


def response_s(marks_s: Floats, start_s: float, stop_s: float, true_bpm: float) -> float:
    """From a step in rate until a meter of four intervals stays within a monitor's allowance."""
    settled_s = math.nan
    for at in np.flatnonzero((marks_s > start_s) & (marks_s <= stop_s)).tolist():
        shown = Reading(true_bpm, mean_bpm(marks_s[max(at - _METER_INTERVALS, 0) : at + 1]))
        if abs(shown.error_pct_of(MONITOR)) > 100:
            settled_s = math.nan
        elif math.isnan(settled_s):
            settled_s = float(marks_s[at])
    return (stop_s if math.isnan(settled_s) else settled_s) - start_s


def between(times_s: Floats, start_s: float, stop_s: float) -> Floats:
    return times_s[(times_s >= start_s) & (times_s < stop_s)]


def counts_between(score: Score, start_s: float, stop_s: float) -> Counts:
    lists = (score.matched_s, score.missed_s, score.false_s)
    return Counts(*(len(between(times_s, start_s, stop_s)) for times_s in lists))
