"""The true bit time of a UART line, its polarity and its likely format, from its edges."""

from dataclasses import dataclass

import numpy as np

from hil.analysis.uart import Format, Frames, Line, decode, lead_in_errors, remove_glitches
from hil.arrays import Bools, Floats, Ints

MIN_BIT_TICKS = 2.0
_EXCERPT_EDGES = 3000
_ROUNDING_TICKS = 12**-0.5  # the deviation of an edge that is rounded to a sample
_ANALYSER_CLOCK_PCT = 0.01  # a common crystal's tolerance
_AS_GOOD = 0.04  # misfits this close do not tell two rates apart


@dataclass(frozen=True)
class BitTime:
    ticks: float
    uncertainty_pct: float  # three standard errors, plus the analyser's own clock
    off_grid: float  # the share of edges that are on no boundary between bits
    misfit: float  # 0 if every edge and every frame is explained; about 0.5 for noise


def measure_bit(line: Line, form: Format, expected_ticks: float | None = None) -> BitTime | None:
    """None if the edges fit no rate. `expected_ticks` only settles doubt; it may be far out."""
    if line.edges.size < 2:
        return None
    part = excerpt(line)
    fit = _settle(part, form, expected_ticks) if expected_ticks else None
    if fit is None or fit.misfit > _AS_GOOD:
        fits = [found for guess in _guesses(part) if (found := _settle(part, form, guess))]
        good_enough = min((found.misfit for found in fits), default=np.inf) + _AS_GOOD
        if fits and (fit is None or fit.misfit > 2 * good_enough):
            # Whatever fits a rate fits its multiples too, so the slowest is taken.
            fit = max((f for f in fits if f.misfit <= good_enough), key=lambda f: f.ticks)
    if fit and part is not line:
        return _fit(line, form, fit.ticks)
    return fit


def excerpt(line: Line) -> Line:
    """Enough of a long line to try guesses on: from its middle, after the longest pause there."""
    if line.edges.size <= 2 * _EXCERPT_EDGES:
        return line
    middle = line.edges.size // 2
    before = middle - _EXCERPT_EDGES
    pause = before + int(np.argmax(np.diff(line.edges[before:middle])))
    edges = line.edges[pause : pause + _EXCERPT_EDGES] - line.edges[pause]
    return Line(edges[1:-1], line.starts_high == (pause % 2 == 1), int(edges[-1]))


def _guesses(line: Line) -> list[float]:
    """The common short pulses, each taken as one, two or three bits."""
    widths = np.diff(line.edges)
    guesses: list[float] = []
    for width in np.quantile(widths, [0.02, 0.1, 0.25, 0.5], method="lower"):
        typical = float(widths[np.abs(widths - width) <= max(0.3 * width, 1)].mean())
        for guess in (typical, typical / 2, typical / 3):
            if all(abs(guess / other - 1) > 0.03 for other in guesses):
                guesses.append(guess)
    return guesses


def _settle(line: Line, form: Format, bit_ticks: float) -> BitTime | None:
    """Pulls a guess in on short pulses, which need no framing, then fits whole frames twice."""
    widths = np.diff(line.edges)
    bits = np.rint(widths / bit_ticks)
    short = (bits >= 1) & (bits <= 3)
    if short.sum() >= 20:
        bit_ticks = float(widths[short].sum() / bits[short].sum())
    fit = _fit(line, form, bit_ticks)
    return fit and _fit(line, form, fit.ticks)


