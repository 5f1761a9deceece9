"""Samples are placed in time, and blamed, against truth that the test plants itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from hil.analysis.copies import find_copy
from hil.analysis.placing import count_by_counter
from hil.analysis.tones import fit_tones
from hil.analysis.tracking import Received, track
from hil.analysis.vote import blame
from hil.config.device import load_device
from hil.waveforms.programme import programmes
from hil.waveforms.render import load_stimulus

BELT = load_device("belt")
GROUPS = [["ecg"], ["accel_x"], ["accel_y"]]


def programme(seed):
    stimuli = [load_stimulus(name, BELT) for name in ("rest-72bpm", "tones")]
    return next(programmes(stimuli, BELT, GROUPS, 100, np.random.default_rng(seed))).stimulus


PLAYED = programme(1)
SIGNED_S = [(e.start_s, e.stop_s) for e in PLAYED.events if e.kind == "signature"]


def sampled(rate_hz=200.0, played=PLAYED):
    """A board made of scipy's filters, with two codes of noise."""
    time_s = np.arange(0.0013, played.duration_s, 1 / rate_hz)
    sections = np.vstack(
        [
            signal.butter(2, 5.3, "highpass", fs=1000, output="sos"),
            signal.butter(1, 39.88, fs=1000, output="sos"),
            signal.tf2sos(*signal.iirnotch(60, 2, fs=1000)),
        ]
    )
    ecg = np.interp(time_s - 0.001, played.time_s, signal.sosfilt(sections, played.channels["ecg"]))
    swings = {"ecg": 63.2 * ecg, "accel_x": 248 * played.at("accel_x", time_s)}
    rng = np.random.default_rng(0)
    return time_s, {name: np.rint(rng.normal(512 + swing, 2)) for name, swing in swings.items()}


def received(time_s, values, rows=None, **more):
    rows = np.arange(len(time_s)) if rows is None else rows
    columns = {name: column[rows] for name, column in values.items()}
    count = np.arange(len(rows))
    return Received("link", columns, time_s[rows] + 0.03, count, 0 * count, **more)


def whole(found):
    return found.stream(0.2, PLAYED.duration_s - 1)


@pytest.mark.parametrize("rate_hz", [200 * (1 + 137e-6), 200 * (1 - 900e-6), 204.8, 250])
def test_the_rate_comes_from_the_stimulus(rate_hz):
    stream = whole(track(received(*sampled(rate_hz)), PLAYED, BELT))

    assert stream.rate_hz == pytest.approx(rate_hz, rel=10e-6)
    assert stream.slips == ()


@pytest.mark.parametrize("lost", [1, 2, 12, 200, 700])
def test_a_gap_of_any_length_is_counted_and_located(lost):
    time_s, values = sampled()
    rows = np.delete(np.arange(len(time_s)), np.s_[901 : 901 + lost])
    [slip] = whole(track(received(time_s, values, rows), PLAYED, BELT)).slips

    assert (slip.samples, slip.cause) == (lost, "board")
    assert slip.time_s + 0.2 == pytest.approx(time_s[901], abs=0.011)


def test_a_loss_and_a_repeat_do_not_cancel():
    time_s, values = sampled()
    rows = np.r_[0:1000, 1001:1020, 1019 : len(time_s)]
    slips = whole(track(received(time_s, values, rows), PLAYED, BELT)).slips

    assert [slip.samples for slip in slips] == [1, -1]


def test_an_old_sample_sent_in_place_of_a_new_one_is_a_repeat():
    time_s, values = sampled()
    rows = np.arange(len(time_s))
    rows[2001] = 2000
    [slip] = whole(track(received(time_s, values, rows), PLAYED, BELT)).slips

    assert (slip.samples, slip.time_s + 0.2) == (-1, pytest.approx(time_s[2001], abs=0.002))


def test_a_board_that_stops_has_lost_the_rest():
    time_s, values = sampled()
    stream = whole(track(received(time_s, values, np.arange(1000)), PLAYED, BELT))

    assert sum(slip.samples for slip in stream.slips) == stream.taken - len(stream) > 1000


def test_lost_packets_are_the_radios_and_an_odd_sample_is_the_boards():
    time_s, values = sampled()
    sent = np.delete(np.arange(len(time_s)), 1500)
    packets = sent[: len(sent) // 4 * 4].reshape(-1, 4)
    dropped = np.random.default_rng(5).choice(np.arange(30, len(packets) - 80), 30, replace=False)
    rows = np.delete(packets, dropped, axis=0).ravel()
    stream = whole(track(received(time_s, values, rows, packet=4, corrected=True), PLAYED, BELT))

    assert sum(slip.samples for slip in stream.lost("packet")) == 120
    assert [slip.samples for slip in stream.lost("board")] == [1]
    assert stream.substituted_s == 0


def test_another_runs_samples_are_not_taken_for_ours():
    theirs = received(*sampled(played=programme(2)))

    assert track(theirs, PLAYED, BELT) is None
    assert find_copy(theirs, track(received(*sampled()), PLAYED, BELT), SIGNED_S, True) is None


def test_a_mark_inside_the_reference_is_no_beat():
    time_s, values = sampled()
    values["qrs"] = np.isin(np.arange(len(time_s)) // 20, [20, 60]).astype(float)
    values["ecg"][1100:1400] = 600
    stream = whole(track(received(time_s, values, corrected=True), PLAYED, BELT))

    assert stream.qrs_marks + 0.2 == pytest.approx([2.0], abs=0.005)
    assert stream.substituted_marks + 0.2 == pytest.approx([6.0], abs=0.005)
    assert stream.substituted_s == pytest.approx(1.5, abs=0.02)


def test_the_vote_blames_the_copy_that_differs():
    good = whole(track(received(*sampled()), PLAYED, BELT))
    slightly, badly = (
        replace(good, values=good.values | {"ecg": good["ecg"] + size * (good.index == 700)})
        for size in (1, 30)
    )

    assert blame(slightly, [good, good]).time_s == pytest.approx(good.time_s[700:701])
    assert blame(good, [slightly, good]).count == 0
    assert (blame(badly, [good]).count, blame(good, [badly]).count) == (1, 0)
    assert "no third copy" in blame(badly, [good]).note


def test_a_counter_shows_losses_across_its_wrap_and_survives_one_bad_reading():
    counter = np.array([253, 254, 255, 2, 3, 99, 5, 5, 6])

    assert count_by_counter(counter, 256).tolist() == [0, 1, 2, 5, 6, 7, 8, 8, 9]


@pytest.mark.parametrize("jitter_us", [0, 100, 400])
def test_jitter_is_told_from_noise(jitter_us):
    rng, time_s = np.random.default_rng(1), np.arange(4000) / 200
    late_s = time_s + rng.normal(0, jitter_us * 1e-6, len(time_s))
    codes = 512 + 300 * np.sin(2 * np.pi * 17 * late_s) + rng.normal(0, 2, len(time_s))
    fit = fit_tones(time_s, codes, [17.0])

    assert fit.peak_codes[17.0] == pytest.approx(300, rel=0.005)
    assert fit.jitter_s * 1e6 == pytest.approx(jitter_us, rel=0.1, abs=0 if jitter_us else 25)
