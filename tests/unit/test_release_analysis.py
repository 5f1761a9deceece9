"""Marks across gaps and joints, heart rate, outages and the standards' arithmetic."""

import numpy as np
import pytest

from hil.analysis import marks, outages, rates, standard_tests
from hil.analysis.stream import Stream
from hil.bench.evidence import Evidence
from hil.errors import NotObserved
from hil.waveforms.stimulus import Event

INDEX = np.arange(2000)


def stream_of(**values):
    nothing = np.zeros(len(INDEX))
    return Stream("radio", INDEX / 200, INDEX, nothing, nothing > 0, values, {}, {}, (), 200, 2000)


@pytest.mark.parametrize("first_lost", range(493, 525))
def test_a_lost_packet_moves_no_mark(first_lost):
    whole = stream_of(qrs=((INDEX % 200 >= 100) & (INDEX % 200 < 120)) * 1.0)
    lossy = whole.select((first_lost > INDEX) | (first_lost + 4 <= INDEX))
    assert marks.marks_s(lossy) == pytest.approx(np.arange(10) + 99.5 / 200)


@pytest.mark.parametrize(("before_s", "after_s"), [(9.998, 10.002), (10.002, 9.998)])
def test_a_mark_on_a_joint_counts_once(before_s, after_s):
    parts = [np.array([9, before_s]), np.array([9.001, after_s, 11])]
    assert marks.stitched(parts, [0, 10, 20]) == pytest.approx([9, 10, 11], abs=0.003)


def test_a_miss_and_a_false_beat_do_not_cancel():
    beats_s = np.arange(60.0)
    marks_s = np.sort(np.r_[np.delete(beats_s, 10), 40.5]) + 0.04
    assert rates.reading(beats_s, marks_s).shown_bpm == pytest.approx(60)
    worst = rates.worst(rates.readings(beats_s, marks_s), rates.CHEST_STRAP)
    assert abs(worst.error_pct_of(rates.CHEST_STRAP)) == pytest.approx(600)


def test_the_allowance_is_the_larger_of_the_two():
    assert rates.Reading(60, 61).error_pct_of(rates.CHEST_STRAP) == 100
    assert rates.Reading(200, 199).error_pct_of(rates.CHEST_STRAP) == -50


def test_response_time_is_when_the_meter_stays_right():
    marks_s = np.r_[np.arange(0, 6, 0.75), np.arange(6, 12, 0.5)]
    assert rates.response_s(marks_s, 6, 12, 120) == 2  # three intervals give only 107 bpm
    assert rates.response_s(marks_s[:8], 6, 12, 120) == 6


def test_a_gap_may_run_to_the_end():
    stream = stream_of(ecg=INDEX * 1.0).select(INDEX <= 1000)
    assert outages.longest_gap_s(stream, 10) == (5, 10)
    assert outages.loss_pct(stream, 4, 8) == pytest.approx(75, abs=0.2)


def test_pulse_response_of_a_first_order_high_pass():
    time_s, tau_s = INDEX / 200, 3.0
    steps = [np.where(time_s >= at_s, np.exp((at_s - time_s) / tau_s), 0) for at_s in (2, 2.1)]
    stream = stream_of(ecg=500 - 50 * 3 * (steps[0] - steps[1]))
    found = standard_tests.pulse_response(stream, Event("level", "ecg", 2, 2.1, amplitude=3), -50)
    offset_mv = 3 * (1 - np.exp(-0.1 / tau_s))
    assert found == pytest.approx((offset_mv, offset_mv / tau_s, 0), rel=0.03, abs=1e-6)


def test_a_step_that_raised_raises_again_in_a_replay(tmp_path):
    def unseen():
        raise NotObserved("too little memory")

    (tmp_path / "raw").mkdir()
    for do in (unseen, None):
        with pytest.raises(NotObserved, match="too little memory"):
            Evidence(tmp_path).step("play", int, do)
