"""`hil station` from end to end, on the virtual bench."""

import hashlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tests.served import records, served
from tests.station import shown, station, virtual_bench
from tests.support import environment, hil, tool

slow = pytest.mark.slow


def piped(folder, bench, text, *flags, **options):
    """The exit code, the log and the verdicts by serial."""
    env = {"XDG_CACHE_HOME": str(folder / "cache")}
    arguments = "station", "--bench", bench, "--out", folder / "runs", "--seed", 1, *flags
    done = hil(*arguments, input=text, env=env, **options)
    assert not done.stderr
    return done.returncode, done.stdout, {one.serial: one for one in shown(done.stdout)}


def verdicts(found):
    return {serial: one.verdict for serial, one in found.items()}


def test_a_piped_shift_with_bad_scans_retests_and_a_golden_board(tmp_path):
    hostile = "../<b>=1+1"
    bench = virtual_bench(tmp_path, board_faults={"N1": ["gain-low"], "G2": ["gain-low"]})
    scans = ["N0", "\ufeff G1 ", "wrong", "N\x1b[2J", "", "\x02N1\x03", "N1", hostile, "G2", "N2"]
    flags = ["--golden", "G1", "--golden", "G2", "--pattern", r"[N.].*", "--retests", 0]
    flags += ["--plan", "smoke", "--operator", "Kim", "--lot", "L7", "--firmware", "1.2"]

    code, log, found = piped(tmp_path, bench, "\r\n".join(scans), *flags)

    assert code == 3
    assert verdicts(found) == {"G1": "PASS", "N1": "FAIL", hostile: "PASS", "G2": "FAIL"}
    refused = [line for line in log.splitlines() if line.startswith("REFUSED")]
    causes = ["just started", "does not match", "control code", "attempts (FAIL)", "halted"]
    assert all(cause in line for cause, line in zip(causes, refused, strict=True))
    assert "\x1b" not in log and "Scan" not in log
    suspects = f"N1 (FAIL), {hostile} (PASS)"
    assert suspects in log and suspects in found["G2"].record["warnings"][-1]
    stored = records(tmp_path / "runs")
    assert [r["golden"] for r in stored] == [True, False, False, True]
    facts = {(r["operator"], r["lot"], r["firmware"], r["slot"], r["replay_of"]) for r in stored}
    assert facts == {("Kim", "L7", "1.2", "", None)}
    folders = {path.parent for path in (tmp_path / "runs").glob("*/*/report.html")}
    assert folders == {Path(one.folder) for one in found.values()}


