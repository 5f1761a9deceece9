"""Stretches in which a viewer does not see the heart: a reference ECG, or no radio at all."""

import numpy as np

from hil.analysis.stream import Stream
from hil.arrays import Floats


def hidden_s(stream: Stream, start_s: float, stop_s: float) -> float:
    """For how much of this time the reference ECG was sent."""
    return sum(max(min(b, stop_s) - max(a, start_s), 0.0) for a, b in stream.substituted_spans)


def hidden_beats(stream: Stream, beats_s: Floats) -> int:
    return sum(int(np.sum((beats_s >= a) & (beats_s < b))) for a, b in stream.substituted_spans)


def longest_gap_s(stream: Stream, duration_s: float) -> tuple[float, float]:
    """The last sample before it, and the first after; or an end of the take."""
    time_s = np.concatenate([[0.0], stream.time_s, [duration_s]])
    at = int(np.diff(time_s).argmax())
    return float(time_s[at]), float(time_s[at + 1])


def loss_pct(stream: Stream, start_s: float, stop_s: float) -> float:
    came = np.sum((stream.time_s >= start_s) & (stream.time_s < stop_s))
    return max(100 * (1 - float(came) / max((stop_s - start_s) * stream.rate_hz, 1)), 0.0)


def differing(one: Stream, other: Stream) -> int:
    """Samples that both hold, with different values. A reference ECG is no difference."""
    _, mine, theirs = np.intersect1d(one.index, other.index, return_indices=True)
    live = ~(one.substituted[mine] & one.corrected | other.substituted[theirs] & other.corrected)
    fields = one.values.keys() & other.values.keys()
    return int(np.sum(live & np.any([one[f][mine] != other[f][theirs] for f in fields], axis=0)))


def implausible(stream: Stream) -> int:
    """Samples that the stimulus cannot have given, for want of a second copy to compare with."""
    off = [np.abs(stream[n] - due) > stream.tolerance[n] for n, due in stream.expected.items()]
    return int(np.any(off, axis=0).sum())
