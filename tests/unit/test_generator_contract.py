"""What every generator driver owes the bench, held against every simulated make."""

import numpy as np
import pytest

from hil.errors import BenchError, InputError
from hil.instruments.generator import Waveform, is_simulated
from hil.virtual.instruments import MODELS
from tests.instrument_rig import play, rig, tone, tone_v  # noqa: F401

# ruff: noqa: F811
each_model = pytest.mark.parametrize("model", MODELS)
CHAINABLE = [model for model in MODELS if model != "QDAC-II"]
# A held point is up to 1 ms old, in which a 2 V, 5 Hz tone moves 63 mV.
TONE_TOLERANCE_V = 0.07
MOTION = {"peak_v": 1.65, "rest_v": 1.65}


def all_off(simulator):
    return not any(simulator.output_on(n + 1) for n in range(simulator.channels))


def assert_plays_tone(simulator, channel, start_s, seconds=2, **shape):
    time_s = np.arange(0, seconds, 0.00137)
    played = simulator.volts(channel, start_s + time_s)
    assert played == pytest.approx(tone_v(time_s, **shape), abs=TONE_TOLERANCE_V)


@each_model
def test_rests_then_plays_both_channels_once(rig, model):
    simulator = rig.simulator(model)
    driver = rig.driver(simulator)
    assert is_simulated(driver.identity) and driver.unconfirmed
    driver.load({1: tone(12), 2: tone(12, **MOTION, min_v=0, max_v=3.3)}, "bus")
    assert all_off(simulator)

    driver.enable()
    rig.sleep(1)
    assert rig.level(simulator, 2) == pytest.approx(1.65, abs=0.005)
    assert rig.swing(simulator, 1) == rig.swing(simulator, 2) == 0

    start_s, latest_s = driver.trigger()
    assert start_s == latest_s == rig.now()
    assert_plays_tone(simulator, 1, start_s, 12)
    assert_plays_tone(simulator, 2, start_s, 12, **MOTION)
    after = simulator.volts(2, start_s + np.arange(12.01, 60, 0.013))
    assert after == pytest.approx(1.65, abs=0.005)

    rig.sleep(13)
    driver.verify()
    driver.off()
    assert all_off(simulator)
    assert not simulator.errors


@each_model
def test_gain_and_rate_are_true(rig, model):
    simulator = rig.simulator(model, seed=3)
    start_s = play(rig.driver(simulator), {1: tone(13)})
    time_s = np.arange(8000) / 4000
    early, late = (
        2j * np.mean(simulator.volts(1, start_s + at + time_s) * np.exp(-10j * np.pi * time_s))
        for at in (0, 10)
    )
    assert abs(early) == pytest.approx(2, rel=0.003)
    drift_ppm = np.angle(late / early) / (2 * np.pi * 5 * 10) * 1e6
    assert drift_ppm == pytest.approx(simulator.clock_error_ppm, abs=0.5)


@each_model
@pytest.mark.parametrize("level_v", [0.0, 1.65, 3.3])
def test_a_flat_line_shorter_than_any_minimum(rig, model, level_v):
    simulator = rig.simulator(model)
    start_s = play(rig.driver(simulator), {2: Waveform(np.full(3, level_v), 1000, 0, 3.3)})
    played = simulator.volts(2, start_s + np.arange(0, 1, 0.0003))
    assert played == pytest.approx(level_v, abs=0.003 + 0.002 * level_v)
    assert not simulator.output_on(1)


@each_model
@pytest.mark.parametrize("new_process", [False, True])
def test_the_next_record_replaces_one_that_is_playing(rig, model, new_process):
    simulator = rig.simulator(model)
    driver = rig.driver(simulator)
    play(driver, {1: tone(9, 0.5, 8.0, min_v=7, max_v=9), 2: tone(9)})
    rig.sleep(0.05)
    start_s = play(rig.driver(simulator) if new_process else driver, {1: tone(2, -2.0)})
    assert_plays_tone(simulator, 1, start_s, peak_v=-2.0)
    assert not simulator.output_on(2)


@each_model
def test_the_longest_record_plays_to_its_end(rig, model):
    simulator = rig.simulator(model)
    driver = rig.driver(simulator)
    volts = np.zeros(driver.max_points)
    volts[-101:-1] = 1
    end_s = play(driver, {1: Waveform(volts, 1000)}) + len(volts) / 1000
    assert simulator.volts(1, end_s + np.array([-0.15, -0.05, 0.05])) == pytest.approx(
        [0, 1, 0], abs=0.005
    )


