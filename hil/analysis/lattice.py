"""The board's sampling instants, on the generator's clock.

Whatever was lost on the way, every sample was taken at origin + index * period. Fitting that
lattice to the anchors separates a clock error (its period) from lost samples (jumps in index).
"""

from dataclasses import dataclass

import numpy as np

from hil.analysis.anchors import Anchors
from hil.arrays import Bools, Floats, Ints

MIN_ANCHORS = 4


@dataclass(frozen=True)
class Lattice:
    origin_s: float
    period_s: float

    def time_s(self, index: Ints) -> Floats:
        return self.origin_s + self.period_s * index

    def index_from(self, time_s: float) -> int:
        """The first sample taken at or after a time."""
        return int(np.ceil((time_s - self.origin_s) / self.period_s))


def fit_lattice(anchors: Anchors, rate_hz: float) -> tuple[Lattice, Ints, Ints] | None:
    """The lattice, and the row and index of each anchor that lies on it."""
    if len(anchors) < MIN_ANCHORS:
        return None
    period_s = _rough_period_s(anchors, rate_hz)
    keep = _agree_with_a_neighbour(anchors.time_s / period_s)
    if keep.sum() < MIN_ANCHORS:
        return None
    rows, time_s, coded = anchors.rows[keep], anchors.time_s[keep], anchors.coded[keep] > 0
    turns = time_s / period_s
    phase = np.convolve(np.exp(2j * np.pi * turns), np.ones(3), mode="same")
    index = np.rint(turns - np.unwrap(np.angle(phase)) / (2 * np.pi)).astype(np.int64)
    # Only the code is free of phase errors that depend on what else is playing.
    spread = coded.sum() >= MIN_ANCHORS and np.ptp(time_s[coded]) > 0.5 * np.ptp(time_s)
    trusted = coded if spread else np.ones(len(rows), dtype=bool)
    fitted = trusted
    for _ in range(3):
        if fitted.sum() < MIN_ANCHORS or not np.ptp(index[fitted]):
            return None
        period_s, origin_s = np.polyfit(index[fitted], time_s[fitted], 1)
        error = np.abs((time_s - origin_s) / period_s - index)
        fitted = trusted & (error <= max(5 * float(np.median(error[trusted])), 0.01))
    on = error < 0.3
    if on.sum() < MIN_ANCHORS:
        return None
    return Lattice(float(origin_s), float(period_s)), rows[on], index[on]


def _rough_period_s(anchors: Anchors, rate_hz: float) -> float:
    rows_apart, apart_s = np.diff(anchors.rows), np.diff(anchors.time_s)
    adjoining = np.abs(rows_apart - anchors.block) <= anchors.block // 2
    period_s = 1 / rate_hz
    if adjoining.sum() >= 3:
        period_s = float(np.median(apart_s[adjoining] / rows_apart[adjoining]))
    samples_apart = np.rint(apart_s / period_s)
    short = (samples_apart > 0) & (samples_apart <= 6 * anchors.block)
    if not short.any():
        return period_s
    period_s = float(np.median(apart_s[short] / samples_apart[short]))
    # In a sum, each anchor's error cancels between its two gaps. That makes the period good enough
    # to count the samples across a flat stretch, where there is no anchor.
    whole = short & (np.abs(apart_s / period_s - samples_apart) < 0.15)
    return float(apart_s[whole].sum() / samples_apart[whole].sum()) if whole.any() else period_s


def _agree_with_a_neighbour(turns: Floats) -> Bools:
    """A block with a slip inside it matches half a sample off, unlike both its neighbours."""
    steps = np.diff(turns)
    whole = np.abs(steps - np.rint(steps)) < 0.15
    return np.asarray(np.append(whole, False) | np.insert(whole, 0, False))
