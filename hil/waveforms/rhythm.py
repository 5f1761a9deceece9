"""When a synthetic heart beats."""

import numpy as np

from hil.arrays import Floats
from hil.config.signal import Beats
from hil.waveforms.ecgsyn import rr_intervals_s
from hil.waveforms.stimulus import Event

_EDGE_S = 0.4  # keeps a beat's waves and its mark inside the component


def rhythm(part: Beats, duration_s: float, rng: np.random.Generator) -> tuple[Floats, list[Event]]:
    """Beat times from the component's start, and an event for each change, in the signal's time.

    A change takes effect at the first beat that is not before it.
    """
    if duration_s < 2 * _EDGE_S:
        raise ValueError(f"a beat needs {2 * _EDGE_S:g} s")
    last_s = duration_s - _EDGE_S
    ends_s = [*(change.at_s - part.start_s for change in part.change), last_s]
    beats, events = np.array([_EDGE_S]), []
    for change, until_s in zip([None, *part.change], ends_s, strict=True):
        rate_bpm, from_s = change.rate_bpm if change else part.rate_bpm, float(beats[-1])
        intervals_s = _intervals_s(part, rate_bpm, until_s - from_s + 2 * _EDGE_S, rng)
        times_s = from_s + np.concatenate([[0.0], np.cumsum(intervals_s)])
        beats = np.concatenate([beats, times_s[1:][times_s[:-1] < until_s]])
        if change:
            span_s = (part.start_s + min(at_s, duration_s) for at_s in (from_s, float(beats[-1])))
            start_s, stop_s = span_s
            events.append(
                Event("rhythm", part.input, start_s, stop_s, change.label, 0.0, rate_bpm / 60)
            )
    return beats[beats <= last_s], events


def _intervals_s(part: Beats, rate_bpm: float, seconds: float, rng: np.random.Generator) -> Floats:
    count = int(max(seconds, 0) * rate_bpm / 60 * 1.5) + 7 + len(part.spacing)
    intervals_s = rr_intervals_s(count, rate_bpm, part.deviation_bpm, rng)
    intervals_s *= np.resize(part.spacing, count) / np.mean(part.spacing)
    if part.irregularity_pct:
        intervals_s *= 1 + rng.uniform(-1, 1, count) * part.irregularity_pct / 100
    return intervals_s
