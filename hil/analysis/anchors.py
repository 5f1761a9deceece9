"""Finds when blocks of samples were taken, by recognising the stimulus in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.arrays import Floats, Ints

_NEAR_MATCH = 0.95  # correlation, within 1.5 samples of where the last block leads
_FAR_MATCH = 0.97  # after a gap, where chance has many more places to try
_HALF_MATCH = 0.8
_MIN_RMS_CODES = 3.0
# A slow wave cannot fix a sample, and a small error in the filters would shift it by a whole one.
_MIN_FEATURE_HZ = 7.0
_MAX_DOUBT_SAMPLES = 0.04  # what noise may leave of a feature's place; one deviation
# Where to look when the last block's lead no longer holds. The first is shorter than a heartbeat,
# so that one beat is not the rival of the next.
_SEARCHES_S = ((-0.03, 0.3), (-0.5, 1.0))


@dataclass(frozen=True)
class Anchors:
    rows: Ints  # of one sample in each recognised block
    time_s: Floats  # when that sample was taken, on the generator's clock
    coded: Floats  # 1 where the block lies in the run's code, else 0
    block: int

    def __len__(self) -> int:
        return len(self.rows)


def find_anchors(
    codes: Floats,
    heard_s: Floats,
    model: Floats,
    model_rate_hz: float,
    rate_hz: float,
    block: int,
    coded_s: Sequence[tuple[float, float]],
) -> Anchors:
    """Blocks within `coded_s` hold the run's code. Of the others, only sharp features count.

    `heard_s` is each sample's arrival. It only suggests where to look after a long gap.
    """
    steps = max(2, round(model_rate_hz / rate_hz))
    step_s = 1 / rate_hz / steps
    fine = np.interp(
        np.arange(0, len(model) / model_rate_hz, step_s),
        np.arange(len(model)) / model_rate_hz,
        model,
    )
    matcher = _Matcher(fine, block, steps)
    found: list[tuple[int, float, float]] = []
    lead: float | None = None  # the model's position less the row's, in steps
    for row in range(0, len(codes) - block + 1, block):
        seen = codes[row : row + block]
        shape = matcher.shape(seen)
        if shape is None:
            continue
        expected = row * steps + (lead or 0.0)
        heard = heard_s[row] / step_s
        at = None if lead is None else matcher.near(shape, expected)
        for low_s, high_s in _SEARCHES_S:
            if at is None:
                at = matcher.far(shape, expected + low_s / step_s, expected + high_s / step_s)
        if at is None and (lead is None or not 0 < heard - expected < 1 / step_s):
            at = matcher.far(shape, heard - 3 / step_s, heard + 0.2 / step_s)
        if at is None:
            continue
        start_s, stop_s = at * step_s, (at + block * steps) * step_s
        coded = any(a <= start_s and stop_s <= b for a, b in coded_s)
        fixed = matcher.middle(seen, at) if coded else matcher.feature(shape, at, rate_hz)
        if fixed is not None:
            lead = at - row * steps
            found.append((row + fixed, start_s + fixed / rate_hz, coded))
    rows, time_s, coded_flags = np.array(found, dtype=np.float64).reshape(-1, 3).T
    return Anchors(rows.astype(np.int64), time_s, coded_flags, block)


class _Matcher:
    """Correlates a block with the model at every fraction of a sample, blind to level and slope."""

    def __init__(self, fine: Floats, block: int, steps: int) -> None:
        self._steps = steps
        self._windows = sliding_window_view(fine, (block - 1) * steps + 1)[:, ::steps]
        self._trend = np.linalg.qr(np.vander(np.arange(block, dtype=np.float64), 2))[0]
        self._floor = _MIN_RMS_CODES * np.sqrt(block)

    def shape(self, codes: Floats) -> Floats | None:
        flat: Floats = codes - self._trend @ (codes @ self._trend)
        size = float(np.linalg.norm(flat))
        return flat / size if size > self._floor else None

    def near(self, shape: Floats, at: float) -> float | None:
        first, scores = self._scores(shape, at - 1.5 * self._steps, at + 1.5 * self._steps)
        return _peak(first, scores, _NEAR_MATCH)

    def far(self, shape: Floats, low: float, high: float) -> float | None:
        first, scores = self._scores(shape, low, high)
        at = _peak(first, scores, _FAR_MATCH)
        if at is None:
            return None
        # A tone matches itself every period; only a match with no rival says anything.
        rivals = scores[np.abs(np.arange(len(scores)) + first - at) > 3 * self._steps]
        unrivalled = not len(rivals) or 1 - rivals.max() > max(4 * (1 - scores.max()), 0.02)
        return at if unrivalled else None

    def middle(self, codes: Floats, at: float) -> int | None:
        """The middle sample, if both halves match: one steep edge can carry a block past a gap."""
        half = len(codes) // 2
        seen, due = (
            np.diff(values[: 2 * half].reshape(2, half), axis=1)
            for values in (codes, self._windows[round(at)])
        )
        seen, due = (steps - steps.mean(axis=1, keepdims=True) for steps in (seen, due))
        sizes = np.linalg.norm(seen, axis=1) * np.linalg.norm(due, axis=1)
        return half if np.all((seen * due).sum(axis=1) > _HALF_MATCH * sizes + half) else None

    def feature(self, shape: Floats, at: float, rate_hz: float) -> int | None:
        """The sample at the heart of the block's steep part, if that is enough to fix it."""
        first = int(at)
        before, after = self._windows[first : first + 2]
        due = self.shape(before + (at - first) * (after - before))
        if due is None:
            return None
        steepness = np.cumsum(np.diff(due) ** 2)
        radians_a_sample = np.sqrt(steepness[-1])
        misfit = np.linalg.norm(shape - due) / np.sqrt(len(due))
        row = int(np.searchsorted(steepness, steepness[-1] / 2))
        sharp = radians_a_sample * rate_hz / (2 * np.pi) >= _MIN_FEATURE_HZ
        whole = len(due) // 8 <= row < len(due) - len(due) // 8
        return row if sharp and whole and misfit <= _MAX_DOUBT_SAMPLES * radians_a_sample else None

    def _scores(self, shape: Floats, low: float, high: float) -> tuple[int, Floats]:
        first = max(round(low), 0)
        windows = np.ascontiguousarray(self._windows[first : max(round(high) + 1, first)])
        trend = windows @ self._trend
        energy = np.einsum("ij,ij->i", windows, windows) - np.einsum("ij,ij->i", trend, trend)
        return first, windows @ shape / np.sqrt(np.maximum(energy, self._floor**2 / 4))


def _peak(first: int, scores: Floats, least: float) -> float | None:
    if len(scores) < 3:
        return None
    best = int(scores.argmax())
    if scores[best] < least or best in (0, len(scores) - 1):
        return None
    before, top, after = scores[best - 1 : best + 2]
    return float(first + best + 0.5 * (before - after) / (before - 2 * top + after))
