"""`hil run` from outside: the contract that users' scripts depend on."""

import hashlib
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import tomlkit

from hil.virtual.ports import SocketPort
from tests.runs import BENCHES, ran, run, served, write
from tests.support import ROOT, environment, tool

FAMILIES = {"timing", "framing", "card", "rpeak", "switching", "analog", "radio"}


def edit(service, change):
    bench = tomlkit.parse(service.bench_path.read_text())
    change(bench)
    service.bench_path.write_text(tomlkit.dumps(bench))


def test_a_healthy_belt_passes_and_leaves_a_whole_run_folder(tmp_path):
    result = run(tmp_path, "--seed", 1, "--serial", "B-001")

    record = result.record
    assert (result.code, record["verdict"], record["format"]) == (0, "PASS", 1)
    assert (record["virtual"], record["serial"]) == (True, "B-001")
    assert 20 < record["stimulus_s"] <= 30
    assert {name.partition(".")[0] for name in result.named("PASS")} == FAMILIES
    assert {"name", "value", "unit", "low", "high", "verdict"} <= set(record["measurements"][0])
    assert "33522B" in record["instruments"]["main"]
    assert {"bench", "device", "plan", "limits"} <= set(record["settings"])
    assert record["software"]["pyvisa"]
    raw = (result.folder / "raw" / "usb.bin").read_bytes()
    assert record["captures"]["raw/usb.bin"] == hashlib.sha256(raw).hexdigest()
    assert "framing.usb.driver_errors" in result.named("NOT_OBSERVED")
    assert result["framing.usb.driver_errors"]["value"] is None
    assert "VIRTUAL BENCH" in result.output
    assert "VIRTUAL BENCH" in (result.folder / "report.html").read_text()
    assert not ElementTree.parse(result.folder / "junit.xml").findall(".//failure")


def test_a_failure_says_what_was_measured_what_was_allowed_and_where_to_look(tmp_path):
    result = run(tmp_path, "--plan", "smoke", "--seed", 1, "--fault", "gain-low")

    assert (result.code, result.named("FAIL")) == (1, {"analog.gain_error"})
    assert "below the limit of -10 %" in result.output
    assert "gain resistors" in result.output


def test_planted_truth_is_recovered(tmp_path):
    board = "clock_error_ppm = 137, gain_error_pct = 6.5, drop_at_s = 7.0, radio_latency_s = 0.05"
    bench = write(tmp_path / "planted.toml", f"[virtual]\nboard = {{ {board} }}")
    result = run(tmp_path, "--bench", bench, "--seed", 3)

    assert result["timing.usb.rate_error"]["value"] == pytest.approx(137, abs=10)
    assert result["analog.gain"]["value"] == pytest.approx(203.8 * 1.065, rel=0.01)
    # The packet's wait and the receiver's UART add four frames' time to what was planted.
    assert result["timing.radio.latency"]["value"] == pytest.approx(50 + 19.5, abs=5)
    assert result["switching.accel_x.threshold"]["value"] == pytest.approx(1.0, abs=0.05)
    assert result["switching.level_threshold"]["value"] == pytest.approx(1000, abs=15)
    assert result["switching.time_to_return"]["value"] == pytest.approx(1000, abs=30)
    shot = result.journal("play")[0]
    planted_s = 7.0 - shot["trigger_s"][0] - shot["judged"]["start_s"]
    for link in ("usb", "radio"):
        count, _, at_s, _ = result[f"timing.{link}.lost_samples"]["note"].split()
        assert (count, float(at_s)) == ("1", pytest.approx(planted_s, abs=5 / 200))
    assert result.named("FAIL") == {"timing.usb.lost_samples", "timing.radio.lost_samples"}


def test_the_barest_bench_passes_and_lists_what_it_cannot_see(tmp_path):
    result = run(tmp_path, "--bench", BENCHES / "barest.toml", "--seed", 1)

    assert result.code == 0, result.output
    assert len(result.record["instruments"]) == 1
    assert {"switching.accel_y.switches", "timing.usb.jitter"} <= result.named("NOT_OBSERVED")
    assert result["radio.loss"]["value"] == pytest.approx(4, abs=1.6)
    assert result["timing.radio.lost_samples"]["value"] == 0


def test_last_runs_log_does_not_pass_for_this_runs(tmp_path):
    with served(tmp_path, seed=2) as service:
        first = run(tmp_path, "--bench", service.bench_path)
        image = service.bench_path.parent / "card.img"
        assert subprocess.run([tool("fsck.fat"), "-n", image], capture_output=True).returncode == 0
        edit(service, lambda bench: bench["card"].update(handover="none", handback="none"))
        before = image.read_bytes()
        second = run(tmp_path, "--bench", service.bench_path)

    assert (first.code, first.record["virtual"]) == (0, True)  # by *IDN?, not by the file
    assert (second.code, second.named("FAIL")) == (1, {"card.run_found"})
    assert "card.missing_samples" in second.named("BLOCKED")
    assert image.read_bytes() == before


