"""The handheld, the scale and a device of one's own, through the real commands."""

import json
import re
import subprocess
import sys

import pytest

from tests.support import ROOT, environment, hil


def run(folder, *args):
    """The exit code, the measurements by name, and the run's folder."""
    before = set(folder.rglob("record.json"))
    done = hil("run", "--out", folder / "runs", *args, cwd=folder)
    made = set(folder.rglob("record.json")) - before
    assert len(made) == 1, done.stdout + done.stderr
    path = made.pop()
    measurements = json.loads(path.read_text())["measurements"]
    return done.returncode, {m["name"]: m for m in measurements}, path.parent


def failed(measurements):
    return {name for name, m in measurements.items() if m["verdict"] == "FAIL"}


def bench(folder, device, virtual):
    (path := folder / "bench.toml").write_text(f'device = "{device}"\n[virtual]\n{virtual}\n')
    return path


def write_example(folder, page, name):
    """A file exactly as a page of the docs gives it."""
    text = (ROOT / "docs" / page).read_text()
    (folder / name).write_text(re.search(f"```toml\n(# {name}\n.*?)```", text, re.DOTALL)[1])


def test_a_new_device_needs_only_its_file(tmp_path):
    (tmp_path / "new.toml").write_text(
        'name = "new"\nfamily = "stream"\nsampling.rate_hz = 250\n'
        'links.usb = { baud = 115200, frame = "{ecg}\\r\\n" }\n'
        '[inputs.ecg]\nunit = "mV"\ngain = 500\nfilters = [\n'
        '{ kind = "highpass", frequency_hz = 0.5 }, { kind = "lowpass", frequency_hz = 40 }]\n'
    )
    code, found, _ = run(tmp_path, "--device", "new.toml", "--seed", 1)
    assert code == 0
    assert {"timing", "framing", "analog"} == {name.partition(".")[0] for name in found}


def test_the_fifth_device_of_the_docs_runs_as_written(tmp_path):
    for name in ("patch.toml", "patch-bench.toml"):
        write_example(tmp_path, "devices.md", name)
    code, found, _ = run(tmp_path, "--bench", "patch-bench.toml", "--seed", 1)
    assert code == 0
    assert found["analog.notch_depth"]["verdict"] == "PASS"


def test_a_flash_that_loses_one_sample_fails_and_replays_alike(tmp_path):
    code, found, stored = run(
        tmp_path, "--device", "handheld", "--fault", "flash-loses-data", "--seed", 1
    )
    assert (code, failed(found)) == (1, {"card.flash.missing_samples"})
    assert found["card.flash.missing_samples"]["value"] == 1
    assert run(tmp_path, "--replay", stored)[:2] == (1, found)


def test_poor_common_mode_rejection_fails_at_its_true_size(tmp_path):
    code, found, _ = run(tmp_path, "--device", "scale", "--fault", "cmrr-poor", "--seed", 1)
    assert code == 1
    assert "analog.cmrr_mains" in failed(found) <= {"analog.cmrr_mains", "rpeak.predictivity"}
    assert found["analog.cmrr_mains"]["value"] == pytest.approx(57, abs=1)
    assert found["rpeak.beats"]["value"] >= 102


def test_interval_distortion_is_advisory_on_the_belt(tmp_path):
    write_example(tmp_path, "intervals.md", "belt-intervals.toml")
    code, found, _ = run(tmp_path, "--plan", "belt-intervals.toml", "--seed", 1)
    assert code == 0
    assert found["analog.intervals.lost"]["verdict"] == "MISSES"
    assert found["analog.intervals.qt_shift"]["value"] is None


@pytest.mark.slow
@pytest.mark.parametrize("device", ["handheld", "scale"])
def test_healthy_boards_pass_and_every_fault_is_caught(device):
    done = hil(
        "selftest", "--device", device, "--healthy", 20, "--seeds", 1, "--json", timeout=3000
    )
    assert [trial for trial in json.loads(done.stdout)["trials"] if not trial["right"]] == []


@pytest.mark.slow
def test_a_scale_just_inside_its_cmrr_limit_still_finds_its_beats(tmp_path):
    path = bench(tmp_path, "scale", "board = { cmrr_db = 60.6, cmrr_spread_db = 0 }")
    assert run(tmp_path, "--bench", path, "--seed", 1)[0] == 0


@pytest.mark.slow
def test_a_handheld_bench_with_no_usb_switch_says_what_it_did_not_see(tmp_path):
    path = bench(tmp_path, "handheld", 'without = ["usb_out"]\ntransport = "socket"')
    code, found, _ = run(tmp_path, "--bench", path, "--seed", 2)
    assert code == 0
    assert found["radio.stimulus_found"]["verdict"] == "NOT_OBSERVED"
    assert found["radio.bytes_with_usb_in"]["verdict"] == "PASS"


@pytest.mark.slow
def test_a_handheld_bench_with_no_power_switch_is_refused(tmp_path):
    path = bench(tmp_path, "handheld", 'without = ["power_cycle"]')
    done = hil("run", "--bench", path, "--out", tmp_path)
    assert done.returncode == 2
    assert '"power_cycle"' in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "check", ["test_exchange", "test_flash", "test_stands_in", "test_denoiser"]
)
def test_a_handheld_check_runs_alone(tmp_path, check):
    options = ["--hil-device", "handheld", "--hil-seed", "3", "--hil-out", tmp_path, "-k", check]
    command = [sys.executable, "-m", "pytest", "tests/acceptance", *options]
    subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, timeout=600)
    [record] = tmp_path.rglob("record.json")
    assert [c["outcome"] for c in json.loads(record.read_text())["checks"]] == ["passed"]


@pytest.mark.slow
def test_a_handheld_runs_its_checks_in_the_reverse_order(tmp_path):
    names = ["standby_radio", "flash", "filtering", "exchange"]
    checks = [*(f"handheld/test_{name}.py" for name in names), "test_timing.py::test_sample_rate"]
    (tmp_path / "plan.toml").write_text(
        f'limits = "handheld"\nchecks = {json.dumps(checks)}\nsignals = ["tones"]\n'
        'required = ["card.*", "radio.*", "timing.*"]\n'
    )
    assert run(tmp_path, "--device", "handheld", "--plan", "plan.toml", "--seed", 4)[0] == 0


@pytest.mark.slow
def test_a_belt_with_both_axes_dead_is_timed_by_its_ecg(tmp_path):
    frame = "@ECG{ecg};x_d512;y_d512;QRS:{qrs}#"
    path = bench(tmp_path, "belt", f'board = {{ frame = "{frame}", drop_at_s = 11.5 }}')
    code, found, _ = run(tmp_path, "--bench", path, "--seed", 1)
    assert code == 1
    assert {name for name in failed(found) if name.startswith("timing")} == {
        "timing.usb.lost_samples",
        "timing.radio.lost_samples",
    }
    assert found["timing.usb.lost_samples"]["value"] == 1
