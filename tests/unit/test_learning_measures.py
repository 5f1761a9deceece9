"""The arithmetic of `hil learn --bench`, and the file that it writes."""

import numpy as np
import pytest

from hil.config.device import load_device
from hil.errors import InputError
from hil.formats.layout.infer import infer_layout
from hil.learning.card import file_pattern, match_lines
from hil.learning.device_file import approve, load_design, render, write
from hil.learning.lesson import USUAL_RATES_HZ, Lesson, settled
from hil.learning.receiver import packet_size
from hil.learning.response import fit_response

HZ = np.array([0.5, 1, 2, 3, 5, 7, 10, 17, 29, 41, 45, 48, 52, 55, 58, 62, 66, 73, 83, 93])
FILTERS = load_design().inputs["ecg"].filters


def curve(gain, highpass_hz, order, lowpass_hz, notch_hz=None, q=3):
    """Textbook magnitudes."""
    size = gain / np.sqrt(1 + (highpass_hz / HZ) ** (2 * order))
    size /= np.hypot(1, HZ / lowpass_hz) * np.hypot(1, HZ / 169.39)
    if notch_hz:
        detune = 1 - (HZ / notch_hz) ** 2
        size *= np.abs(detune) / np.hypot(detune, HZ / notch_hz / q)
    return size


def test_gain_and_corners_are_told_apart():
    fit = fit_response(HZ, curve(125.6, 0.8, 2, 28, 50), FILTERS)
    assert fit.gain == pytest.approx(125.6, rel=1e-3)
    assert [s.frequency_hz for s in fit.filters] == pytest.approx([0.8, 169.39, 28, 50], rel=1e-3)
    assert fit.filters[-1].q == pytest.approx(3, rel=1e-3)
    assert [s.frequency_hz for s in fit.held] == [169.39]


def test_another_order_and_a_missing_notch_are_found():
    fit = fit_response(HZ, curve(200, 5.3, 1, 40), FILTERS)
    assert [(s.kind, s.order) for s in fit.filters] == [("highpass", 1), *[("lowpass", 1)] * 2]
    assert fit.gain == pytest.approx(200, rel=1e-3)


def test_a_response_that_no_model_fits_shows_in_the_misfit():
    resonant = curve(200, 5.3, 2, 40, 60) * np.where(HZ == 17, 1.5, 1)
    assert fit_response(HZ, resonant, FILTERS).misfit_pct > 3


@pytest.mark.parametrize(
    ("measured_hz", "written_hz"), [(200.046, 200), (204.79, 204.8), (201.3004, 201.3)]
)
def test_a_clock_error_is_not_learnt(measured_hz, written_hz):
    assert settled(measured_hz, 200, 0.1, 0.001, USUAL_RATES_HZ).value == written_hz


@pytest.mark.parametrize(
    ("gaps", "size"), [([8, 4, 12], 4), ([10, 15], 5), ([6, 6, 12, 6, 1], 6), ([1, 2, 1], 1)]
)
def test_packet_size(gaps, size):
    assert packet_size(gaps) == size


@pytest.mark.parametrize(
    ("ours", "strangers", "pattern"),
    [
        (["ecg.txt"], [], "*.TXT"),
        (["DATA/LOG0007.CSV"], ["README.TXT"], "*.CSV"),
        (["LOG9.TXT", "LOG10.TXT"], ["CONFIG.TXT"], "LOG*.TXT"),
    ],
)
def test_file_pattern(ours, strangers, pattern):
    assert file_pattern(ours, strangers, "*.TXT") == pattern


def test_card_columns_are_named_by_content_and_an_older_log_is_not_ours():
    ecg, x, battery, older = np.random.default_rng(0).integers(400, 600, (4, 1000))
    data = "".join(map("{},{},{}\n".format, battery, x, ecg)).encode()
    layout = infer_layout(data)
    found = match_lines(data, layout, {"ecg": ecg[300:] * 1.0, "accel_x": x[300:] * 1.0})
    assert found.template.text == "{skip},{accel_x},{ecg}\n"
    assert match_lines(data, layout, {"ecg": older * 1.0}) is None


def test_a_design_of_ones_own_is_the_base(tmp_path):
    (tmp_path / "own.toml").write_text('extends = "belt"\ninputs.ecg.gain = 300\nstartup_s = 9\n')
    lesson = Lesson("bench", load_device(str(tmp_path / "own.toml")))
    lesson.settle("inputs.ecg.gain", 306.2, 15, 1)
    lesson.settle("switching.hold_s", 1.51, 0.06, 0.05)
    text, device = render(lesson, "mine")
    assert (device.inputs["ecg"].gain, device.startup_s, device.switching.hold_s) == (300, 9, 1.5)
    assert "measured 306.2; as designed" in text
    assert "# - switching.hold_s = 1.5; measured 1.510; design: 1 (+50 %)" in text


def test_approval_changes_one_line(tmp_path):
    lesson, path = Lesson("bench", load_design()), tmp_path / "mine.toml"
    lesson.learn("links.usb.baud", 115200)
    before = ("# 이득\n" + render(lesson, "mine")[0]).replace("\n", "\r\n").encode("cp949")
    write(before, path)
    assert approve(path) == ["links.usb.baud"]
    assert load_device(str(path)).learnt.approved
    assert set(before.split(b"\n")) - set(path.read_bytes().split(b"\n")) == {b"approved = false\r"}
    assert approve(path) == []
    path.write_text('extends = "belt"\n')
    with pytest.raises(InputError, match="nothing to approve"):
        approve(path)