def test_a_mounted_folder_is_judged_without_its_structure(tmp_path):
    with served(tmp_path, seed=2) as service:
        (service.bench_path.parent / "mounted").mkdir()
        copy = [tool("mcopy"), "-i", "card.img", "::ECG.TXT", "mounted"]
        handover = [service.command("card_to_host"), copy]
        edit(service, lambda bench: bench["card"].update(path="mounted", handover=handover))
        result = run(tmp_path, "--bench", service.bench_path)

    assert result.code == 0, result.output
    assert "card.wrong_samples" in result.named("PASS")
    assert "card.fs.lost_clusters" in result.named("NOT_OBSERVED")


def test_a_silent_port_is_a_failure_that_mentions_the_cable(tmp_path):
    silent = SocketPort()
    with served(tmp_path) as service:
        edit(service, lambda bench: bench["links"]["usb"].update(port=silent.url))
        result = run(tmp_path, "--bench", service.bench_path, "--plan", "smoke")
    silent.close()

    assert (result.code, result.named("FAIL")) == (1, {"framing.usb.frames"})
    assert "cable" in result.output


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda bench: bench["links"]["usb"].update(port="/dev/no-such-port"), "no-such-port"),
        (lambda bench: bench["card"].update(handover="prompt"), "no terminal"),
        (lambda bench: bench["card"].update(handback=["no-such-command"]), "no-such-command"),
    ],
    ids=["port", "operator", "command"],
)
def test_a_bench_that_cannot_open_is_an_error(tmp_path, change, said):
    with served(tmp_path) as service:
        edit(service, change)
        result = run(tmp_path, "--bench", service.bench_path)

    assert (result.code, result.record["verdict"], result.record["stimulus_s"]) == (3, "ERROR", 0)
    assert said in result.record["reason"]


def test_a_bench_fault_outranks_a_board_fault(tmp_path):
    result = run(tmp_path, "--seed", 1, "--fault", "gain-low", "--fault", "card-reader-missing")

    assert (result.code, result.record["verdict"]) == (3, "ERROR")
    assert "analog.gain_error" in result.named("FAIL")


def test_a_fixtures_receiver_is_not_the_belts_verdict(tmp_path):
    bench = write(tmp_path / "bench.toml", 'receiver = "fixture"\n[virtual]')
    result = run(tmp_path, "--bench", bench, "--seed", 1, "--fault", "switch-never")

    assert result.code == 0, result.output
    assert "switching.missed_switches" in result.named("MISSES")
    assert "switching.card.substituted" in result.named("PASS")


def test_a_stimulus_out_of_reach_is_refused_before_it_is_played(tmp_path):
    with served(tmp_path) as service:
        edit(service, lambda bench: bench["inputs"]["ecg"].update(attenuation=1000))
        result = run(tmp_path, "--bench", service.bench_path)

    assert result.code == 2
    assert "[inputs.ecg] is out of reach" in result.output
    assert (result.record["verdict"], result.record["stimulus_s"]) == ("ERROR", 0)


@pytest.mark.parametrize(
    ("args", "said"),
    [
        (["--fault", "gain-lo"], 'did you mean "gain-low"'),
        (["--plan", "prodution"], 'did you mean "production"'),
        (["--bench", "missing.toml"], "missing.toml: No such file"),
        (["--speed", "0"], "--speed must be"),
    ],
)
def test_a_wrong_call_exits_2_and_leaves_no_run(tmp_path, args, said):
    result = run(tmp_path, *args)

    assert (result.code, result.folder) == (2, None)
    assert said in result.output


@pytest.mark.parametrize(("counter", "code"), [("frame", 1), ("buffer_overrun", 3)])
def test_the_drivers_counts_blame_the_line_or_this_computer(tmp_path, counter, code):
    """A pty counts nothing, so the run is given an adapter whose count keeps rising."""
    script = f"""
import itertools, hil.cli.main, hil.links.capture
rising, names = itertools.count(), "frame overrun parity break buffer_overrun".split()
quiet = dict.fromkeys(names, 0)
hil.links.capture.read_counters = lambda port: quiet | {{"{counter}": next(rising)}}
hil.cli.main.main()
"""
    command = [sys.executable, "-c", script, "run", "--seed", "1"]
    options = {"cwd": tmp_path, "env": environment(), "capture_output": True, "text": True}
    result = ran(tmp_path / "runs", lambda: subprocess.run(command, **options))

    assert result.code == code
    assert ("framing.usb.driver_errors" if code == 1 else "This computer") in result.output


@pytest.mark.slow
@pytest.mark.parametrize(("device_notch_hz", "verdict"), [(50, "ERROR"), (60, "FAIL")])
def test_hum_is_the_benchs_unless_the_notch_is_wrong(tmp_path, device_notch_hz, verdict):
    belt = (ROOT / "fixtures/devices/belt.toml").read_text()
    write(tmp_path / "mine.toml", belt.replace("_hz = 60", f"_hz = {device_notch_hz}"))
    board = "[virtual]\nboard = { notch_hz = 50, pickup_v = 0.0004 }"
    bench = write(tmp_path / "bench.toml", f'device = "mine.toml"\n{board}')
    result = run(tmp_path, "--bench", bench, "--seed", 1)

    assert result.record["verdict"] == verdict
    assert ("mains hum" in result.record["reason"]) == (verdict == "ERROR")
