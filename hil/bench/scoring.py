"""Scores a take's beats at the end of the whole path, and keeps only what a report needs."""

from dataclasses import dataclass

import numpy as np

from hil.analysis.beats import Score, match_beats
from hil.analysis.curve import codes_per_unit
from hil.analysis.second_opinion import xqrs_marks_s
from hil.analysis.stream import Stream
from hil.arrays import Floats
from hil.bench.take import Take
from hil.config.device import Device
from hil.waveforms.stimulus import FLUTTER, UNSCORED, Stimulus

LEARNING_S = 300.0  # EC57's, for a record of twice that or more
WAKING_S = 3.0  # for anything shorter

_EXCERPT_S = 10.0
_QRS_BAND_HZ = 17.0


@dataclass(frozen=True)
class Scored:
    name: str
    start_s: float  # of the test period
    board: Score
    second: Score  # XQRS, on the waveform that the board captured
    board_marks_s: Floats
    second_marks_s: Floats
    worst: Stream  # the ten seconds with the most errors

    @property
    def circuit_misses(self) -> int:
        """The beat was there to be found, so the miss is the QRS circuit's."""
        return int(np.isin(self.board.missed_s, self.second.matched_s).sum())

    @property
    def signal_misses(self) -> int:
        return self.board.fn - self.circuit_misses


def delivered_marks_s(take: Take) -> Floats:
    """As a user gets them: over the radio, where the bench has one."""
    return take.marks_s(take.links[-1] if take.links else None)


def period_start_s(stimulus: Stimulus) -> float:
    if stimulus.duration_s >= 2 * LEARNING_S:
        return LEARNING_S
    return min(WAKING_S, stimulus.duration_s / 2)


def score(stimulus: Stimulus, marks_s: Floats) -> Score:
    return match_beats(
        stimulus.beats,
        marks_s,
        start_s=period_start_s(stimulus),
        vf_spans_s=stimulus.spans_s(UNSCORED),
        flutter_s=[at_s for at_s, _ in stimulus.spans_s(FLUTTER)],
    )


def with_second_opinion(name: str, take: Take, device: Device) -> Scored:
    stimulus, stream, marks_s = take.stimulus, take.stream(), delivered_marks_s(take)
    scale = np.sign(device.codes_per_unit("ecg")) * codes_per_unit(device, "ecg", _QRS_BAND_HZ)
    others_s = xqrs_marks_s(stream, scale)
    board = score(stimulus, marks_s)
    errors_s = np.sort(np.concatenate([board.missed_s, board.false_s]))
    crowd = np.searchsorted(errors_s, errors_s + _EXCERPT_S - 2) - np.arange(len(errors_s))
    from_s = errors_s[crowd.argmax()] - 1 if len(errors_s) else 0.0
    worst = stream.select((stream.time_s >= from_s) & (stream.time_s < from_s + _EXCERPT_S))
    second = score(stimulus, others_s)
    return Scored(name, period_start_s(stimulus), board, second, marks_s, others_s, worst)
