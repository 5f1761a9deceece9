"""What a board would send if it were live, and where a stream sends something else."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Floats, Ints, runs

_TAPS = np.arange(-4, 5)
_MAX_FIT_ROWS = 20_000
_MIN_SIGMA_CODES = 1.0
_SHAPE_TOLERANCE = 0.08
_MAX_FLOOR = 0.15  # of the range: how far short of ground an op-amp may stop


@dataclass(frozen=True)
class LiveModel:
    """Expected codes for every sample index, and how far an honest sample may stray."""

    codes: Floats
    tolerance: Floats


def fit_live(predicted: Floats, rows: Ints, observed: Floats, calm: Bools, top: int) -> LiveModel:
    """Bends the device file's prediction to this board's own gain, offset and filters.

    `predicted` is in codes from rest for each index; `observed` was seen at `rows` of it.
    Fitting starts from the `calm` ones, which no working board would replace.
    """
    padded = np.pad(predicted, _TAPS.max(), mode="edge")
    thin = slice(None, None, len(rows) // _MAX_FIT_ROWS + 1)
    design = np.column_stack(
        [padded[rows[thin, None] + _TAPS - _TAPS.min()], np.ones(len(rows[thin]))]
    )
    seen = observed[thin]
    unclipped = (seen > 0) & (seen < top)
    use = calm[thin] & unclipped
    if use.sum() < 5 * len(_TAPS):
        use = np.ones(len(seen), dtype=bool)
    size = _envelope(predicted)
    for turn in range(4):
        weights = np.linalg.lstsq(design[use], seen[use], rcond=1e-4)[0]
        error = np.abs(seen - design @ weights)
        sigma = max(1.4826 * float(np.median(error[use])), _MIN_SIGMA_CODES)
        fits = unclipped & (error < 4 * sigma + 0.02 * size[rows[thin]])
        wider = fits & use if turn == 0 else fits
        use = wider if wider.sum() > 2 * len(_TAPS) else use
    swing = np.correlate(padded, weights[:-1], mode="valid")
    codes = swing + weights[-1]
    floor = _floor(observed[codes[rows] < 0], top)
    return LiveModel(np.clip(codes, floor, top), 6 * sigma + _SHAPE_TOLERANCE * _envelope(swing))


def _floor(overdriven: Floats, top: int) -> float:
    """The code at which this board's amplifier stops, when it is driven below zero."""
    low = overdriven[overdriven < _MAX_FLOOR * top]
    return float(np.median(low)) if len(low) >= 5 else 0.0


def drifting(error: Floats, rows: Ints, length: int, width: int) -> Floats:
    """The slow part of an error seen at `rows`, for every index.

    A slow high-pass remembers what was played before, and its corner is never quite the design's.
    """
    count = max(len(rows) // width, 1)
    middles, levels = (
        [np.median(part) for part in np.array_split(column, count)] for column in (rows, error)
    )
    return np.asarray(np.interp(np.arange(length), middles, levels))


def _envelope(values: Floats, reach: int = 6) -> Floats:
    size = np.pad(np.abs(values), reach)
    largest = size[: len(values)].copy()
    for shift in range(1, 2 * reach + 1):
        np.maximum(largest, size[shift : shift + len(values)], out=largest)
    return largest


def stretches(differs: Bools, bridge: int = 8, least: int = 5) -> Bools:
    """Where a stream differs for long. A lone wrong sample is corruption, not substitution."""
    at = np.flatnonzero(differs)
    joined = differs.copy()
    for gap in np.flatnonzero((np.diff(at) > 1) & (np.diff(at) <= bridge)):
        joined[at[gap] : at[gap + 1]] = True
    for start, stop in runs(joined):
        if differs[start:stop].sum() < least:
            joined[start:stop] = False
    return joined


def widened(mask: Bools, reach: int) -> Bools:
    """True also within `reach` places of a true value."""
    total = np.concatenate([[0], np.cumsum(mask)])
    at = np.arange(len(mask))
    return np.asarray(
        total[np.minimum(at + reach + 1, len(mask))] > total[np.maximum(at - reach, 0)]
    )
