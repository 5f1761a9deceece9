"""Every planted fault gives its verdict, and healthy boards pass."""

import json
import subprocess
import sys
from collections import Counter

import pytest

from tests.runs import BENCHES, run, served
from tests.support import hil

# The promised faults, by the family that must fail. None stands for ERROR.
PROMISED = {
    "timing": "clock-fast timer-jitter sample-drop sample-repeat radio-late",
    "framing": "baud-wrong baud-marginal frame-truncated bit-flip",
    "card": "card-hole card-unsynced card-crosslinked card-wrong-digit card-empty",
    "rpeak": "qrs-deaf qrs-double qrs-stuck",
    "switching": "switch-never switch-on-motion-alone switch-on-level-alone switch-stuck"
    " switch-threshold switch-ignores-y",
    "analog": "gain-low notch-off highpass-wrong adc-stuck-bit noisy axis-dead",
    "radio": "radio-loss radio-dead",
    None: "generator-offline generator-rejects generator-hangs port-unplugged card-reader-missing",
}
FAMILY_OF = {name: family for family, names in PROMISED.items() for name in names.split()}


def selftest(*args, faults=()):
    flags = [word for name in faults for word in ("--fault", name)]
    done = hil("selftest", "--json", "--jobs", 1, *args, *flags, timeout=3600)
    trials = json.loads(done.stdout)["trials"]
    assert [t for t in trials if not t["right"]] == []
    assert done.returncode == 0
    return trials


def test_selftest_prints_the_matrix():
    done = hil("selftest", "--seeds", 1, "--healthy", 0, "--fault", "qrs-double")

    row = next(line for line in done.stdout.splitlines() if line.startswith("qrs-double"))
    assert row.split()[-8:] == [".", ".", ".", "1", ".", ".", ".", "1/1"]
    assert "1 beat in 6" in row
    assert "VIRTUAL BENCH" in done.stdout


@pytest.mark.slow
def test_selftest_fails_when_the_limits_let_a_fault_by(tmp_path):
    limits = tmp_path / "lax.toml"
    limits.write_text('extends = "belt"\nlimits."analog.gain_error".low = -50')
    done = hil("selftest", "--seeds", 1, "--healthy", 0, "--fault", "gain-low", "--limits", limits)

    assert done.returncode == 1
    assert "0 of 1 verdicts are right" in done.stdout


def test_faults_in_every_family_are_told_apart_in_one_run(tmp_path):
    blamed = {
        "clock-fast": {"timing.usb.rate_error", "timing.radio.rate_error"},
        "bit-flip": {"framing.usb.changed_values"},
        "card-hole": {"card.holes", "card.missing_samples"},
        "qrs-late": {"rpeak.delay_error"},
        "switch-on-level-alone": {"switching.substituted_on_level_alone"},
        "notch-off": {"analog.notch_depth"},
        "radio-loss": {"radio.loss"},
    }
    result = run(tmp_path, "--seed", 1, *(f"--fault={name}" for name in blamed))

    # A receiver that ignores motion also switches at the foot of a ramp, and returns late.
    besides = {"switching.motion_threshold_error", "switching.return_error"}
    assert result.named("FAIL") - besides == set().union(*blamed.values())


@pytest.mark.slow
@pytest.mark.parametrize("family", PROMISED, ids=str)
def test_each_promised_fault_on_ten_seeds(family):
    names = PROMISED[family].split()
    trials = selftest("--seeds", 10, "--healthy", 0, faults=names)

    assert Counter(t["fault"] for t in trials) == dict.fromkeys(names, 10)
    for trial in trials:
        assert trial["verdict"] == ("FAIL" if family else "ERROR")
        assert not family or any(name.startswith(f"{family}.") for name in trial["failed"])


@pytest.mark.slow
def test_the_other_faults():
    from hil.virtual.faults import faults_of

    others = faults_of("belt").keys() - FAMILY_OF.keys()
    assert len(selftest("--seeds", 2, "--healthy", 0, faults=others)) == 2 * len(others)


@pytest.mark.slow
@pytest.mark.parametrize("first", [1, 51])
def test_healthy_boards_pass(first):
    trials = selftest("--seeds", 0, "--healthy", 50, "--first-seed", first)

    assert [t["verdict"] for t in trials] == ["PASS"] * 50


@pytest.mark.slow
@pytest.mark.parametrize("bench", ["no-wire", "lossy", "tinyos-clock", "two-channels", "barest"])
def test_belts_that_differ_from_our_guesses(bench):
    # One channel for both axes cannot show which of them the receiver obeys.
    unseen = {"switch-ignores-y"} if bench in ("two-channels", "barest") else set()
    names = [name for name, family in FAMILY_OF.items() if family and name not in unseen]
    path = BENCHES / f"{bench}.toml"
    trials = selftest("--bench", path, "--seeds", 1, "--healthy", 10, faults=names)

    assert len(trials) == 10 + len(names)


@pytest.mark.slow
def test_real_time_on_a_busy_host(tmp_path):
    spin = [sys.executable, "-c", "import time\nwhile time.process_time() < 120: pass"]
    spinners = [subprocess.Popen(spin) for _ in range(2)]
    try:
        with served(tmp_path, seed=4, speed=1, board={"radio_latency_s": 0.04}) as service:
            result = run(tmp_path, "--bench", service.bench_path)
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()

    assert result.code == 0, result.output
    # The packet's wait and the receiver's UART add 19.5 ms. A stall at the trigger is owned up to.
    latency = result["timing.radio.latency"]
    doubt_ms = float(latency["note"].split()[-2])
    assert latency["value"] == pytest.approx(40 + 19.5, abs=max(20, doubt_ms + 5))
