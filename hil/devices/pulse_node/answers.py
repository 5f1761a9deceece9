"""Which beat each packet reports, and where that puts the edges of a window."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Floats, Ints

EXTRA = -1

_LONGEST_STALL_S = 3.0
_FRAME_OVERHEAD_BYTES = 13  # flags, protocol, dispatch, active-message header and CRC
_SAMPLE_BYTES = 2


def attribute(
    beats_s: Floats, r_codes: Floats, heard_s: Floats, values: Floats, soonest_s: float
) -> Ints:
    """The beat that each packet reports, or EXTRA. No beat gets two.

    A busy host can make a packet late, but never early and never out of order. So a packet belongs
    to the latest beat before it, unless only an earlier, unreported one has its R value.
    """
    latest = np.searchsorted(beats_s + soonest_s, heard_s, side="right") - 1
    owners = np.full(len(heard_s), EXTRA)
    if not (timely := latest >= 0).any():
        return owners
    expected = r_codes * np.median(values[timely] / r_codes[latest[timely]])
    reported = EXTRA
    for packet, newest in enumerate(latest.tolist()):
        oldest = int(np.searchsorted(beats_s, heard_s[packet] - _LONGEST_STALL_S))
        if waiting := range(newest, max(reported, oldest - 1), -1):
            alike = (
                b for b in waiting if abs(values[packet] - expected[b]) <= 2 + expected[b] / 50
            )
            owners[packet] = reported = next(alike, newest)
    return owners


@dataclass(frozen=True)
class Edges:
    """How far each edge is from its design, and the probes well inside that went unreported."""

    lower_error: float
    upper_error: float
    missed: Floats


def edges(probes: Floats, reported: Bools, lower: float, upper: float, step: float) -> Edges:
    """An edge lies half a step past the outermost probe reported; NaN if none on its side was."""
    middle = (lower + upper) / 2
    below, above = probes[reported & (probes < middle)], probes[reported & (probes > middle)]
    inside = (probes > lower + step) & (probes < upper - step)
    return Edges(
        float(below.min()) - step / 2 - lower if len(below) else np.nan,
        float(above.max()) + step / 2 - upper if len(above) else np.nan,
        np.sort(probes[inside & ~reported]),
    )


def streaming_bytes_per_s(rate_hz: float, samples_per_packet: int) -> float:
    """What the gateway would send if the node passed on every sample."""
    return rate_hz * (_SAMPLE_BYTES + _FRAME_OVERHEAD_BYTES / samples_per_packet)
