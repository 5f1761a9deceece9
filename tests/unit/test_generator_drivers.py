"""Choosing a driver, its options, and what is special to one make."""

from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import BenchError, InputError
from hil.instruments import registry
from hil.instruments.generator import Waveform, is_simulated
from hil.instruments.keysight import Keysight
from hil.instruments.levels import Levels
from hil.instruments.link import Link
from hil.instruments.multimeter import open_multimeter
from hil.instruments.siglent import cycle_points
from hil.virtual.instruments import SimMultimeter
from tests.instrument_rig import play, rig, tone  # noqa: F401

# ruff: noqa: F811


@pytest.mark.parametrize(
    ("identity", "simulated"),
    [
        ("QDevil, QDAC-II, HIL-VIRTUAL, 13-1.57", True),
        ("Agilent Technologies,33522B,MY52800001,2.09-1.19-2.00-52-00", False),
        ("HIL-VIRTUAL", False),
    ],
)
def test_only_the_serial_number_marks_a_simulator(identity, simulated):
    assert is_simulated(identity) is simulated


@pytest.mark.parametrize("identity", ["RIGOL TECHNOLOGIES,DG1022,1,1", "", "\x1b[2J\xff"])
def test_an_unknown_model_is_refused(rig, identity):
    simulator = rig.simulator("33522B")
    simulator.identity = identity
    with pytest.raises(BenchError, match=r"no driver.*DG1022Z") as refusal:
        rig.driver(simulator)
    assert str(refusal.value).isprintable()


class Clone(Keysight):
    def _capacity(self):
        return 4096, 4096


@pytest.mark.parametrize(
    ("targets", "refusal"),
    [
        ([f"{__name__}:Clone"], None),
        ([f"{__name__}:tone"], "not a Generator"),
        (["no_such_module:Driver"], "failed to load"),
        (["a:A", "b:B"], "several drivers"),
    ],
)
def test_another_package_adds_a_driver(rig, monkeypatch, targets, refusal):
    entries = EntryPoints(EntryPoint("AWG-1", target, "belt_hil.generators") for target in targets)
    monkeypatch.setattr(registry, "entry_points", entries.select)
    simulator = rig.simulator("33522B")
    simulator.identity = "Acme,AWG-1,7,1.0"
    if refusal:
        with pytest.raises(BenchError, match=refusal):
            rig.driver(simulator)
    else:
        start_s = play(rig.driver(simulator), {1: tone()})
        assert simulator.volts(1, np.array([start_s + 0.05])) == pytest.approx(2, rel=0.003)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_point": 9000}, 'did you mean "max_points"'),
        ({"start": "comon"}, 'did you mean "common"'),
        ({"max_points": 1.5e3}, "whole number"),
        ({"max_points": 10**400}, "whole number"),
        ({"settle_s": True}, "number from 0 to 10"),
        ({"settle_s": float("nan")}, "number from"),
        ({"reset": "no"}, "true or false"),
    ],
)
def test_a_wrong_option_is_named(rig, options, message):
    with pytest.raises(InputError, match=message):
        rig.driver(rig.simulator("33522B"), **options)


@pytest.mark.parametrize(
    "resource",
    [
        "",
        "127.0.0.1:5025",
        "TCPIP0::127.0.0.1::5025",
        "TCPIP0::127.0.0.1::x::SOCKET",
        "TCPIP0::127.0.0.1::70000::SOCKET",
        "TCPIP0::127.0.0.1,x::inst0::INSTR",
    ],
)
def test_a_malformed_resource_gets_an_example(resource):
    with pytest.raises(InputError, match="write it like"):
        Link("main", resource, 1)


@given(st.lists(st.floats(0, 3.3), min_size=1, max_size=30))
def test_levels_restore_the_volts_and_stay_within_the_limits(volts):
    record = Levels.of(np.array(volts), (0, 3.3))
    codes = np.frombuffer(record.codes(0, 16383, "<u2"), "<u2")
    low_v = record.offset_v - record.vpp / 2
    assert low_v + codes / 16383 * record.vpp == pytest.approx(volts, abs=record.vpp / 32000)
    assert record.vpp >= 0.002 and low_v > -1e-12 and low_v + record.vpp < 3.3 + 1e-12


