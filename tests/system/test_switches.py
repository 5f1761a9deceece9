"""The sensor relay and the power switch."""

import sys

import pytest

from hil.bench.switches import cut_power, lost_to, sensor_at_rest
from hil.errors import BenchError, InputError
from tests.served import measured, records, served
from tests.support import hil


def test_the_sensor_never_meets_a_generator_and_a_board_that_is_off_is_started(tmp_path):
    with served(tmp_path) as bench:
        twin, states = bench.world.twin, []
        twin.actions["sensor_on"]()
        twin.actions["power_off"]()
        sampler = twin._sampler
        bench.each_step(
            lambda: states.append((bench.world.now_s, sampler.sensor_connected, bench.outputs_on()))
        )
        assert hil(*bench.arguments("production")).returncode == 0
    assert not sampler.sensor_connected
    assert not any(connected and driven for _, connected, driven in states)
    connected_s = [at_s for at_s, connected, _ in states if connected]
    assert 0 < connected_s[-1] - connected_s[0] < 0.5
    [record] = records(bench.store)
    assert record["stimulus_s"] <= 30
    for axis, true_g in zip("xy", sampler._sensor_g, strict=True):
        at_rest = measured(record, f"analog.sensor.accel_{axis}.at_rest")
        assert at_rest["value"] == pytest.approx(1e3 * true_g, abs=10)


def test_a_dead_sensor_reads_as_0_v(tmp_path):
    with served(tmp_path, faults=["sensor-dead"], without=["usb"]) as bench, bench.started() as run:
        assert sensor_at_rest(run.bench)["accel_y"].offset_mg == pytest.approx(-1650 / 0.8, abs=10)


@pytest.mark.parametrize("faults", [[], pytest.param(["card-cut-loses"], marks=pytest.mark.slow)])
def test_the_loss_is_what_the_logger_had_not_synced(tmp_path, faults):
    with served(tmp_path, faults=faults) as bench, bench.started() as run:
        twin, cut_s = bench.world.twin, []
        power_off = twin.actions["power_off"]

        def cut():
            cut_s.append(bench.world.now_s)
            power_off()
            bench.world._ports["usb"].close()  # the adapter is on the board

        twin.actions["power_off"] = cut
        take = run.bench.play_plan()
        loss = lost_to(cut_power(run.bench), run.bench, take)
        with pytest.raises(InputError, match="while the board's power is cut"):
            run.bench.play("quiet")
    # It syncs on each whole second of bench time; the faulty one is three syncs behind.
    assert loss.seconds == pytest.approx(cut_s[0] % 1 + 3 * bool(faults), abs=0.1)
    assert not run.errors


def test_a_switch_that_does_not_cut_is_the_benchs_fault(tmp_path):
    with served(tmp_path) as bench:
        bench.edit(actions={"power_off": [sys.executable, "-I", "-S", "-c", ""]})
        with bench.started() as run, pytest.raises(BenchError, match="still sends"):
            cut_power(run.bench)


@pytest.mark.slow
def test_a_cut_after_the_card_was_read_is_refused(tmp_path):
    with served(tmp_path) as bench, bench.started() as run:
        run.bench.card()
        run.bench.wait(1)
        with pytest.raises(InputError, match="plan of its own"):
            lost_to(cut_power(run.bench), run.bench, run.bench.play_plan())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "plan", "failed"),
    [
        ("card-cut-corrupts", "power", {"card.power_cut.fs_faults"}),
        ("card-cut-loses", "power", {"card.power_cut.lost"}),
        ("card-empty", "power", {"card.power_cut.log_survives"}),
        ("sensor-offset", "production", {"analog.sensor.accel_x.at_rest"}),
        ("sensor-noisy", "production", {"analog.sensor.accel_y.noise"}),
        ("sensor-dead", "production", {f"analog.sensor.accel_{a}.at_rest" for a in "xy"}),
    ],
)
def test_each_planted_fault_fails_its_measurement(tmp_path, fault, plan, failed):
    done = hil("run", "--plan", plan, "--fault", fault, "--seed", 2, "--out", tmp_path)
    [record] = records(tmp_path)
    assert done.returncode == 1, record["reason"]
    assert {m["name"] for m in record["measurements"] if m["verdict"] == "FAIL"} == failed


@pytest.mark.slow
@pytest.mark.parametrize(("plan", "exit_code"), [("production", 0), ("power", 3)])
def test_a_bench_without_the_switches(tmp_path, plan, exit_code):
    (bench := tmp_path / "b.toml").write_text('[virtual]\nwithout = ["sensor_on", "power_off"]')
    done = hil("run", "--bench", bench, "--plan", plan, "--seed", 1, "--out", tmp_path)
    assert done.returncode == exit_code
    assert "not observed" in records(tmp_path)[0]["reason"]


@pytest.mark.slow
def test_the_power_plan_passes_and_replays(tmp_path):
    assert hil("run", "--plan", "power", "--seed", 3, "--out", tmp_path).returncode == 0
    [folder] = tmp_path.glob("*/*")
    assert hil("run", "--replay", folder, "--out", tmp_path).returncode == 0
    first, second = records(tmp_path)
    assert first["measurements"] == second["measurements"]
