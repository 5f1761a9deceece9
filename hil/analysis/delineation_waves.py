"""The waves of one averaged beat, from the peaks of its slope at a fine and a coarse scale.

Modelled on Martinez et al., IEEE Trans Biomed Eng 51(4):570-581, 2004, with a Gaussian for their
spline, and made the same for either sign. Positions are milliseconds into `Beat.shape`.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.analysis.delineation_beats import BEFORE_MS, Beat, slope, smooth
from hil.arrays import Floats, Ints

_QRS_SCALE_MS, _P_SCALE_MS, _T_SCALE_MS = 4.2, 12.0, 18.4
# A slope belongs to the QRS if it is this part of the steepest, before it and after it.
_QRS_SLOPES = (0.06, 0.09)
# A wave begins and ends where its outermost slope has fallen to this part of its peak.
_QRS_EDGES, _P_EDGES, _T_EDGES = (0.06, 0.125), (0.5, 0.5), (0.25, 0.4)
_QRS_REACH_MS, _WIDEST_QRS_MS = 150, 280
# At fast rates P and T touch the QRS. So a weak slope must also be brief, and near the last.
_QRS_STRONG, _QRS_SHARP_MS, _QRS_STEP_MS = 0.35, 32, 55
_QRS_LULL_MS = 20  # flat for longer than this is a segment, not the top of a wave
_LONGEST_PR_MS = 340
_USUAL_T_PEAK_MS, _T_PEAK_SPREAD_MS = 320, 100  # after the QRS onset, at 60 bpm
# Smaller than this part of the QRS, or than this many times the noise, is not a wave.
_SMALLEST_WAVE, _ABOVE_NOISE = 0.015, 4.0


class Wave(NamedTuple):
    onset: int
    peak: int
    end: int


def find_qrs(beat: Beat) -> Wave | None:
    """Its peak is the largest deflection, of either sign."""
    steepness = np.abs(slope(beat.shape, _QRS_SCALE_MS))
    tops = _tops(steepness)
    central = tops[np.abs(tops - BEFORE_MS) <= 70]
    if len(central) == 0:
        return None
    main = int(central[steepness[central].argmax()])
    noise = float(np.median(np.abs(slope(beat.noise, _QRS_SCALE_MS)))) / 0.6745
    if steepness[main] <= 6 * noise or not _stands_out(beat, main):
        return None

    edges = []
    for step, part, edge in zip((-1, 1), _QRS_SLOPES, _QRS_EDGES, strict=True):
        floor, last = max(part * steepness[main], 3 * noise), main
        for top in tops[(tops - main) * step > 0][::step].tolist():
            lull_ms = (steepness[last:top:step] < floor / 2).sum()
            if abs(top - main) > _QRS_REACH_MS or lull_ms > _QRS_LULL_MS:
                break
            width_ms = _edge(steepness, top, 1, 0.5) - _edge(steepness, top, -1, 0.5)
            sharp = width_ms < _QRS_SHARP_MS and abs(top - last) < _QRS_STEP_MS
            if steepness[top] > (floor if sharp else max(floor, _QRS_STRONG * steepness[main])):
                last = top
        edges.append(_edge(steepness, last, step, edge))
    onset, end = edges
    if not 0 < end - onset <= _WIDEST_QRS_MS:
        return None
    fine = smooth(beat.shape, 2)
    return Wave(onset, onset + int(np.abs(fine[onset:end] - fine[onset]).argmax()), end)


def _stands_out(beat: Beat, at: int) -> bool:
    """Whether the slope here dwarfs the calm around it, as it never does in noise or a tone."""
    for scale_ms in (_QRS_SCALE_MS, _P_SCALE_MS):  # a wide complex shows best at the second
        steepness = np.abs(slope(beat.shape, scale_ms))
        if steepness[at - 20 : at + 20].max() > 16 * np.percentile(steepness[beat.recorded], 25):
            return True
    return False


def find_q_and_s(beat: Beat, qrs: Wave) -> tuple[int | None, int | None]:
    """The deepest deflections against the main one, before it and after it."""
    fine = smooth(beat.shape, 2)
    upright = (fine - fine[qrs.onset]) * np.sign(fine[qrs.peak] - fine[qrs.onset])
    dips = _tops(-upright)
    dips = dips[upright[dips] < -_SMALLEST_WAVE * upright[qrs.peak]]
    sides = (dips[(low < dips) & (dips < high)] for low, high in (qrs[:2], qrs[1:]))
    q, s = (int(side[upright[side].argmin()]) if len(side) else None for side in sides)
    return q, s


def find_t(beat: Beat, qrs: Wave) -> Wave | None:
    cycle_ms = min(max(beat.since_ms, beat.until_ms), 1500)
    # The window allows a QTc of about 650 ms, and stops short of the next beat.
    stop = min(qrs.onset + 650 * math.sqrt(cycle_ms / 1000), qrs.onset + 0.75 * beat.until_ms)
    # Of rival turns, prefer one where T peaks usually are: an ST sag is earlier, a U wave later.
    corrected_ms = (np.arange(qrs.end, int(stop)) - qrs.onset) / math.sqrt(cycle_ms / 1000)
    odds = np.exp(-0.5 * ((corrected_ms - _USUAL_T_PEAK_MS) / _T_PEAK_SPREAD_MS) ** 2)
    return _slow_wave(beat, qrs, qrs.end, int(stop), 50, _T_SCALE_MS, _T_EDGES, odds)


def find_p(beat: Beat, qrs: Wave, qt_ms: float) -> Wave | None:
    """Searched for after the last beat's T wave, which is taken to last as long as this one's."""
    start = max(qrs.onset - min(_LONGEST_PR_MS, beat.since_ms - qt_ms), 0)
    return _slow_wave(beat, qrs, int(start), qrs.onset, 25, _P_SCALE_MS, _P_EDGES)


def _slow_wave(
    beat: Beat,
    qrs: Wave,
    start: int,
    stop: int,
    margin_ms: int,
    scale_ms: float,
    edges: tuple[float, float],
    odds: Floats | None = None,
) -> Wave | None:
    """The turn of the signal that has the largest flanks, and any second phase beside it."""
    if stop - start <= 2 * margin_ms:
        return None
    # Held level outside the window, so that the QRS cannot bleed into it.
    level = smooth(smooth(beat.shape, _QRS_SCALE_MS)[start:stop], scale_ms)
    steepness = np.abs(np.gradient(level))
    turns = np.r_[0, np.union1d(_tops(level), _tops(-level)), len(level) - 1]
    flanks = np.abs(np.diff(level[turns]))
    inner = (turns[1:-1] >= margin_ms) & (turns[1:-1] < len(level) - margin_ms)
    sizes = np.sqrt(flanks[:-1] * flanks[1:]) * inner
    if not sizes.any():
        return None
    best = int((sizes if odds is None else sizes * odds[turns[1:-1]]).argmax())

    noise = smooth(beat.noise[start:stop], scale_ms)
    noise -= np.linspace(noise[0], noise[-1], len(noise))
    height = np.ptp(beat.shape[qrs.onset : qrs.end])
    if sizes[best] < max(_SMALLEST_WAVE * height, _ABOVE_NOISE * noise.std()):
        return None

    def steepest(flank: int) -> int:
        return int(turns[flank] + steepness[turns[flank] : turns[flank + 1]].argmax())

    bounds = []
    for flank, step, edge in ((best, -1, edges[0]), (best + 1, 1, edges[1])):
        top, beyond = steepest(flank), flank + step
        if 0 <= beyond < len(flanks) and flanks[beyond] > 0.4 * flanks[flank]:
            further = steepest(beyond)
            if abs(further - top) < 5 * scale_ms and steepness[further] > 0.4 * steepness[top]:
                top = further
        bounds.append(start + _edge(steepness, top, step, edge))
    return Wave(bounds[0], start + int(turns[best + 1]), bounds[1])


def _tops(values: Floats) -> Ints:
    return np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1


def _edge(steepness: Floats, top: int, step: int, part: float) -> int:
    """Walking away from `top`, where the slope has fallen to `part` of it or levels off."""
    path = steepness[top::step]
    done = (path[:-1] < part * path[0]) | ((np.diff(path) > 0) & (path[:-1] < 0.6 * path[0]))
    return top + step * int(np.r_[done, True].argmax())