@pytest.mark.parametrize(
    ("leads", "follows"), list(zip(CHAINABLE, np.roll(CHAINABLE, 1).tolist(), strict=True))
)
def test_a_follower_starts_with_its_leader(rig, leads, follows):
    first, second = rig.simulator(leads), rig.simulator(follows)
    first.connect_trigger(second)
    leader, follower = rig.driver(first), rig.driver(second)
    leader.load({1: tone(), 2: tone()}, "lead")
    follower.load({1: tone(), 2: tone(**MOTION)}, "follow")
    leader.enable()
    follower.enable()
    assert rig.swing(second) == 0
    start_s, _ = leader.trigger()
    assert_plays_tone(first, 2, start_s)
    assert_plays_tone(second, 1, start_s)
    assert_plays_tone(second, 2, start_s, **MOTION)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("33522B", {"start": "each", "filter": "off", "reset": False}),
        ("33622A", {"filter": "step"}),
        ("DG1062Z", {"start": "common", "set_idle": False, "settle_s": 0.05}),
        ("DG1062Z", {"start": "cable"}),
        ("SDG2042X", {"start": "each"}),
        ("QDAC-II", {"read_levels": True}),
    ],
)
def test_each_setting_still_plays(rig, model, options):
    simulator = rig.simulator(model)
    if options.get("start") == "cable":
        simulator.connect_trigger(simulator)
    start_s = play(rig.driver(simulator, **options), {1: tone(), 2: tone(**MOTION)})
    assert_plays_tone(simulator, 1, start_s)
    assert_plays_tone(simulator, 2, start_s, **MOTION)


@each_model
def test_what_is_out_of_reach_is_refused_unsent(rig, model):
    simulator = rig.simulator(model)
    driver = rig.driver(simulator, max_points=5000)
    rig.servers[simulator].close()
    for channel, waveform, cause in [
        (0, tone(), "no such channel"),
        (25, tone(), "no such channel"),
        (1, tone(5), "5,000 points"),
        (1, Waveform(np.zeros(0), 1000), "points"),
        (1, tone(peak_v=10.1), "spans"),
        (1, tone(rest_v=1.65, min_v=0, max_v=3.3), "0 to 3.3 V"),
        (1, Waveform(np.array([0, np.nan, 0]), 1000), "not numbers"),
        (1, Waveform(np.zeros(9), 0), "Sa/s"),
        (1, Waveform(np.zeros(9), np.nan), "Sa/s"),
    ]:
        with pytest.raises(InputError, match=cause):
            driver.load({channel: waveform}, "bus")


@each_model
def test_a_refusal_is_an_error_and_nothing_can_be_enabled(rig, model):
    simulator = rig.simulator(model)
    driver = rig.driver(simulator)
    play(driver, {1: tone()})
    simulator.faults = frozenset({"generator-rejects"})
    with pytest.raises(BenchError, match='instrument "main"'):
        driver.load({1: tone()}, "bus")
    with pytest.raises(BenchError, match="no fresh waveform"):
        driver.enable()
    assert all_off(simulator)
    simulator.faults = frozenset()
    assert_plays_tone(simulator, 1, play(driver, {1: tone()}))


@each_model
def test_outputs_go_off_over_a_new_connection_after_a_hang(rig, model):
    simulator = rig.simulator(model, "generator-hangs")
    driver = rig.driver(simulator, timeout_s=1)
    with pytest.raises(BenchError, match="no answer in time"):
        driver.load({1: tone()}, "bus")
    simulator.faults = frozenset()
    play(rig.driver(simulator), {1: tone(), 2: tone(**MOTION)})
    assert not all_off(simulator)
    driver.off()
    assert all_off(simulator)


@each_model
def test_a_lost_instrument_is_never_reported_off(rig, model):
    simulator = rig.simulator(model)
    driver = rig.driver(simulator, timeout_s=1)
    play(driver, {1: tone()})
    rig.servers[simulator].close()
    with pytest.raises(BenchError, match="Check its power"):
        driver.verify()
    with pytest.raises(BenchError, match="may still be on"):
        driver.off()


@pytest.mark.parametrize("model", CHAINABLE)
def test_an_output_that_tripped_is_noticed(rig, model):
    simulator = rig.simulator(model)
    driver = rig.driver(simulator)
    play(driver, {1: tone(), 2: tone()})
    rig.send(rig.link(simulator), "C2:OUTP OFF" if model.startswith("SDG") else "OUTP2 OFF")
    with pytest.raises(BenchError, match="output 2 off"):
        driver.verify()


@each_model
def test_a_record_is_triggered_only_once_and_only_when_armed(rig, model):
    driver = rig.driver(rig.simulator(model))
    driver.load({1: tone()}, "bus")
    with pytest.raises(BenchError, match="not waiting"):
        driver.trigger()
    driver.enable()
    driver.trigger()
    for step in (driver.trigger, driver.enable):
        with pytest.raises(BenchError, match="Load"):
            step()
