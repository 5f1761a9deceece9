"""The times of a board's QRS marks, where packets are lost and signals play in parts."""

from collections.abc import Sequence

import numpy as np

from hil.analysis.stream import Stream
from hil.arrays import Floats

_JOINT_CLEARANCE_S = 0.02
_JOINT_MOVES_S = np.arange(0, 0.3, 0.01)  # within what both parts play


def marks_s(stream: Stream) -> Floats:
    """`Stream.qrs_marks`, but a rising edge inside a gap is timed from its falling edge."""
    marks = stream.qrs_marks
    steps = np.diff((stream.values.get("qrs", np.zeros(len(stream))) != 0).astype(np.int8))
    rises, falls = np.flatnonzero(steps > 0) + 1, np.flatnonzero(steps < 0) + 1
    following = np.searchsorted(falls, rises)
    rises, falls = rises[following < len(falls)], falls[following[following < len(falls)]]
    index, time_s = stream.index, stream.time_s
    clean_rise, clean_fall = (index[rows] - index[rows - 1] == 1 for rows in (rises, falls))
    if not (clean_rise & clean_fall).any():
        return marks
    width = round(np.median((index[falls] - index[rises])[clean_rise & clean_fall]))
    for rise, fall in zip(
        *(rows[~clean_rise & clean_fall] for rows in (rises, falls)), strict=True
    ):
        if index[rise - 1] < (began := index[fall] - width) <= index[rise]:
            inside = (marks > time_s[rise - 1]) & (marks < time_s[rise])
            marks[inside] = time_s[rise] - (index[rise] - began + 0.5) / stream.rate_hz
    return marks


def stitched(parts: Sequence[Floats], edges_s: Sequence[float]) -> Floats:
    """One list from overlapping parts; part n counts from edge n to edge n + 1.

    Each part is sampled afresh, so a mark on a joint may fall on both sides of it or on neither.
    Such a joint is moved to where both parts agree that there is none.
    """
    edges = list(edges_s)
    for joint in range(1, len(parts)):
        both = np.concatenate(parts[joint - 1 : joint + 1])
        clearance_s = np.abs(both[:, None] - edges[joint] - _JOINT_MOVES_S).min(0, initial=np.inf)
        edges[joint] += _JOINT_MOVES_S[np.argmax(clearance_s > _JOINT_CLEARANCE_S)]
    return np.concatenate(
        [marks[(marks >= edges[n]) & (marks < edges[n + 1])] for n, marks in enumerate(parts)]
    )