def test_keysight_limits_clip_a_later_mistake(rig):
    simulator = rig.simulator("33522B")
    driver = rig.driver(simulator)
    start_s = play(driver, {2: tone(2, 1, 1.65, min_v=0, max_v=3.3)})
    rig.send(rig.link(simulator), "SOUR2:VOLT 10", pause_s=0)
    played = simulator.volts(2, start_s + np.arange(0, 1, 0.001))
    assert (played.min(), played.max()) == pytest.approx((0, 3.3), abs=0.01)
    with pytest.raises(BenchError, match="Settings conflict"):
        driver.verify()


def test_a_silent_clamp_is_caught_by_reading_back(rig):
    simulator = rig.simulator("DG1062Z")
    driver = rig.driver(simulator)
    driver.max_v = 20
    with pytest.raises(BenchError, match=r"VOLT reads '2.000000E\+01', not 24"):
        driver.load({1: tone(peak_v=12)}, "bus")


def test_channels_started_far_apart_are_a_bench_fault(rig):
    driver = rig.driver(rig.simulator("DG1062Z"))
    driver.load({1: tone(), 2: tone()}, "bus")
    driver.enable()
    rig.now = iter(np.arange(200, 300, 0.5)).__next__
    with pytest.raises(BenchError, match="500 ms apart"):
        driver.trigger()


def test_siglent_notices_that_an_older_record_was_kept(rig):
    simulator = rig.simulator("SDG2042X")
    driver = rig.driver(simulator)
    driver.load({1: tone(2)}, "bus")
    simulator.faults = frozenset({"generator-rejects"})
    with pytest.raises(BenchError, match="older waveform"):
        driver.load({1: tone(2, -2.0)}, "bus")


def test_siglent_uploads_over_a_raw_socket_only_when_told_to(rig):
    driver = rig.driver(rig.simulator("SDG1032X", transport="socket"))
    with pytest.raises(BenchError, match="Use VXI-11"):
        driver.load({1: tone()}, "bus")


@given(st.integers(1, 16_000))
def test_siglent_frequency_survives_rounding_to_microhertz(points):
    padded = cycle_points(points, 1000, 16_000)
    assert points <= padded <= 16_000
    assert round(1000 / padded, 6) == pytest.approx(1000 / padded, rel=1.1e-7)


def test_limits_of_one_make(rig):
    with pytest.raises(InputError, match="500 s"):
        rig.driver(rig.simulator("DG1062Z")).check(1, Waveform(np.zeros(501), 1))
    dac = rig.driver(rig.simulator("QDAC-II"))
    with pytest.raises(InputError, match="microseconds"):
        dac.check(1, Waveform(np.zeros(9), 360))
    with pytest.raises(InputError, match="cannot share a trigger"):
        dac.load({1: tone()}, "lead")


def meter(rig, probe, **options):
    resource = rig.serve(SimMultimeter(probe, now=rig.now, rng=np.random.default_rng(0)))
    opened = open_multimeter("dmm", resource, clock=rig, timeout_s=30, options=options)
    rig.callback(opened.close)
    return opened


def ten_hertz(time_s):
    return 1.5 + 0.2 * np.sin(2 * np.pi * 10 * time_s)


def test_the_multimeter_parts_dc_from_ac(rig):
    dmm = meter(rig, ten_hertz)
    assert is_simulated(dmm.identity)
    assert dmm.dc_volts() == pytest.approx(1.5, rel=1e-4)
    assert dmm.ac_volts_rms() == pytest.approx(0.2 / 2**0.5, rel=1e-3)


def test_a_slow_tone_reads_low_without_the_slow_filter(rig):
    assert meter(rig, ten_hertz, ac_filter_command="none").ac_volts_rms() < 0.9 * 0.2 / 2**0.5


def test_an_overload_is_not_a_reading(rig):
    with pytest.raises(BenchError, match="overloaded"):
        meter(rig, lambda time_s: np.full(time_s.shape, 2000.0)).dc_volts()


def test_a_generator_is_not_taken_for_a_multimeter(rig):
    dmm = open_multimeter("dmm", rig.resource(rig.simulator("33522B")), clock=rig, timeout_s=30)
    rig.callback(dmm.close)
    with pytest.raises(BenchError, match="that it is a multimeter"):
        dmm.dc_volts()
