"""The simulators keep the limits and traps of the real instruments. No driver is used here."""

import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import BenchError
from hil.instruments.link import ieee_block
from hil.virtual.instruments import MODELS, make_generator
from hil.virtual.instruments.framing import RawSocket, Vxi11
from tests.instrument_rig import rig  # noqa: F401

# ruff: noqa: F811
KEYSIGHT_ARMED = ("FREQ 0.5", "TRIG:SOUR BUS", "BURS:STAT ON", "OUTP ON")
RIGOL_MANUAL = (":SOUR1:BURS:TRIG:SOUR MAN", ":SOUR1:BURS ON")


def connect(rig, model, timeout_s=30):
    simulator = rig.simulator(model)
    return simulator, rig.link(simulator, timeout_s)


def steady(code):
    return np.full(16, code, "<i2").tobytes()


@pytest.mark.parametrize("model", MODELS)
def test_an_unknown_command_is_an_error(rig, model):
    simulator, link = connect(rig, model)
    rig.send(link, "SOUR1:VOLTS 1")
    assert [error.code for error in simulator.errors] == [-113]
    assert link.query("SYST:ERR?").startswith("+0" if "SDG" in model else "-113")


@pytest.mark.parametrize(
    ("model", "commands"),
    [
        ("33522B", ["SOUR1:VOLT 3.3", "OUTP1 ON"]),
        ("DG1062Z", [":OUTP1:LOAD 50", ":SOUR1:VOLT 3.3", ":OUTP1 ON"]),
        ("SDG2042X", ["C1:OUTP LOAD,50", "C1:BSWV AMP,3.3", "C1:OUTP ON"]),
    ],
)
def test_a_50_ohm_setting_doubles_the_open_circuit_voltage(rig, model, commands):
    simulator, link = connect(rig, model)
    rig.send(link, *commands)
    assert rig.swing(simulator) == pytest.approx(6.6, rel=0.003)
    loaded = simulator.volts(1, rig.now() + np.arange(1000) * 1e-6, load_ohm=50)
    assert np.ptp(loaded) == pytest.approx(3.3, rel=0.003)


@pytest.mark.parametrize(
    ("commands", "code"),
    [
        (["VOLT 8", "VOLT:OFFS 2"], -222),
        (["VOLT:LIM:STAT ON", "OUTP:LOAD INF"], -221),
        (["DATA:ARB a,0,0,0,0,0,0,0,1"] * 2, 786),
        (["DATA:ARB a,0,0,0,0,0,0,1"], -222),
        (["DATA:ARB:DAC a,0,0,0,0,0,0,0,-32768"], -222),
        (["DATA:ARB thirteenchars,0,0,0,0,0,0,0,1"], -224),
        (["FUNC:ARB absent"], -224),
        (["SOUR3:VOLT 1"], -114),
    ],
)
def test_keysight_refusals(rig, commands, code):
    _, link = connect(rig, "33522B")
    rig.send(link, *commands)
    assert link.query("SYST:ERR?").startswith(f"{code:+d},")
    assert link.query("SYST:ERR?") == '+0,"No error"'


def test_keysight_blocks_are_big_endian_and_may_hold_line_ends(rig):
    simulator, link = connect(rig, "33522B")
    link.write("DATA:ARB:DAC a,", ieee_block(b";\n" * 8))
    rig.send(link, "FUNC:ARB a;:FUNC ARB", "OUTP:LOAD INF", "VOLT 2", "OUTP ON")
    assert rig.level(simulator) == pytest.approx(0x3B0A / 32767, abs=0.002)


@pytest.mark.parametrize(("name", "hz"), [("NORM", 270), ("STEP", 130)])
def test_keysight_filters_are_3_db_down(rig, name, hz):
    simulator, link = connect(rig, "33522B")
    wave = np.sin(2 * np.pi * hz * np.arange(1000) / 1000)
    link.write("DATA:ARB a,", ieee_block(wave.astype(">f4").tobytes()))
    rig.send(link, "FUNC:ARB a", f"FUNC:ARB:FILT {name};SRAT 1000", "FUNC ARB", "VOLT 1", "OUTP 1")
    rms = simulator.volts(1, np.arange(4000) / 4000).std()
    assert 20 * np.log10(rms * 2**0.5) == pytest.approx(-3, abs=1)


def test_keysight_opc_holds_up_even_output_off_until_the_burst_ends(rig):
    simulator, link = connect(rig, "33522B")
    rig.send(link, *KEYSIGHT_ARMED, "*TRG", "*OPC")
    assert link.query("*ESR?") == "+0"
    rig.send(link, "*OPC?")
    rig.send(rig.link(simulator), "OUTP OFF")
    assert simulator.output_on(1)
    rig.sleep(2)
    rig.sleep(0)
    assert not simulator.output_on(1)
    assert link.query("*IDN?") == "1"  # the answer that was never read


def test_keysight_ignores_a_trigger_during_a_burst(rig):
    simulator, link = connect(rig, "33522B")
    rig.send(link, *KEYSIGHT_ARMED)
    rig.send(link, "*TRG", "*TRG", pause_s=0.25)
    assert rig.level(simulator) == pytest.approx(0.1, abs=0.001)  # a quarter of the cycle


def test_rigol_hangs_on_a_semicolon(rig):
    simulator, link = connect(rig, "DG1062Z", timeout_s=1)
    for message in (":OUTP1 ON;:OUTP2 ON", "*IDN?"):
        with pytest.raises(BenchError, match="no answer"):
            link.write(message)
    assert not simulator.output_on(1)


