"""`hil doctor` against benches with known mistakes."""

import json
import math
import sys

import pytest

from hil.bringup.doctor import examine
from hil.bringup.workbench import workbench
from hil.running.options import Options
from tests.served import served
from tests.support import hil

slow = pytest.mark.slow
QUICK = {"actions": None, "card": None, "recorders": None}


def findings(bench, **options):
    with workbench(Options(bench=str(bench.path), **options), None) as opened:
        found = list(examine(opened))
    assert all(f.remedy for f in found if f.status in ("problem", "warning"))
    return found


def problems(found):
    return {(f.subject, f.kind) for f in found if f.status == "problem"}


def test_a_sound_bench_is_ready_and_left_safe(tmp_path):
    with served(tmp_path) as bench:
        done = hil("doctor", "--bench", bench.path, "--json")
        assert not bench.outputs_on()
    report = json.loads(done.stdout)
    assert (done.returncode, report["ok"], report["virtual"]) == (0, True, True)
    passed = {f["subject"] for f in report["findings"] if f["status"] == "ok"}
    assert passed >= {"instrument second", "link radio", "input accel_y", "card", "power"}
    assert any(f["kind"] == "unconfirmed" and "*TRG" in f["message"] for f in report["findings"])


@pytest.mark.parametrize(
    ("wiring", "expected"),
    [
        (
            {"swapped": ["accel_x", "accel_y"], "inverted": ["ecg"]},
            {("accel_x", "swapped"), ("accel_y", "swapped"), ("ecg", "inverted")},
        ),
        (
            {"swapped": ["ecg", "accel_x"], "trigger_cable": False},
            {("ecg", "swapped"), ("accel_x", "swapped"), ("accel_y", "no-trigger")},
        ),
        (
            {"unconnected": ["ecg", "accel_x", "accel_y"]},
            {(name, "unconnected") for name in ("ecg", "accel_x", "accel_y")},
        ),
        pytest.param({"attenuation": {"ecg": 1000}}, {("ecg", "level")}, marks=slow),
        pytest.param({"attenuation": {"ecg": 1}}, {("ecg", "level")}, marks=slow),
        pytest.param({"inverted": ["accel_x"]}, {("accel_x", "unconnected")}, marks=slow),
        pytest.param(
            {"attenuation": {"accel_x": 2}},
            {("accel_x", "level"), ("accel_x", "offset")},
            marks=slow,
        ),
    ],
)
def test_wiring_mistakes_are_named(tmp_path, wiring, expected):
    with served(tmp_path, wiring=wiring, without=["radio"]) as bench:
        bench.edit(**QUICK)
        assert problems(findings(bench)) == {(f"input {name}", kind) for name, kind in expected}


@slow
def test_a_wrong_level_is_measured_over_a_lossy_radio_and_blames_neither_side(tmp_path):
    board = {"gain": 125.6, "gain_error_pct": 0, "rate_hz": 204.8, "radio_loss_pct": 1}
    with served(tmp_path, board=board, without=["usb"], shared_axes=True) as bench:
        bench.edit(**QUICK)
        [level] = [f for f in findings(bench) if f.status == "problem"]
    assert float(level.message.split()[2]) == pytest.approx(125.6 / 203.8, abs=0.04)
    assert "attenuator or the board" in level.message


@pytest.mark.parametrize(
    ("setting", "value", "kind"),
    [("idle", -1.0, "idle-level"), pytest.param("cycles", math.inf, "repeats", marks=slow)],
)
def test_a_generator_is_held_to_what_its_driver_assumes(tmp_path, setting, value, kind):
    with served(tmp_path, without=["radio"]) as bench:
        bench.edit(**QUICK)
        output = lambda: bench.generators["second"].outputs[0]  # noqa: E731
        bench.each_step(lambda: output().on and setattr(output(), setting, value))
        assert problems(findings(bench)) == {("input accel_y", kind)}


def test_one_failure_does_not_hide_the_others(tmp_path):
    faults = ["generator-offline", "card-reader-missing", "baud-wrong"]
    (device := tmp_path / "slow.toml").write_text('extends = "belt"\nlinks.radio.baud = 38400')
    with served(tmp_path, faults=faults) as bench:
        bench.edit(actions={"power_off": [sys.executable, "-I", "-S", "-c", ""]})
        found = findings(bench, device=str(device))
    assert problems(found) == {
        ("instrument main", "failed"),
        ("link usb", "no-frames"),
        ("link radio", "no-frames"),
        ("card", "failed"),
        ("power", "failed"),
    }
    assert {"frames-do-not-fit", "unchecked"} <= {f.kind for f in found if f.status == "warning"}


def test_nothing_is_driven_if_the_sensor_cannot_be_parted(tmp_path):
    with served(tmp_path, without=["card"]) as bench:
        bench.edit(actions={"sensor_off": ["./no-such-relay"]})
        driven = []
        bench.each_step(lambda: driven.append(bench.outputs_on()))
        assert problems(findings(bench)) == {("sensor relay", "failed")}
    assert driven and not any(driven)


@slow
@pytest.mark.parametrize(
    ("family", "wiring"),
    [
        ("handheld", "ok"),
        ("scale", "ok"),
        ("pulse-node", "unchecked"),
        ("phone-telemetry", "unchecked"),
    ],
)
def test_other_families(family, wiring):
    report = json.loads(hil("doctor", "--device", family, "--json").stdout)
    assert report["ok"]
    assert {f["kind"] for f in report["findings"] if f["subject"] in ("input ecg", "wiring")} == {
        wiring
    }


@slow
def test_the_command_reads_mistakes_from_a_bench_file(tmp_path):
    (bench := tmp_path / "b.toml").write_text('[virtual]\nwiring.inverted = ["ecg"]\n')
    done = hil("doctor", "--bench", bench, "--fault", "sensor-dead", "--fault", "radio-dead")
    assert done.returncode == 3
    assert all(words in done.stdout for words in ("upside down", "Remedy", "problems: 3"))
