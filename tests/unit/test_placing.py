"""Samples are placed in time, and blamed, against truth that the test plants itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from hil.analysis import analog
from hil.analysis.copies import find_copy
from hil.analysis.live import fit_live
from hil.analysis.placing import count_by_counter
from hil.analysis.stream import Slip, Stream
from hil.analysis.switching import Episode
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


TIME_S = np.arange(480) / 200
TONES = load_stimulus("tones", BELT)
TONE = 512 + 200 * np.sin(2 * np.pi * 17 * TIME_S)
NOISE = np.random.default_rng(2).normal(0, 2, len(TIME_S))


def placed(due=TONE, **values):
    """Samples whose times are known already. Each input should read `due`."""
    expected = {name: due for name in values if name != "qrs"}
    tolerance = {name: np.full(480, 12.0) for name in expected}
    live = np.zeros(480, dtype=bool)
    columns = (TIME_S, np.arange(480), TIME_S + 0.03, live, values, expected, tolerance)
    return Stream("link", *columns, slips=(), rate_hz=200.0, taken=480)


def test_distortion_is_what_noise_does_not_explain():
    harmonic = 7 * np.sin(2 * np.pi * 51 * TIME_S)

    assert analog.distortion_codes(placed(ecg=TONE + NOISE), TONES, 2) < 1
    bent = analog.distortion_codes(placed(ecg=TONE + NOISE + harmonic), TONES, 2)
    assert bent == pytest.approx(7 / np.sqrt(2), rel=0.1)


def test_spikes_are_counted_unless_a_gap_may_have_misplaced_them():
    spiky = placed(ecg=TONE + NOISE + 50 * np.isin(np.arange(480), [100, 200, 300]))
    gappy = replace(spiky, slips=(Slip(1.0, 4, "packet"),))

    assert (analog.wild(spiky), analog.wild_in_tones(spiky, TONES)) == (3, 3)
    assert (analog.wild(gappy), analog.wild_in_tones(gappy, TONES)) == (2, 2)


def test_an_overload_that_wraps_round_is_seen():
    over = 512 + 3 * (TONE - 512)
    due = np.clip(over, 0, 1023)

    assert analog.folded_back(placed(due, ecg=due), BELT) == 0
    assert analog.folded_back(placed(due, ecg=due * (over < 1024)), BELT) == (over >= 1024).sum()


def test_two_bits_that_are_shorted_together_are_named():
    codes = np.rint(TONE + NOISE).astype(int)
    shorted = np.where(codes & 3, codes | 3, codes)

    assert analog.stuck_bits(placed(ecg=codes), BELT) == []
    assert analog.stuck_bits(placed(ecg=shorted), BELT) == ["ecg bit 1 tied to bit 0"]


def test_noise_on_an_axis_is_in_mg_and_ignores_a_changed_digit():
    codes = TONE + 5 * NOISE + 400 * (np.arange(480) == 7)

    found_mg = analog.axis_noise_mg(placed(accel_x=codes), BELT, "accel_x")
    assert found_mg == pytest.approx(1e3 * 10 / 248, rel=0.1)


@pytest.mark.parametrize("mains_hz", [50.03, 59.97])
def test_mains_hum_is_told_from_noise(mains_hz):
    hum = 4 * np.sin(2 * np.pi * mains_hz * TIME_S)

    assert analog.mains_codes(placed(ecg=512 + NOISE)) < 0.5
    assert analog.mains_codes(placed(ecg=512 + NOISE + hum)) == pytest.approx(2.83, rel=0.1)


@pytest.mark.parametrize(("stops_at", "floor"), [(0, 0), (100, 100), (300, 0)])
def test_an_amplifier_may_stop_a_little_short_of_ground(stops_at, floor):
    swing = (TONE - 512) * np.where(TIME_S < 2, 1, 3.2)
    seen = np.clip(512 + swing, stops_at, 1023)

    assert fit_live(swing, np.arange(480), seen, TIME_S < 2, 1023).codes.min() == floor


def test_marks_have_widths_and_only_a_long_gap_hides_a_beat():
    marks = placed(qrs=1.0 * (np.arange(480) % 160 < 20))
    gappy = replace(marks, slips=(Slip(0.8, 4, "packet"), Slip(1.6, 32, "packet")))

    assert marks.mark_widths_s == pytest.approx([0.1, 0.1])
    assert gappy.near_a_slip(np.array([0.8, 1.5, 2.0]), 0.15, 0.035).tolist() == [0, 1, 0]


def test_a_link_that_falls_behind_is_told_from_a_host_that_stalls():
    behind = replace(placed(), heard_s=1.1 * TIME_S)
    stalled = replace(placed(), heard_s=np.where(TIME_S < 1.5, TIME_S, 3.0))

    assert np.ptp(behind.least_delays_s) == pytest.approx(0.16, abs=0.005)
    assert np.ptp(stalled.least_delays_s) == 0


def test_a_reference_that_lets_the_live_ecg_through_is_interrupted():
    stream = replace(placed(), substituted=np.arange(480) % 160 > 40)

    assert Episode(stream, TONES, BELT.switching, (0.2, 1.4), (0.2, 2.4)).interruptions == 2


def test_the_axes_are_still_compared_while_the_reference_is_sent():
    good = placed(ecg=TONE, accel_x=TONE)
    sent = placed(ecg=0 * TONE, accel_x=TONE + (np.arange(480) == 200))
    radio = replace(sent, corrected=True, substituted=~sent.substituted)

    assert blame(radio, [good, good]).time_s.tolist() == [1.0]


def test_of_two_copies_the_one_whose_mark_never_rises_is_blamed():
    good, dead = placed(qrs=1.0 * (np.arange(480) % 160 < 20)), placed(qrs=np.zeros(480))

    assert (blame(dead, [good]).count, blame(good, [dead]).count) == (60, 0)


@pytest.mark.parametrize("name", ["switch-step-x", "switch-step-y"])
def test_one_condition_outlasts_the_other_by_more_than_the_return_limit(name):
    stops_s = {e.input: e.stop_s for e in load_stimulus(name, BELT).events if e.start_s > 0}

    assert np.ptp(list(stops_s.values())) > 0.3


def test_a_tone_that_repeats_exactly_does_not_misplace_the_card():
    time_s, values = sampled()
    values["ecg"][2100:2200] = values["ecg"][1900:2000]
    heard = np.delete(np.arange(len(time_s)), np.s_[2100:2200])
    radio = track(received(time_s, values, heard, packet=4, corrected=True), PLAYED, BELT)
    card, _ = find_copy(received(time_s, {"ecg": values["ecg"]}), radio, SIGNED_S, False)

    assert whole(card).slips == ()


def test_a_switch_just_after_a_gap_is_taken_to_be_due_in_its_middle():
    ramp = load_stimulus("switch-ramp-x", BELT)
    gappy = placed().select((TIME_S < 0.56) | (TIME_S >= 0.8))
    spell = Episode(gappy, ramp, BELT.switching, (0.8, 1.25), (0.8, 2.25))

    assert spell.motion_threshold_g(0) == pytest.approx(0.65 + 0.7 * (0.65 - 0.05) / 1.2, abs=0.01)