@pytest.mark.parametrize(("pause_s", "swing_v"), [(0.03, 5), (0.05, 0)])
def test_rigol_loses_a_hurried_setting_though_it_reads_back(rig, pause_s, swing_v):
    simulator, link = connect(rig, "DG1062Z")
    rig.send(link, *RIGOL_MANUAL[:1])
    rig.send(link, ":SOUR1:BURS ON", pause_s=pause_s)
    rig.send(link, ":OUTP1 ON", ":SOUR1:BURS ON")
    assert link.query(":SOUR1:BURS?") == "ON"
    assert rig.swing(simulator) == pytest.approx(swing_v, abs=0.02)


def test_rigol_never_answers_opc_while_armed(rig):
    _, link = connect(rig, "DG1062Z")
    assert link.query("*OPC?") == "1"
    rig.send(link, *RIGOL_MANUAL)
    with pytest.raises(BenchError, match="no answer"):
        link.query("*OPC?")


def test_rigol_plays_on_after_a_change_with_the_output_on(rig):
    simulator, link = connect(rig, "DG1062Z")
    link.write(":SOUR1:TRAC:DATA:DAC16 VOLATILE,END,", ieee_block(steady(16383)))
    rig.sleep(0.3)
    rig.send(link, "*CLS", ":OUTP1 ON", ":SOUR1:APPL:SIN")
    assert link.query(":SOUR1:APPL?").startswith('"SIN,')
    assert rig.level(simulator) == pytest.approx(2.5, rel=0.003) and rig.swing(simulator) == 0


def test_siglent_plays_the_old_record_until_it_is_selected_again(rig):
    simulator, link = connect(rig, "SDG2042X")
    link.write("C1:WVDT WVNM,a,WAVEDATA,", steady(32767))
    rig.send(link, "C1:ARWV NAME,a", "C1:OUTP ON")
    link.write("C1:WVDT WVNM,a,WAVEDATA,", steady(0x0A0A))
    rig.send(link, "C1:ARWV NAME,a.bin")
    assert rig.level(simulator) == pytest.approx(2, rel=0.003)
    rig.send(link, "C1:ARWV NAME,a")
    assert rig.level(simulator) == pytest.approx(2 * 0x0A0A / 32767, abs=0.001)


def test_siglent_on_a_raw_socket_cuts_an_upload_at_a_line_end(rig):
    simulator = rig.simulator("SDG1032X", transport="socket")
    link = rig.link(simulator)
    link.write("C1:WVDT WVNM,a,WAVEDATA,", steady(32767) + b"\n\0" + steady(0))
    rig.send(link, "C1:ARWV NAME,a", "C1:OUTP ON")
    assert rig.swing(simulator) == 0 and simulator.errors


def test_siglent_clamps_and_ignores_in_silence(rig):
    _, link = connect(rig, "SDG2042X")
    rig.send(link, "C1:BSWV OFST,9", "C1:BTWV TRSR,MAN", "C1:BTWV STATE,ON")
    assert "AMP,4V,OFST,8V" in link.query("C1:BSWV?")
    assert "TRSR,INT" in link.query("C1:BTWV?")
    rig.send(link, "C1:BSWV WVTP,SINE")
    assert link.query("C1:BTWV?") == "C1:BTWV STATE,OFF"
    assert link.query("SYST:ERR?") == "+0, No error"


def test_the_sdg1000x_lacks_the_2000x_commands(rig):
    simulator, link = connect(rig, "SDG1032X")
    rig.send(link, "C1:SRATE MODE,TARB", "COUP TRDUCH,ON")
    assert [error.code for error in simulator.errors] == [-113, -113]


def test_settle_handles_what_a_new_connection_sent_and_left(rig):
    simulator = rig.simulator("33522B")
    server = rig.servers[simulator]
    for state in (1, 0) * 20:
        with socket.create_connection(("127.0.0.1", server.port)) as client:
            client.sendall(b"OUTP1 %d\n" % state)
        server.settle()
        assert simulator.output_on(1) == state


@given(st.lists(st.binary(max_size=40), min_size=1, max_size=4), st.integers(1, 9))
def test_blocks_arrive_whole_however_the_stream_is_cut(payloads, piece):
    messages = [b"DATA a," + ieee_block(payload) + b"\n" for payload in payloads]
    stream, framing = b"".join(messages), RawSocket()
    for at in range(0, len(stream), piece):
        framing.received += stream[at : at + piece]
        while framing.parse():
            pass
    assert list(framing.messages) == messages


@given(st.binary(max_size=60))
def test_a_record_that_is_not_vxi11_ends_the_connection(record):
    framing = Vxi11()
    framing.received += (1 << 31 | len(record)).to_bytes(4) + record
    with pytest.raises(ConnectionError):
        framing.parse()


HEADERS = ["VOLT ", "DATA:ARB ", ":SOUR1:APPL:ARB ", "C1:BSWV ", "C1:WVDT ", "sour1:list:volt ", ""]
WORDS = ["AMP", "WVNM", "WAVEDATA", "0", "-1", "1e999", "nan", "#", "#14", "#0", "a", "", "\xff"]


@given(st.sampled_from(MODELS), st.sampled_from(HEADERS), st.lists(st.sampled_from(WORDS)))
def test_nonsense_never_breaks_a_simulator(model, header, words):
    simulator = make_generator(model, now=lambda: 0.0, rng=np.random.default_rng(0))
    list(simulator.handle((header + ",".join(words)).encode("latin-1")))
    assert np.isfinite(simulator.volts(1, np.zeros(1))).all()
