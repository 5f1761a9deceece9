import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.analysis.beats import Counts, average, gross, match_beats, match_samples
from hil.analysis.pairing import pair


def counts(score):
    return score.tp, score.fn, score.fp


@pytest.mark.parametrize(
    ("reference", "detections", "options", "expected"),
    [
        ([1000], [1054], {}, (1, 0, 0)),  # a gap equal to the window
        ([1000], [1055], {}, (0, 1, 1)),
        ([1100, 1180], [1140, 1230], {}, (1, 1, 1)),  # the pass does not maximise
        ([], [], {}, (0, 0, 0)),
        ([500], [0, 500], {}, (1, 0, 0)),
        ([100, 370], [100, 350], {"start_s": 1}, (1, 0, 0)),  # claimed from before the start
        ([350, 700], [370, 700], {"start_s": 1}, (1, 0, 0)),  # belongs to a beat before it
        ([350, 700], [420, 700], {"start_s": 1}, (1, 0, 1)),
        ([100, 600], [100, 500, 900, 901], {"vf_spans": [(500, 900)]}, (1, 0, 1)),
        ([100], [100, 500], {"flutter": [500, 800]}, (1, 0, 1)),
    ],
)
def test_the_rule(reference, detections, options, expected):
    lists = np.array(reference, int), np.array(detections, int)
    assert counts(match_samples(*lists, 360, **options)) == expected


def test_a_tie_goes_to_the_later_detection():
    assert match_beats(np.array([1.0]), np.array([0.9, 1.1])).false_s.tolist() == [0.9]


def test_the_window_is_rounded_half_up_to_samples():
    assert match_samples(np.array([100]), np.array([138]), 250).tp == 1


def test_says_which_beats_and_how_late():
    score = match_beats(np.arange(1.0, 6), np.array([1.03, 2.05, 4.04, 4.5, 4.7, 5.03]))
    assert (score.missed_s.tolist(), score.false_s.tolist()) == ([3], [4.5, 4.7])
    assert score.matched_s.tolist() == [1, 2, 4, 5]
    assert score.delays_s == pytest.approx([0.03, 0.05, 0.04, 0.03])
    assert score.rr_errors_s == pytest.approx([0.02, -0.01])
    assert (score.reference_bpm, score.heart_rate_error_bpm) == pytest.approx((60, 15))


def test_a_silent_detector():
    score = match_beats(np.arange(5.0), np.empty(0))
    assert (score.sensitivity_pct, score.sensitivity_bound_pct) == (0, 0)
    assert math.isnan(score.predictivity_pct) and math.isnan(score.predictivity_bound_pct)
    assert score.heart_rate_error_bpm == -60


@pytest.mark.parametrize(
    ("tp", "fn", "bound_pct"), [(36, 0, 92.015), (102, 0, 97.106), (9, 1, 60.584), (1, 9, 0.512)]
)
def test_the_confidence_bound_is_exact(tp, fn, bound_pct):
    assert Counts(tp, fn, 0).sensitivity_bound_pct == pytest.approx(bound_pct, abs=0.001)


def test_gross_and_average_of_the_bathroom_scales_five_subjects():
    subjects = [Counts(tp, fn, 0) for tp, fn in [(75, 2), (84, 3), (67, 1), (87, 4), (80, 2)]]
    subjects.append(Counts(0, 0, 0))
    assert round(gross(subjects).sensitivity_pct, 1) == 97.0
    assert round(average(subjects).sensitivity_pct, 1) == 97.1


samples = st.lists(st.integers(1, 1500), max_size=20).map(lambda v: np.array(v, np.int64))


@given(samples, samples, st.sampled_from([0, 1]))
def test_seconds_score_as_samples_do_and_nothing_is_lost(reference, detections, start_s):
    score = match_beats(reference / 360, detections / 360, start_s=start_s)
    assert counts(score) == counts(match_samples(reference, detections, 360, start_s=start_s))
    assert score.beats == (reference >= start_s * 360).sum()
    assert start_s or score.tp + score.fp == len(detections)


@given(samples, samples)
def test_the_shortcut_pairs_as_the_plain_pass_does(reference, detections):
    beats, marks = ([*sorted(times.tolist()), 10**9] for times in (reference, detections))
    i, j, pairs = 0, 0, []
    while i < len(reference) and j < len(detections):
        (r, r2), (t, t2) = beats[i : i + 2], marks[j : j + 2]
        rival = abs(r - t2) if t < r else abs(t - r2)
        if abs(r - t) <= 54 and (abs(r - t) < rival or abs(r2 - t2) < rival):
            pairs.append((i, j))
            i, j = i + 1, j + 1
        else:
            i, j = (i, j + 1) if t < r else (i + 1, j)
    assert list(zip(*pair(np.sort(reference), np.sort(detections), 54), strict=True)) == pairs