def _fit(line: Line, form: Format, bit_ticks: float) -> BitTime | None:
    """Least squares of each edge's time in its frame against the number of its bit."""
    if bit_ticks < MIN_BIT_TICKS:
        return None
    clean, glitches = remove_glitches(line, bit_ticks)
    frames = decode(clean, bit_ticks, form)
    if not frames.starts.size:
        return None
    edges = clean.edges[np.searchsorted(clean.edges, frames.starts[0]) :]
    frame = np.searchsorted(frames.starts, edges, "right") - 1
    after = (edges - frames.starts[frame]).astype(np.float64)
    bits = np.rint(after / bit_ticks)
    slack = max(0.3 * bit_ticks, 1.0)
    on_grid = (bits <= form.stop_index) & (np.abs(after - bits * bit_ticks) <= slack)
    # A frame with an error may have begun on a data bit and run on over a pause.
    sound = on_grid & ~frames.bad_stop[frame]
    used = sound if (bits[sound] > 0).any() else on_grid

    # Like edges are compared with like, since a slow driver delays rises more than falls.
    by_direction = 2 * frame + (np.arange(edges.size) & 1)
    slope = _slope(after, bits, by_direction, used) or _slope(after, bits, frame, used)
    if slope is None or slope[0] < MIN_BIT_TICKS:
        return None
    ticks, error_ticks = slope
    removed = max(glitches.size, (line.edges.size - clean.edges.size) / 2) / line.edges.size
    inside = (after > 0) & (bits <= form.stop_index)
    off_grid = float(1 - on_grid[inside].mean()) + removed
    error_share = frames.frame_errors.size / frames.starts.size
    # Timing weighs most, since a wrong format or noise spoils frames at the true rate too.
    misfit = off_grid - removed / 2 + error_share / 6
    # In the wrong format a multiple of the rate can frame better, but it has no one-bit pulses.
    if error_share and np.mean(np.diff(clean.edges) < 1.5 * ticks) < 0.02:
        misfit += 0.5
    return BitTime(ticks, 300 * error_ticks / ticks + _ANALYSER_CLOCK_PCT, off_grid, misfit)


def _slope(y: Floats, x: Floats, groups: Ints, used: Bools) -> tuple[float, float] | None:
    """One slope through groups that each have their own intercept, and its standard error."""
    y, x, groups = y[used], x[used], groups[used]
    sizes = np.bincount(groups)
    x = x - np.bincount(groups, x)[groups] / sizes[groups]
    y = y - np.bincount(groups, y)[groups] / sizes[groups]
    if (spread := float(np.sum(x * x))) == 0:
        return None
    slope = float(np.sum(x * y)) / spread
    freedom = max(x.size - int(np.count_nonzero(sizes)) - 1, 1)
    deviation = (float(np.sum((y - slope * x) ** 2)) / freedom) ** 0.5
    return slope, max(deviation, _ROUNDING_TICKS) / spread**0.5


def _error_share(line: Line, bit_ticks: float, form: Format, frames: Frames) -> float:
    errors = frames.errors.size - lead_in_errors(line, bit_ticks, form, frames)
    return errors / frames.starts.size if frames.starts.size else np.inf


def looks_inverted(line: Line, form: Format, expected_ticks: float | None = None) -> bool:
    """True if the line rests low, and reads better upside down.

    Errors alone cannot tell: unbroken ASCII frames cleanly either way up.
    """
    shares = []
    for view in (excerpt(line), excerpt(line).inverted()):
        fit = measure_bit(view, form, expected_ticks)
        bit_ticks = fit.ticks if fit else None
        shares.append(
            _error_share(view, fit.ticks, form, decode(view, fit.ticks, form)) if fit else np.inf
        )
        if shares == [0] and line.edges.size <= 2 * _EXCERPT_EDGES:
            return False
    if bit_ticks is None:
        return False
    upright, inverted = shares
    rests_low, rests_high = (
        int((line.pulses(high) > (form.frame_bits + 1) * bit_ticks).sum()) for high in (False, True)
    )
    if rests_low == rests_high == 0:
        return inverted == 0 and upright > 0.1
    better = inverted < upright or (inverted == upright == 0 and rests_low > 1)
    return rests_low > 2 * rests_high and better


def clean_formats(line: Line, bit_ticks: float) -> list[Format]:
    """The formats in which the line has no errors, the common ones and those with parity first."""
    part = excerpt(line)
    forms = [
        Format(bits, parity)
        for widths in ((8, 7), (9, 6, 5))
        for parity in "EON"
        for bits in widths
    ]
    return [
        form
        for form in forms
        if _error_share(part, bit_ticks, form, decode(part, bit_ticks, form)) == 0
    ]
