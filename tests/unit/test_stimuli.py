"""Stimuli are what their files say, and are packed without losing a beat."""

import numpy as np
import pytest

from hil.analysis.curve import codes_per_unit
from hil.config.device import load_device
from hil.config.loader import validate
from hil.config.signal import Signal
from hil.errors import InputError
from hil.waveforms.programme import programmes, refuse_unsafe
from hil.waveforms.render import load_stimulus, render

BELT = load_device("belt")
APART = [["ecg"], ["accel_x"], ["accel_y"]]


def stimulus(duration_s, **component):
    data = {"duration_s": duration_s, "component": [component]}
    return render(validate(Signal, data, "mine.toml"), BELT, "mine")


def packed(source, groups=APART, max_s=1000, seed=0):
    return list(programmes([source], BELT, groups, max_s, np.random.default_rng(seed)))


@pytest.mark.parametrize(
    ("hz", "codes"),
    [(0.67, 1.0), (2, 8.9), (5, 41.7), (10, 58.7), (17, 56.9), (40, 37.3), (50, 22.4)],
)
def test_the_belts_curve_is_the_one_worked_out_by_hand(hz, codes):
    assert codes_per_unit(BELT, "ecg", hz) == pytest.approx(codes, abs=0.06)


def test_the_switching_level_takes_8_6_mv_at_17_hz():
    tone = stimulus(1, kind="tone", frequency_hz=17, amplitude="100 % of threshold")

    assert tone.channels["ecg"].max() == pytest.approx(488 / 56.9, rel=0.003)


def test_beats_lie_on_the_r_peaks():
    ecg = load_stimulus("rest-72bpm", BELT)

    assert 60 / np.diff(ecg.beats).mean() == pytest.approx(72, abs=1.5)
    assert ecg.at("ecg", ecg.beats) == pytest.approx(1.0, abs=0.06)


@pytest.mark.parametrize(("g", "volts"), [(2.1, "3.33 V"), (-2.1, "-0.03 V")])
def test_motion_past_the_supply_is_refused(g, volts):
    motion = stimulus(1, kind="level", input="accel_x", amplitude=f"{g} g")

    with pytest.raises(InputError, match=f"{volts}, outside the input's 0.0 to 3.3 V"):
        refuse_unsafe(motion, BELT, list(BELT.inputs))


def test_the_code_never_takes_an_axis_past_the_supply():
    [programme] = packed(stimulus(5, kind="level", input="accel_x", amplitude="2.05 g"))

    assert 1.65 + 0.8 * programme.stimulus.channels["accel_x"].max() <= 3.3 + 1e-9


def test_axes_on_one_channel_get_one_waveform():
    motion = stimulus(1, kind="level", input="accel_y", amplitude="1.5 g")
    channels = packed(motion, [["ecg"], ["accel_x", "accel_y"]])[0].stimulus.channels

    assert np.array_equal(channels["accel_x"], channels["accel_y"])
    assert channels["accel_x"].max() > 1.5


def test_each_run_has_its_own_code():
    quiet = load_stimulus("quiet", BELT)
    first, second = (packed(quiet, seed=seed)[0].stimulus.channels for seed in (1, 2))

    assert all(abs(np.corrcoef(first[name], second[name])[0, 1]) < 0.3 for name in first)


@pytest.mark.parametrize("rate_bpm", [30, 72, 240])
def test_parts_hold_each_beat_once_and_clear_of_the_joints(rate_bpm):
    long = stimulus(60, kind="triangle", amplitude="1 mV", rate_bpm=rate_bpm, width_ms=70)
    beats, at_s = [], 0.0
    for part in packed(long, max_s=16):
        [window] = part.windows
        inside = part.stimulus.cut(window.start_s, window.stop_s).beats
        assert part.stimulus.duration_s <= 16
        assert np.all((inside > 0.12) & (inside < window.stop_s - window.start_s - 0.12))
        beats += list(inside + at_s)
        at_s += window.stop_s - window.start_s

    assert beats == pytest.approx(long.beats)
    assert at_s == pytest.approx(60)


@pytest.mark.parametrize(
    ("component", "said"),
    [
        ({"kind": "tome", "amplitude": "1 mV"}, 'did you mean "tone"'),
        ({"kind": "tone", "amplitude": "1 mV", "frequncy_hz": 5}, 'did you mean "frequency_hz"'),
        ({"kind": "level", "amplitude": 1}, '"1.5 mV"'),
        ({"kind": "level", "amplitude": "1 g"}, "ecg takes mV"),
        ({"kind": "level", "amplitude": "110 % of threshold"}, "passes nothing at 0 Hz"),
        ({"kind": "level", "amplitude": "1 g", "input": "accel_z"}, "did you mean"),
        ({"kind": "level", "amplitude": "1 mV", "stop_s": 9}, "must rise within"),
    ],
)
def test_a_wrong_signal(component, said):
    with pytest.raises(InputError, match=said):
        stimulus(1, **component)
