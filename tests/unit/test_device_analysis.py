"""What is special to the handheld and the scale, and the measurements that they share."""

import numpy as np
import pytest

from hil.analysis.analog import highpass_corner_hz
from hil.analysis.distortion import shifts
from hil.config.device import load_device
from hil.devices.handheld import average
from hil.devices.scale.chain import lms, lowpass, savitzky_golay
from hil.errors import InputError
from hil.virtual.circuits import GRID_HZ, Highpass
from tests.streaming import Played


@pytest.mark.parametrize(("order", "at_half"), [(1, 1 / 5**0.5), (2, 1 / 17**0.5)])
def test_the_simulated_high_pass_is_a_butterworth(order, at_half):
    time_s = np.arange(round(12 * GRID_HZ)) / GRID_HZ
    for hz, wanted in ((2.0, 2**-0.5), (1.0, at_half)):
        circuit, tone = Highpass(2.0, order), np.sin(2 * np.pi * hz * time_s)
        out = np.concatenate([circuit(block) for block in np.array_split(tone, 37)])
        assert out[time_s > 8].max() == pytest.approx(wanted, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "corner_hz"), [("scale", 0.72), ("scale", 0.5), ("scale", 1.4), ("handheld", 0.065)]
)
def test_the_high_pass_corner_is_the_boards(name, corner_hz):
    played = Played(name, 1, ("rest-72bpm", "step"), highpass_hz=corner_hz, tolerance_pct=0)
    found_hz = highpass_corner_hz(*played.take("step"), played.device)
    assert found_hz == pytest.approx(corner_hz, rel=0.03)


def test_an_averages_gain_is_the_spectrum_of_its_taps():
    wanted = np.abs(np.fft.rfft(np.ones(8) / 8, 230))
    assert average.gain(np.arange(116.0), 8, 230) == pytest.approx(wanted, abs=1e-12)


def test_savitzky_golay_has_the_published_weights():
    """Savitzky and Golay, Analytical Chemistry 36(8), 1964: nine points, cubic."""
    weights = savitzky_golay(np.eye(21)[10], 9, 3)[6:15]
    assert 231 * weights == pytest.approx([-21, 14, 39, 54, 59, 54, 39, 14, -21])


def test_savitzky_golay_keeps_a_peak_that_an_average_flattens():
    peak = np.exp(-0.5 * (np.arange(-30, 31) / 3.5) ** 2)
    assert savitzky_golay(peak, 9, 3).max() > 0.97
    assert savitzky_golay(peak, 9, 0).max() < 0.8


def test_lms_takes_out_what_the_reference_explains_and_no_more():
    reference = np.random.default_rng(0).normal(0, 100, 6000)
    heart = 20 * np.sin(np.arange(6000) / 9)
    leak = np.convolve(reference, [0.2, -0.5, 0.3])[:6000]
    left = (lms(heart + leak, reference, 8, 0.04) - heart)[3000:]
    assert left.std() < 0.05 * leak.std()


def test_the_low_pass_keeps_mains_in_phase_and_stops_what_is_above():
    mains, above = (np.sin(2 * np.pi * hz / 250 * np.arange(500)) for hz in (55, 120))
    assert lowpass(mains + above, 80 / 250)[20:-20] == pytest.approx(mains[20:-20], abs=0.02)


def distortion(name, **changes):
    return shifts(*Played(name, 1, ("rest-72bpm",), **changes).take("rest-72bpm"))


def test_a_wide_band_keeps_qt_and_a_high_corner_shortens_it():
    assert abs(distortion("handheld")["qt"].shift_ms) < 10
    assert distortion("handheld", highpass_hz=2.0)["qt"].shift_ms < -25


def test_the_belts_high_pass_leaves_no_t_wave_to_measure():
    assert distortion("belt")["qt"].missing == "T wave not found in the output"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'extends = "handheld"\nspecial.record_secs = 5',
            'in \\[special\\]; did you mean "record_s"',
        ),
        ('extends = "handheld"\nspecial.go = ""', '"go" in \\[special\\]'),
        ('extends = "scale"\nspecial.smoothing_samples = 10', "must be odd"),
        ('extends = "scale"\nspecial.lms_step = 2.5', '"lms_step" in \\[special\\]'),
        ('extends = "stream"\nfamily = "scale"', "is missing in \\[special\\]"),
    ],
)
def test_a_wrong_special_table_is_refused_when_the_file_is_read(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        load_device(str(path))
