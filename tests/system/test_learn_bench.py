"""From `hil learn --bench` to a verdict, on belts that the built-in device file does not fit."""

import signal
import subprocess
import sys
import tomllib

import pytest

from hil.config.device import load_device
from hil.virtual.devices.belt.design import Design
from tests.runs import BENCHES, run, write
from tests.support import environment, hil

# Between them, a fault of every family.
SIBLINGS = {
    "low-gain": {"gain-low": "analog.", "card-wrong-digit": "card.", "clock-fast": "timing."},
    "comma": {"ecg-inverted": "analog.", "notch-off": "analog.", "radio-loss": "radio."},
    "hex": {"switch-threshold": "switching.", "bit-flip": "framing.", "highpass-wrong": "analog."},
    "tab": {"qrs-late": "rpeak.", "sample-drop": "timing.", "switch-stuck": "switching."},
    "fixed": {"gain-low": "analog.", "qrs-double": "rpeak.", "frame-truncated": "framing."},
}


def learn(folder, bench, *args):
    done = hil("learn", "--bench", bench, "--out", "mine.toml", *args, cwd=folder)
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split()), load_device(str(folder / "mine.toml"))


def judge(folder, bench, seed, *args):
    return run(folder, "--bench", bench, "--device", "mine.toml", "--seed", seed, *args)


def assert_describes(device, bench):
    """The twin's own constants are the truth."""
    board = Design(**tomllib.loads(bench.read_text())["virtual"]["board"])
    ecg, radio, switching = device.inputs["ecg"], device.links["radio"], device.switching
    assert (device.sampling.rate_hz, radio.baud) == (board.rate_hz, board.baud)
    assert radio.samples_per_packet == board.samples_per_packet
    assert (ecg.inverted, device.card.line) == (board.gain < 0, board.card_line)
    assert ecg.gain == pytest.approx(abs(board.gain), rel=0.04)
    assert ecg.rest_code == pytest.approx(board.rest_code, abs=5)
    corners_hz = [board.highpass_hz, 169.39, board.lowpass_hz, board.notch_hz]
    assert [stage.frequency_hz for stage in ecg.filters] == pytest.approx(corners_hz, rel=0.04)
    assert switching.motion_threshold_g == pytest.approx(board.motion_threshold_g, abs=0.03)
    assert switching.level_threshold_code == pytest.approx(board.level_threshold_code, abs=10)
    assert (switching.hold_s, device.qrs.width_ms) == (board.hold_s, 100)
    assert switching.reference_period_s == board.reference_period_s


@pytest.mark.slow
def test_a_learnt_file_is_provisional_until_it_is_approved(tmp_path):
    bench = BENCHES / "learn-low-gain.toml"
    said, device = learn(tmp_path, bench, "--seed", 1)
    assert_describes(device, bench)
    assert device.inputs["ecg"].gain == 125.6
    assert "203.8 -38.4 %" in said
    assert "NOT CALIBRATED" in said
    good = judge(tmp_path, bench, 2)
    assert good.code == 0, good.output
    assert "PROVISIONAL" in (good.folder / "report.html").read_text()
    assert hil("learn", "--approve", "mine.toml", cwd=tmp_path).returncode == 0
    bad = judge(tmp_path, bench, 3, "--fault", "gain-low")
    assert (bad.code, bad["analog.gain_error"]["verdict"]) == (1, "FAIL")
    assert "PROVISIONAL" not in bad.output


@pytest.mark.slow
@pytest.mark.parametrize("belt", SIBLINGS)
def test_five_belts_pass_and_their_faulty_siblings_fail(tmp_path, belt):
    bench = BENCHES / f"learn-{belt}.toml"
    assert_describes(learn(tmp_path, bench, "--seed", 4)[1], bench)
    for seed in (4, 5):
        good = judge(tmp_path, bench, seed)
        assert good.code == 0, good.output
    for fault, family in SIBLINGS[belt].items():
        bad = judge(tmp_path, bench, 6, "--fault", fault)
        assert bad.code == 1, (fault, bad.output)
        assert any(name.startswith(family) for name in bad.named("FAIL")), fault


@pytest.mark.slow
def test_a_bad_board_s_faults_stand_out_or_are_not_learnt(tmp_path):
    faults = ["clock-fast", "gain-low", "notch-off", "switch-stuck", "qrs-stuck", "card-empty"]
    said, device = learn(tmp_path, "virtual", *(f"--fault={fault}" for fault in faults))
    assert (device.sampling.rate_hz, device.switching.hold_s) == (200, 1)
    assert "{qrs}" in device.links["usb"].frame
    for words in ("! ecg gain", "no mains frequency", "not live again", "0 of 8", "logger sound"):
        assert words in said


@pytest.mark.slow
def test_thresholds_through_a_lossy_radio_alone(tmp_path):
    board = "radio_loss_pct = 4, gain = 1500, hold_s = 5.0, level_threshold_code = 800"
    bench = write(tmp_path / "b.toml", f'[virtual]\nwithout = ["usb"]\nboard = {{ {board} }}')
    assert_describes(learn(tmp_path, bench)[1], bench)


@pytest.mark.slow
def test_wiring_mistakes_are_named(tmp_path):
    bench = write(tmp_path / "b.toml", '[virtual.wiring]\nunconnected = ["ecg"]')
    done = hil("learn", "--bench", bench, "--out", "mine.toml", cwd=tmp_path)
    assert (done.returncode, "follows the ECG input" in done.stderr) == (3, True)
    assert not (tmp_path / "mine.toml").exists()
    # The bench file may name the device file before it exists.
    write(bench, 'device = "mine.toml"\n[virtual.wiring]\nswapped = ["accel_x", "accel_y"]')
    assert "cables swapped" in learn(tmp_path, bench)[0]


@pytest.mark.slow
def test_a_signal_stops_it_with_nothing_written(tmp_path):
    command = [sys.executable, "-m", "hil", "learn", "--bench", "virtual", "--out", "mine.toml"]
    pipes = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, env=environment(), **pipes) as child:
        next(line for line in child.stderr if "which field" in line)
        child.terminate()
        assert "the outputs are off" in child.stderr.read()
    assert child.returncode == 128 + signal.SIGTERM
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("args", "words"),
    [([], "or --bench"), (["COM9", "--bench", "virtual"], "nor a port in [links]")],
)
def test_wrong_calls(args, words):
    done = hil("learn", *args)
    assert (done.returncode, words in done.stderr) == (2, True)