def test_each_slot_has_its_own_fate_and_a_dead_radio_cannot_borrow_packets(tmp_path):
    (image := tmp_path / "fw.hex").write_bytes(b"firmware")
    flasher = "import sys; open('flashed-' + sys.argv[1], 'w')"
    flash = {"flash": {"command": [sys.executable, "-c", flasher, "{slot}", "{firmware}"]}}
    faults = {
        "board_faults": {"DEAF": ["radio-crosstalk"]},
        "slot_faults": {"C": ["port-unplugged"]},
    }
    bench = virtual_bench(tmp_path, flash, slots=list("ABCDE"), **faults)

    code, log, found = piped(tmp_path, bench, "GOOD\nDEAF\nLOOSE\nGOOD\n-\n", "--flash", image)

    assert (code, verdicts(found)) == (3, {"GOOD": "PASS", "DEAF": "FAIL", "LOOSE": "ERROR"})
    assert "radio.loss" in found["DEAF"].failed
    assert 'REFUSED slot D "GOOD" is already in slot A' in log
    assert [r["slot"] for r in (found[s].record for s in ("GOOD", "DEAF", "LOOSE"))] == list("ABC")
    assert sorted(path.name[-1] for path in tmp_path.glob("flashed-*")) == list("ABC")
    assert found["GOOD"].record["firmware_sha256"] == hashlib.sha256(b"firmware").hexdigest()


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--pattern", "("], "regular expression"), (["--golden-every", 5], "need --golden")],
)
def test_a_wrong_call_is_refused_before_any_scan(tmp_path, flags, message):
    done = hil("station", "--out", tmp_path / "runs", *flags, input="SN1\n")
    assert (done.returncode, message in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


@slow
def test_with_no_wire_the_card_shows_whose_packets_they_are_also_in_a_replay(tmp_path):
    faults = {"DEAF": ["radio-crosstalk"], "BLANK": ["card-empty"]}
    bench = virtual_bench(tmp_path, slots=list("ABC"), without=["usb"], board_faults=faults)

    code, _, found = piped(tmp_path, bench, "GOOD\nDEAF\nBLANK\n")

    assert (code, verdicts(found)) == (1, {"GOOD": "PASS", "DEAF": "FAIL", "BLANK": "FAIL"})
    assert "radio.corrupt_samples" in found["DEAF"].failed
    assert not any(name.startswith("card.") for name in found["DEAF"].failed)
    assert found["BLANK"].failed == {"card.run_found"}
    assert hil("run", "--replay", found["DEAF"].folder, "--out", tmp_path / "again").returncode == 1
    assert records(tmp_path / "again")[0]["measurements"] == found["DEAF"].record["measurements"]


@slow
def test_with_only_a_radio_neither_of_two_alike_streams_passes(tmp_path):
    faults = {"DEAF": ["radio-crosstalk"]}
    bench = virtual_bench(tmp_path, slots=list("ABC"), without=["usb", "card"], board_faults=faults)

    _, _, found = piped(tmp_path, bench, "HEARD\nDEAF\nAPART\n", "--plan", "smoke")

    assert verdicts(found) == {"HEARD": "ERROR", "DEAF": "ERROR", "APART": "PASS"}
    assert "same board as slot A" in found["DEAF"].reason


@slow
@pytest.mark.parametrize("part", ["radio", "card"])
def test_good_boards_are_not_blamed_for_crossed_cables(tmp_path, part):
    bench = virtual_bench(tmp_path, slots=["A", "B"], crossed={part: ["A", "B"]})
    _, _, found = piped(tmp_path, bench, "1\n2\n")
    assert [(one.verdict, "mixed up" in one.reason) for one in found.values()] == [
        ("ERROR", True)
    ] * 2


@slow
@pytest.mark.parametrize(
    ("device", "plan"),
    [("belt", "power"), *((name, "production") for name in ("handheld", "pulse-node", "scale"))],
)
def test_other_plans_and_devices_run_in_slots(tmp_path, device, plan):
    bench = virtual_bench(tmp_path, {"device": device}, slots=["A", "B"])
    code, log, found = piped(tmp_path, bench, "1\n2\n", "--plan", plan)
    assert (code, verdicts(found)) == (0, {"1": "PASS", "2": "PASS"}), log


@slow
def test_a_labs_check_may_play_something_else_in_each_slot(tmp_path):
    (checks := tmp_path / "tests" / "acceptance").mkdir(parents=True)
    (checks / "test_own.py").write_text(
        "def test_own(bench, measure):\n"
        "    name = 'tones' if 'slot-A' in bench.file.links['usb'].port else 'rest-72bpm'\n"
        "    measure('framing.usb.frames', len(bench.play(name).stream('usb')))\n"
    )
    (tmp_path / "own.toml").write_text(
        'limits = "belt"\nchecks = ["test_own.py"]\nrequired = ["framing.usb.frames"]\n'
    )
    bench = virtual_bench(tmp_path, slots=["A", "B"])

    code, _, found = piped(tmp_path, bench, "1\n2\n", "--plan", "own.toml", cwd=tmp_path)

    assert code == 0
    assert found["1"].record["stimulus_s"] != found["2"].record["stimulus_s"]


@slow
def test_stopping_at_the_first_failure_leaves_the_card_unread(tmp_path):
    flags = "--fault", "gain-low", "--stop-at-first-failure"
    code, _, found = piped(tmp_path, "virtual", "1\n", *flags)
    outcomes = [check["outcome"] for check in found["1"].record["checks"]]
    assert (code, outcomes.count("failed"), outcomes[-1]) == (1, 1, "failed")
    assert not list(Path(found["1"].folder).glob("raw/card*"))


@slow
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT", "SIGTERM", "SIGHUP"])
def test_a_killed_worker_or_a_signal_leaves_the_outputs_off(tmp_path, name):
    playing = threading.Event()
    with (
        served(tmp_path, slots=["A", "B"], speed=2.0) as bench,
        station(bench.path, bench.store) as running,
    ):
        bench.once_playing(playing.set)
        running.scan("SN1", "SN2")
        assert playing.wait(120) and bench.outputs_on()
        if name == "SIGKILL":
            for serial in ("SN1", "SN2"):
                running.worker_of(serial).kill()
        else:
            running.child.send_signal(getattr(signal, name))
        found = running.verdicts(2)
        assert not bench.outputs_on()
        code = running.finish()

    expected = ("ERROR", 3) if name == "SIGKILL" else ("ABORTED", 128 + getattr(signal, name))
    assert {(one.verdict, code) for one in found.values()} == {expected}


@slow
def test_in_a_terminal_prompts_name_the_slot_and_early_scans_are_ignored(tmp_path):
    asks = {"actions": {"power_on": "prompt"}}
    bench = virtual_bench(tmp_path, asks, slots=["A", "B"])
    tmux = [tool("tmux"), "-S", str(tmp_path / "tmux")]
    command = [sys.executable, "-m", "hil", "station", "--bench", str(bench), "--plan", "smoke"]
    env = environment(XDG_CACHE_HOME=str(tmp_path))

    def when(text, *keys):
        deadline_s = time.monotonic() + 120
        while text not in (
            page := subprocess.check_output([*tmux, "capture-pane", "-p"], text=True)
        ):
            assert time.monotonic() < deadline_s, page
            time.sleep(0.05)
        subprocess.run([*tmux, "send-keys", *keys], check=True)
        return page

    start = [*tmux, "-u", "-f", os.devnull, "new", "-d", "-x80", "-y24", *command, "--speed", "2"]
    subprocess.run(start, check=True, cwd=tmp_path, env=env)
    try:
        when("Slot A: Scan", "-", "Enter")
        when("Slot B: Scan", "SN1", "Enter", "Enter")
        time.sleep(1)  # an Enter that follows a scan at once is the scanner's
        when("Slot B: Switch the board on, then press Enter", "Enter")
        when("playing", "EARLY", "Enter")
        page = when("Slot A: Scan", "Space")
    finally:
        subprocess.run([*tmux, "kill-server"], check=False)

    assert "PASS" in page and "███" in page and '"EARLY" was scanned during the test' in page
    assert [(r["serial"], r["slot"]) for r in records(tmp_path / "runs")] == [("SN1", "B")]


@slow
def test_one_slot_can_be_run_alone(tmp_path):
    with served(tmp_path, slots=["A", "B"], slot_faults={"B": ["gain-low"]}) as bench:
        flags = "--plan", "smoke", "--out", bench.store
        codes = [hil("run", "--bench", f"{bench.path}#{s}", *flags).returncode for s in "AB"]
    assert (codes, [record["slot"] for record in records(bench.store)]) == ([0, 1], ["A", "B"])


def mixed_up(folder, **virtual):
    bench = virtual_bench(folder, slots=["A", "B"], **virtual)
    done = hil("doctor", "--bench", bench, "--json")
    findings = json.loads(done.stdout)["findings"]
    return done.returncode, {
        f["subject"]: f["message"] for f in findings if f["kind"] == "mixed-up"
    }


def test_doctor_finds_crossed_cards_by_noise(tmp_path):
    without = ["radio", "power_off", "sensor_on", "recorders"]
    code, found = mixed_up(tmp_path, crossed={"card": ["A", "B"]}, without=without)
    assert (code, list(found)) == (3, ["slots A, B"])
    assert "A's usb and B's card" in found["slots A, B"]


@slow
@pytest.mark.parametrize(
    ("virtual", "subjects"),
    [
        ({}, []),
        ({"crossed": {"usb": ["A", "B"]}}, ["slots A, B", "slot A power", "slot B power"]),
        ({"crossed": {"power": ["A", "B"]}}, ["slot A power", "slot B power"]),
        ({"slot_faults": {"B": ["radio-crosstalk"]}, "without": ["power_off"]}, ["slots A, B"]),
    ],
)
def test_doctor_finds_each_mix_up(tmp_path, virtual, subjects):
    code, found = mixed_up(tmp_path, **virtual)
    assert (code, list(found)) == (3 if subjects else 0, subjects)
