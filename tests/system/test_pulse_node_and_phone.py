"""Whole runs of the pulse node and the telephone terminal, on the virtual bench."""

import json

import pytest

from hil.virtual.faults import faults_of
from tests.support import hil

PULSE, PHONE = "pulse-node", "phone-telemetry"
slow = pytest.mark.slow


def finished(store, *args):
    done = hil("run", "--out", store, *args)
    (path,) = store.glob("*/*/record.json")
    return done.returncode, json.loads(path.read_text()), path.parent


@pytest.fixture
def run(tmp_path):
    """A run of some of a device's checks, on a bench with these lines under [virtual]."""

    def run(device, *args, checks="test_*.py", required="*", virtual=""):
        bench, plan = tmp_path / "bench.toml", tmp_path / "plan.toml"
        bench.write_text(f'device = "{device}"\n[virtual]\n{virtual}\n')
        if checks != "test_*.py":
            glob = f"{device.replace('-', '_')}/{checks}"
            plan.write_text(
                f'limits = "{device}"\nchecks = ["{glob}"]\nrequired = ["{required}"]\n'
            )
            args += ("--plan", plan)
        return finished(tmp_path / "runs", "--bench", bench, "--seed", 1, *args)[:2]

    return run


def named(record, verdict):
    return {m["name"] for m in record["measurements"] if m["verdict"] == verdict}


def values(record):
    return {m["name"]: m["value"] for m in record["measurements"]}


@pytest.mark.parametrize("device", [PULSE, PHONE])
@pytest.mark.slow
def test_a_healthy_device_passes_with_all_observed_and_replays_exactly(tmp_path, device):
    code, record, folder = finished(tmp_path / "live", "--device", device, "--seed", 7)
    assert (code, None in values(record).values()) == (0, False), record["reason"]
    code, again, _ = finished(tmp_path / "again", "--replay", folder)
    assert (code, values(again)) == (0, values(record))


def test_a_fixed_window_fails_the_outer_bands(run):
    checks = "test_detector.py::test_amplitude_band"
    code, record = run(PULSE, "--fault", "fixed-window", checks=checks, required="rpeak.band.*")
    missed = {f"rpeak.band.{band}.missed_beats" for band in ("low", "high")}
    assert (code, named(record, "FAIL")) == (1, missed)


@slow
def test_a_carrier_that_is_off_fails_its_own_channel(run):
    code, record = run(
        PHONE, "--fault", "carrier-off", checks="test_fm.py", required="analog.mode*"
    )
    assert code == 1
    assert [name.split(".")[2::2] for name in named(record, "FAIL")] == [
        ["ch2", "centre_error"]
    ] * 6


def test_a_silent_line_fails_and_mentions_the_cable(run):
    checks = "test_call_tone.py::test_line_is_heard"
    code, record = run(PHONE, "--fault", "line-dead", checks=checks, required="analog.line.heard")
    assert code == 1 and "cable" in record["measurements"][0]["look_at"]


@slow
@pytest.mark.parametrize(
    ("device", "virtual", "cause"),
    [
        (PULSE, "board.neighbour_id = 9", "hears nodes 1, 9"),
        (PULSE, 'without = ["reset"]', 'no "reset"'),
        (PHONE, "board.full_scale_dbm = -16", "clipped"),
        (PHONE, "board.recorder_late_s = 1.0", "already in use"),
        (PHONE, "board.recorder_late_s = 2.0", "already in use"),
        (PHONE, "board.weak_dbm = -15", "attenuator"),
        (PHONE, "board.far_end_on = false", "did not echo"),
        (PHONE, "board.far_end_acks = false", "far end"),
    ],
)
def test_a_fault_of_the_bench_is_not_the_boards(run, device, virtual, cause):
    code, record = run(device, virtual=virtual)
    assert code == 3 and cause in record["reason"], record["reason"]


@slow
def test_a_bare_bench_passes_and_lists_what_it_could_not_see(run):
    virtual = 'without = ["line_weak", "far_end_silent", "far_end_refuses"]\nboard.stereo = false'
    code, record = run(PHONE, virtual=virtual)
    unseen = {name for name, value in values(record).items() if value is None}
    assert code == 0, record["reason"]
    assert {name.rpartition(".")[2] for name in unseen if ".weak." not in name} == {
        "tries",
        "pause_error",
        "wrong_turns",
        "repeats",
    }


@slow
@pytest.mark.parametrize(
    ("device", "special", "virtual"),
    [
        (PULSE, "node_id = 1", "board.neighbour_id = 9"),
        (PHONE, "call_tone.frequency_hz = 3000", "board.call_hz = 3000"),
    ],
)
def test_the_device_file_is_followed(run, tmp_path, device, special, virtual):
    (path := tmp_path / "device.toml").write_text(f'extends = "{device}"\n[special]\n{special}\n')
    code, record = run(device, "--device", path, virtual=virtual)
    assert code == 0, record["reason"]


@slow
@pytest.mark.parametrize("device", [PULSE, PHONE])
def test_twenty_healthy_boards_pass_and_every_fault_is_caught(device):
    done = hil(
        "selftest", "--device", device, "--healthy", 20, "--seeds", 1, "--json", timeout=3600
    )
    trials = json.loads(done.stdout)["trials"]
    assert [t for t in trials if not t["right"]] == []
    assert len(trials) == 20 + len(faults_of(device))
