"""The analog measurements of the recorder and monitor standards, on labelled parts of a signal."""

from typing import NamedTuple

import numpy as np

from hil.analysis.stream import Stream
from hil.analysis.tones import fit_tones
from hil.arrays import Floats
from hil.errors import Blocked
from hil.waveforms.stimulus import Event

_SETTLE_S = 1.0
_EDGE_S = 0.02  # of a rectangle, in which neither offset nor slope is read
_AFTER_S = 0.2
_LEAST_SAMPLES = 4


class PulseResponse(NamedTuple):
    offset_mv: float
    slope_mv_per_s: float
    overshoot_pct: float


def trace(stream: Stream, start_s: float, stop_s: float) -> tuple[Floats, Floats]:
    """Times and ECG codes."""
    inside = (stream.time_s >= start_s) & (stream.time_s < stop_s)
    if stream.corrected:
        inside &= ~stream.substituted
    if inside.sum() < _LEAST_SAMPLES:
        raise Blocked(f"the {stream.name} link sent next to nothing from {start_s:.1f} s")
    return stream.time_s[inside], stream["ecg"][inside]


def steady(stream: Stream, event: Event) -> tuple[Floats, Floats]:
    return trace(stream, event.start_s + _SETTLE_S, event.stop_s - 0.05)


def codes_per_mv(stream: Stream, tone: Event) -> float:
    """At the tone's own frequency: for a triangle wave, that is its fundamental."""
    fit = fit_tones(*steady(stream, tone), [tone.frequency_hz])
    return max(fit.peak_codes[tone.frequency_hz], 1e-3) / tone.amplitude


def swing_codes(stream: Stream, event: Event) -> float:
    return max(float(np.ptp(steady(stream, event)[1])), 1.0)


def pulse_response(stream: Stream, pulse: Event, scale: float) -> PulseResponse:
    """`scale` is signed codes per mV, in the pass band."""
    rest = trace(stream, pulse.start_s - 0.5, pulse.start_s - _EDGE_S)[1].mean()
    top = (trace(stream, pulse.start_s, pulse.stop_s)[1] - rest) / scale
    time_s, codes = trace(stream, pulse.stop_s + _EDGE_S, pulse.stop_s + _EDGE_S + _AFTER_S)
    after = (codes - rest) / scale
    # A shorter fit would be mostly noise, and over a longer one a swing each way cancels.
    halves = zip(np.array_split(time_s, 2), np.array_split(after, 2), strict=True)
    return PulseResponse(
        float(np.abs(after).max()),
        max(abs(float(np.polyfit(*half, 1)[0])) for half in halves),
        max(100 * (float(top.max()) / pulse.amplitude - 1), 0.0),
    )


def settling_s(stream: Stream, start_s: float, stop_s: float, band_codes: float) -> float:
    """How long after `start_s` the trace last strays from where it ends up."""
    time_s, codes = trace(stream, start_s, stop_s)
    strays = np.abs(codes - np.median(codes[-len(codes) // 10 :])) > band_codes
    return float(time_s[strays].max(initial=start_s)) - start_s
