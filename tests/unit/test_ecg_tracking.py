"""Placing samples in time from the ECG alone. The truth is the simulated board's own timer."""

import numpy as np
import pytest

from hil.analysis.stream import samples_in
from tests.streaming import DESIGNS, Played

each_device = pytest.mark.parametrize("name", DESIGNS)


def without(played, at_s, count=1):
    first = int(np.searchsorted(played.time_s, at_s))
    return np.delete(np.arange(len(played.codes)), range(first, first + count))


def doubled(played, at_s):
    row = int(np.searchsorted(played.time_s, at_s))
    return np.insert(np.arange(len(played.codes)), row, row)


@each_device
def test_a_board_with_its_filters_off_has_no_slips_and_its_true_rate(name):
    played = Played(name, 1, tolerance_pct=8, clock_error_ppm=280)
    stream = played.stream()
    assert stream.slips == ()
    assert abs(played.rate_error_ppm(stream)) < 10


@each_device
@pytest.mark.parametrize(("damage", "samples"), [(without, 1), (doubled, -1)])
def test_one_slip_in_a_tone_is_counted_and_located(name, damage, samples):
    played = Played(name, 2)
    [slip] = played.stream(damage(played, 11.3)).slips
    assert slip.samples == samples
    assert slip.time_s == pytest.approx(11.3, abs=0.02)


@each_device
def test_one_slip_between_beats_is_placed_between_those_beats(name):
    played = Played(name, 3)
    before_s, after_s = played.stimulus.beats[3:5]
    [slip] = played.stream(without(played, (before_s + after_s) / 2)).slips
    assert slip.samples == 1
    assert before_s < slip.time_s < after_s


def test_a_high_pass_ten_times_too_high_is_not_a_timing_fault():
    played = Played("handheld", 4, highpass_hz=0.5)
    stream = played.stream()
    assert stream.slips == ()
    assert abs(played.rate_error_ppm(stream)) < 50


def test_another_runs_samples_are_not_taken_for_this_one():
    played = Played("handheld", 5)
    played.stimulus = Played("handheld", 6).stimulus
    assert played.track() is None


@pytest.mark.slow
@each_device
@pytest.mark.parametrize("seed", range(25))
def test_slips_anywhere_on_any_board(name, seed):
    rng = np.random.default_rng(seed)
    played = Played(name, seed, tolerance_pct=8, clock_error_ppm=rng.uniform(-300, 300))
    for lost, repeated in ((0, 0), (1, 0), (0, 1), (7, 0), (150, 0)):
        at_s = rng.uniform(0.5, played.programme.judged.stop_s - 1)
        stream = played.stream(doubled(played, at_s) if repeated else without(played, at_s, lost))
        assert (samples_in(stream.lost()), samples_in(stream.repeated())) == (lost, repeated)
        assert abs(played.rate_error_ppm(stream)) < 10
        assert all(abs(slip.time_s - at_s) < 2 for slip in stream.slips)
