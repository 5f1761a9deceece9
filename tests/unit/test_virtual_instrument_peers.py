"""Other people's drivers work the simulators, so the simulators are not tuned to ours."""

import numpy as np
import pytest

from hil.virtual.instruments import SimMultimeter
from tests.instrument_rig import rig  # noqa: F401
from tests.support import package

# ruff: noqa: F811
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::FutureWarning")]
LINES = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}


def qcodes_client(rig, simulator, module, name, **options):
    client = getattr(package(module), name)(
        "peer", rig.resource(simulator), visalib="@py", **options
    )
    rig.callback(client.close)
    return client


def test_pymeasure_uploads_and_triggers_a_keysight(rig):
    simulator = rig.simulator("33522B")
    awg = package("pymeasure.instruments.agilent").Agilent33500(rig.resource(simulator), **LINES)
    rig.callback(awg.adapter.close)
    channel = awg.ch_1
    channel.data_volatile_clear()
    channel.data_arb("ecg", [0] * 10 + [32767] * 10 + [-32767] * 10, data_format="DAC")
    channel.arb_file, channel.arb_filter, channel.arb_srate = "ecg", "OFF", 10
    channel.shape, channel.output_load = "ARB", "INF"
    channel.amplitude, channel.offset = 2, 1
    channel.burst_mode, channel.burst_ncycles, awg.trigger_source = "TRIG", 1, "BUS"
    channel.burst_state = channel.output = True
    assert (channel.amplitude, channel.arb_srate, channel.output) == (2, 10, True)
    assert awg.check_errors() == []
    awg.trigger()
    rig.sleep(0)
    played = simulator.volts(1, rig.now() + np.array([0.5, 1.5, 2.5, 3.5]))
    assert played == pytest.approx([1, 2, 0, 1], abs=0.005)
    rig.sleep(4)
    assert awg.ask("*OPC?") == "1"


def test_qcodes_sets_up_a_keysight_burst(rig):
    simulator = rig.simulator("33522B")
    awg = qcodes_client(rig, simulator, "qcodes.instrument_drivers.Keysight", "Keysight33522B")
    settings = {
        "frequency": 100,
        "amplitude": 1.5,
        "offset": 0.25,
        "burst_mode": "N Cycle",
        "burst_ncycles": 1,
        "trigger_source": "BUS",
        "burst_state": "ON",
        "output": "ON",
    }
    for name, value in settings.items():
        awg.ch1.parameters[name](value)
    assert {name: awg.ch1.parameters[name]() for name in settings} == settings
    assert rig.swing(simulator) == 0
    awg.force_trigger()
    assert awg.error() == (0, "No error")
    assert rig.swing(simulator) == pytest.approx(3, rel=0.003)  # left at 50 ohms


def test_qcodes_triggers_a_rigol(rig):
    simulator = rig.simulator("DG1062Z")
    awg = qcodes_client(rig, simulator, "qcodes.instrument_drivers.rigol", "RigolDG1062")
    channel = awg.channels[0]
    for parameter, value in [
        (channel.impedance, "INF"),
        (channel.ampl, 2),
        (channel.burst.mode, "TRIG"),
        (channel.burst.ncycles, 3),
        (channel.burst.source, "MAN"),
        (channel.burst.on, "ON"),
        (channel.state, "ON"),
    ]:
        parameter(value)
        rig.sleep(0.25)
    assert (channel.ampl(), channel.burst.source(), rig.swing(simulator)) == (2, "MAN", 0)
    channel.burst.trigger()
    assert rig.swing(simulator) == pytest.approx(2, rel=0.003)
    assert not simulator.errors


def test_qcodes_contrib_switches_a_siglent(rig):
    simulator = rig.simulator("SDG2042X")
    module = "qcodes_contrib_drivers.drivers.Siglent.sdg"
    channel = qcodes_client(rig, simulator, module, "Siglent_SDG_2042X", terminator="\n").channel1
    channel.amplitude(1.5)
    channel.frequency(100)
    channel.enabled(True)
    rig.sleep(0.3)
    assert (channel.enabled(), channel.amplitude(), channel.frequency()) == (True, 1.5, 100)
    assert rig.swing(simulator) == pytest.approx(1.5, rel=0.003)
    channel.burst_wave(True)
    channel.burst_trigger_source("manual")
    assert (channel.burst_trigger_source(), rig.swing(simulator)) == ("manual", 0)
    assert not simulator.errors


def test_qcodes_contrib_plays_a_list_and_uploads_a_trace_to_a_qdac(rig):
    simulator = rig.simulator("QDAC-II")
    dac = qcodes_client(rig, simulator, "qcodes_contrib_drivers.drivers.QDevil.QDAC2", "QDac2")
    dac.allocate_trace("ramp", 4).waveform([0, 0.25, 0.5, 1])
    dac.ch02.dc_constant_V(1.65)
    dac.ch03.dc_list(voltages=[1, -2, 3], dwell_s=1)
    dac.start_all()
    assert dac.errors() == '0, "No error"'
    assert simulator.traces["ramp"].tolist() == [0, 0.25, 0.5, 1]
    assert rig.level(simulator, 2) == pytest.approx(1.65, rel=0.003)
    played = simulator.volts(3, rig.now() + np.array([0.5, 1.5, 2.5]))
    assert played == pytest.approx([1, -2, 3], rel=0.003)


def test_pymeasure_reads_the_multimeter(rig):
    simulator = SimMultimeter(
        lambda time_s: np.sin(2 * np.pi * 100 * time_s), rig.now, np.random.default_rng(0)
    )
    dmm = package("pymeasure.instruments.hp").HP34401A(rig.serve(simulator), **LINES)
    rig.callback(dmm.adapter.close)
    assert dmm.voltage_ac == pytest.approx(0.5**0.5, rel=1e-3)
    dmm.detector_bandwidth = 3
    assert (dmm.detector_bandwidth, dmm.check_errors()) == (3, [])
