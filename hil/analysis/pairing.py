"""The beat-by-beat pairing rule of ANSI/AAMI EC57, on whole numbers of samples or ticks."""

import numpy as np

from hil.arrays import Ints

_NEVER = 1 << 61  # the time of the beat after the last


def pair(reference: Ints, detections: Ints, window: int) -> tuple[Ints, Ints]:
    """Indices, into each of two sorted lists, of the beats that pair.

    One pass: the two current beats pair if they are within the window, unless the earlier one's
    successor has at least as good a claim and no better partner of its own. Otherwise the earlier
    one is dropped. This does not maximise the matches, and is not meant to.
    """
    beats, marks = ([*times.tolist(), _NEVER] for times in (reference, detections))
    beat_count, mark_count = len(reference), len(detections)
    paired_beats, paired_marks = [], []
    i = j = 0
    while i < beat_count and j < mark_count:
        beat, mark = beats[i], marks[j]
        early = mark < beat
        if early:
            gap, rival = beat - mark, abs(beat - marks[j + 1])
        else:
            gap, rival = mark - beat, abs(mark - beats[i + 1])
        if gap <= window and (gap < rival or abs(beats[i + 1] - marks[j + 1]) < rival):
            paired_beats.append(i)
            paired_marks.append(j)
            i += 1
            j += 1
        elif early:
            j += 1
        else:
            i += 1
    return np.array(paired_beats, np.int64), np.array(paired_marks, np.int64)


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
