"""The beat-by-beat pairing rule of ANSI/AAMI EC57, on whole numbers of samples or ticks."""

import numpy as np

from hil.arrays import Bools, Ints

_NEVER = 1 << 61  # the time of the beat after the last


def pair(reference: Ints, detections: Ints, window: int) -> tuple[Ints, Ints]:
    """Indices, into each of two sorted lists, of the beats that pair.

    One pass: the two current beats pair if they are within the window, unless the earlier one's
    successor has at least as good a claim and no better partner of its own. Otherwise the earlier
    one is dropped. This does not maximise the matches, and is not meant to.
    """
    # No pair spans a silence longer than the window, so a beat and a mark that stand alone
    # between two silences always pair. That is nearly all of them, and the pass can skip them.
    times = np.r_[reference, detections]
    order = np.argsort(times, kind="stable")
    silence = np.r_[True, np.diff(times[order]) > window, True]
    is_mark = order >= len(reference)
    alone = np.flatnonzero(silence[:-2] & ~silence[1:-1] & silence[2:] & np.diff(is_mark))
    one, other = order[alone], order[alone + 1]
    partner = np.full(len(reference), -1)
    partner[np.minimum(one, other)] = np.maximum(one, other) - len(reference)

    left = np.ones(len(times), bool)
    left[one] = left[other] = False
    beats, marks = (
        _queue(reference, left[: len(reference)]),
        _queue(detections, left[len(reference) :]),
    )
    while beats and marks:
        (i, beat, next_beat), (j, mark, next_mark) = beats[-1], marks[-1]
        gap = abs(beat - mark)
        rival = abs(beat - next_mark) if mark < beat else abs(mark - next_beat)
        if gap <= window and min(gap, abs(next_beat - next_mark)) < rival:
            partner[i] = j
            beats.pop()
            marks.pop()
        else:
            (marks if mark < beat else beats).pop()
    paired = np.flatnonzero(partner >= 0)
    return paired, partner[paired]


def _queue(times: Ints, wanted: Bools) -> list[tuple[int, int, int]]:
    """The index, time and successor's time of each wanted entry, the earliest last."""
    at = np.flatnonzero(wanted)[::-1]
    following = np.r_[times, _NEVER][at + 1]
    return list(zip(at.tolist(), times[at].tolist(), following.tolist(), strict=True))


def pair_from(
    reference: Ints, detections: Ints, window: int, start: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """The beats and detections that count in a test period from `start`, then their pairs.

    The first beat may claim the last detection before the start. Failing that, a detection just
    after the start is excused if it seems to belong to a beat before it.
    """
    reference = reference[np.searchsorted(reference, start) :]
    first = int(np.searchsorted(detections, start))
    beat = int(reference[0]) if len(reference) else _NEVER
    mark, second = [*detections[first : first + 2].tolist(), _NEVER, _NEVER][:2]

    lead = beat - int(detections[first - 1]) if first else _NEVER
    if lead <= window and lead < abs(beat - mark):
        beats, marks = pair(reference[1:], detections[first:], window)
        return reference, detections[first - 1 :], np.r_[0, beats + 1], np.r_[0, marks + 1]
    if len(reference) and mark - start <= window and abs(beat - second) < abs(beat - mark):
        first += 1
    return reference, detections[first:], *pair(reference, detections[first:], window)
