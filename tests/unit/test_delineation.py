from dataclasses import astuple

import numpy as np
import pytest
from scipy import signal

from hil.analysis.beats import match_beats
from hil.analysis.delineation import delineate
from hil.analysis.delineation_shifts import interval_shifts
from hil.formats.recording_wfdb import read_annotations
from hil.formats.recordings import read_recording
from hil.waveforms.ecgsyn import ecgsyn
from hil.waveforms.pulses import add_shapes, triangle_qrs
from tests.support import shared

BEATS_S = np.arange(0.7, 9.5, 0.9)


def drawn(rate_hz, pr_s=0.16, qt_s=0.38, p_mv=0.15, t_mv=0.3):
    """Half sines around a triangle of 96 ms: every wave begins and ends at a known corner."""
    mv = triangle_qrs(BEATS_S, 10, 10_000, 1, 0.096, t_mv, qt_s=qt_s)
    add_shapes(mv, 10_000, BEATS_S - 0.042 - pr_s, 0.09, p_mv, lambda x: np.sin(np.pi * x))
    return signal.resample_poly(mv, rate_hz, 10_000)


def noisy(mv, level):
    return mv + np.random.default_rng(0).normal(0, level, len(mv))


@pytest.mark.parametrize("rate_hz", [100, 230, 1000])
def test_finds_the_corners_at_any_rate(rate_hz):
    waves = delineate(noisy(drawn(rate_hz), 0.005), rate_hz)
    assert waves.r_peak_s == pytest.approx(BEATS_S, abs=0.004)
    assert waves.p_peak_s == pytest.approx(BEATS_S - 0.157, abs=0.008)
    assert waves.t_peak_s == pytest.approx(BEATS_S + 0.248, abs=0.008)
    assert waves.pr_s == pytest.approx(0.16, abs=0.015)
    assert waves.qrs_s == pytest.approx(0.096, abs=0.03)
    assert waves.qt_s == pytest.approx(0.38, abs=0.025)
    assert waves.qtc_s[1:] == pytest.approx(waves.qt_s[1:] / 0.9**0.5, abs=0.002)


def test_q_and_s_lie_either_side_and_polarity_gain_and_offset_change_nothing():
    mv = ecgsyn(BEATS_S, 10, 250)
    waves = delineate(mv, 250)
    assert waves.q_peak_s == pytest.approx(BEATS_S - 0.046, abs=0.006)
    assert waves.s_peak_s == pytest.approx(BEATS_S + 0.046, abs=0.006)
    assert np.allclose(astuple(delineate(512 - 80 * mv, 250)), astuple(waves), atol=0.0011)


@pytest.mark.parametrize("noise_mv", [0, 0.02])
def test_absent_waves_are_not_invented(noise_mv):
    waves = delineate(noisy(drawn(250, p_mv=0, t_mv=0), noise_mv), 250)
    assert len(waves.r_peak_s) == len(BEATS_S)
    assert np.isnan([waves.p_peak_s, waves.t_peak_s]).all()


@pytest.mark.parametrize(
    "mv",
    [np.empty(0), np.ones(5), np.ones(2500), np.sin(np.arange(2500) / 4), noisy(np.ones(2500), 1)],
)
def test_what_is_no_ecg_has_no_beats(mv):
    assert len(delineate(mv, 250).r_peak_s) == 0
    assert np.isnan(delineate(mv, 250, BEATS_S).qrs_s).all()


def test_agrees_with_an_expert():
    recording = read_recording(shared("data/qtdb/sel803.hea"))
    marks = read_annotations(shared("data/qtdb/sel803.q1c"), 250)
    waves = delineate(recording.mv[590 * 250 : 660 * 250], 250)
    symbols = np.array(marks.symbols)
    for found_s, at in (
        (waves.r_peak_s, np.flatnonzero(symbols == "N")),
        (waves.p_onset_s, np.flatnonzero(symbols == "p") - 1),
        (waves.t_end_s, np.flatnonzero(symbols == "t") + 1),
    ):
        score = match_beats(marks.times_s[at] - 590, found_s[np.isfinite(found_s)])
        assert score.fn == 0 and abs(score.delays_s.mean()) < 0.01


def test_copes_with_ventricular_beats():
    recording = read_recording(shared("data/mitdb/119.hea"))
    beats_s = recording.beats_s[recording.beats_s < 60]
    waves = delineate(recording.mv[: 60 * 360], 360)
    assert waves.r_peak_s == pytest.approx(beats_s, abs=0.05)
    wide = np.array(recording.symbols[: len(beats_s)]) == "V"
    assert np.median(waves.qrs_s[~wide]) < 0.12 < np.median(waves.qrs_s[wide])


def test_a_faithful_device_moves_nothing_whatever_its_delay_gain_and_polarity():
    codes = 512 - 100 * np.roll(drawn(200), 12)
    for shift in interval_shifts(drawn(1000), 1000, codes, 200).values():
        assert abs(shift.shift_ms) <= 3 and shift.beats >= 9 and not shift.missing


def test_planted_shifts_are_measured():
    shifts = interval_shifts(drawn(500), 500, drawn(230, pr_s=0.165, qt_s=0.395), 230, BEATS_S)
    assert [shifts[name].shift_ms for name in ("pr", "qrs", "qt")] == pytest.approx(
        [5, 0, 15], abs=3
    )


@pytest.mark.parametrize("mv", [drawn(1000), ecgsyn(BEATS_S, 10, 1000)])
def test_ringing_behind_the_belts_high_pass_is_not_taken_for_waves(mv):
    out = signal.lfilter(*signal.butter(2, 5.3, "highpass", fs=1000), mv)
    shifts = interval_shifts(mv, 1000, out[::5], 200)
    assert shifts["pr"].missing == "P wave not found in the output"
    assert shifts["qt"].missing == shifts["qtc"].missing == "T wave not found in the output"
    assert np.isnan(shifts["qt"].shift_ms) and shifts["qt"].input_ms > 300


@pytest.mark.parametrize("dead", [np.zeros(2000), np.empty(0), np.zeros(3)])
def test_says_which_side_lacks_the_wave(dead):
    assert interval_shifts(drawn(200), 200, dead, 200)["qrs"].missing.endswith("output")
    assert interval_shifts(dead, 200, drawn(200), 200)["qrs"].missing.endswith("input")


@pytest.mark.parametrize("qt_s", [0.3, 0.56])
@pytest.mark.parametrize("t_mv", [0.3, -0.3])
def test_unusual_t_waves_are_measured_as_they_are(qt_s, t_mv):
    assert delineate(drawn(250, qt_s=qt_s, t_mv=t_mv), 250).qt_s == pytest.approx(qt_s, abs=0.025)
