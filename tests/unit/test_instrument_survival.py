"""Late replies, hangs and interrupts. Peers wait on events, so nothing here is timed."""

import signal
import socket
import threading

import pytest

from hil.errors import BenchError
from hil.instruments import connection
from hil.instruments.link import Link
from hil.virtual.instruments.scpi import Hang
from tests.instrument_rig import play, rig, tone  # noqa: F401

# ruff: noqa: F811


@pytest.fixture
def listener():
    """Takes connections, and neither reads nor answers."""
    with socket.create_server(("127.0.0.1", 0)) as made:
        made.settimeout(30)
        yield made


def link_to(listener, form="::{}::SOCKET", timeout_s=1):
    return Link("main", "TCPIP0::127.0.0.1" + form.format(listener.getsockname()[1]), timeout_s)


def test_a_late_reply_is_not_the_next_answer(listener):
    link = link_to(listener)
    with pytest.raises(BenchError, match=r"VOLT\?: no answer in time"):
        link.query("VOLT?")
    first, _ = listener.accept()
    first.sendall(b"late\n")

    def answer():
        with listener.accept()[0] as second:
            second.recv(100)
            second.sendall(b"fresh\n")

    threading.Thread(target=answer, daemon=True).start()
    with first:
        assert link.query("OUTP?", takes_s=30) == "fresh"
    link.close()


def test_a_stalled_write_ends_at_our_deadline(listener, monkeypatch):
    monkeypatch.setattr("hil.instruments.link._SLOWEST_UPLOAD_BYTES_PER_S", 1e12)
    with pytest.raises(BenchError, match="DATA: no answer in time"):
        link_to(listener).write("DATA ", bytes(40_000_000))


def test_a_hung_vxi11_open_ends_at_our_deadline(listener):
    with pytest.raises(BenchError, match="no answer in time"):
        link_to(listener, ",{}::inst0::INSTR").query("*IDN?")


def test_an_open_that_returns_late_sends_nothing(listener, monkeypatch):
    release, really_open = threading.Event(), connection.Connection._open
    monkeypatch.setattr(connection.Connection, "_open", lambda c: release.wait() and really_open(c))
    with pytest.raises(BenchError, match="no answer in time"):
        link_to(listener).write("OUTP1 ON")
    release.set()
    with listener.accept()[0] as peer:
        assert peer.recv(100) == b""


@pytest.mark.parametrize("form", ["::{}::SOCKET", ",{}::inst0::INSTR"])
def test_a_closed_port_names_the_instrument_and_a_remedy(form):
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        with pytest.raises(BenchError, match=r'instrument "main" \(TCPIP0.*Check its power'):
            link_to(unlistening, form, timeout_s=5).query("*IDN?")


def test_a_missing_visa_library_is_a_bench_error():
    with pytest.raises(BenchError, match="main"):
        Link("main", "TCPIP0::127.0.0.1::9::SOCKET", 30, "@absent").query("*IDN?")


@pytest.mark.parametrize("model", ["33522B", "DG1062Z", "SDG2042X", "QDAC-II"])
@pytest.mark.parametrize("step", ["verify", "load"])
def test_outputs_go_off_after_ctrl_c_in_mid_exchange(rig, model, step):
    simulator = rig.simulator(model)
    driver = rig.driver(simulator)
    play(driver, {1: tone(), 2: tone(2, 1, 1.65)})

    def interrupt():
        simulator.handle = answer
        signal.raise_signal(signal.SIGINT)
        raise Hang

    def handle(message):
        if step == "verify" or len(message) > 1000:
            interrupt()
        return (yield from answer(message))

    answer, simulator.handle = simulator.handle, handle
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    rig.callback(signal.signal, signal.SIGINT, before)
    with pytest.raises(KeyboardInterrupt):
        driver.verify() if step == "verify" else driver.load({1: tone()}, "bus")
    driver.off()
    assert not simulator.output_on(1) and not simulator.output_on(2)
    play(driver, {1: tone()})
    assert rig.swing(simulator) > 1


def test_off_is_tried_again_when_the_old_connection_turns_out_dead(rig):
    simulator = rig.simulator("33522B")
    driver = rig.driver(simulator, timeout_s=1)
    play(driver, {1: tone()})
    simulator.faults = frozenset({"generator-hangs"})
    driver.link.write("DATA:ARB X,", b"#10")
    driver.off()
    assert not simulator.output_on(1)


@pytest.mark.parametrize(("reply", "message"), [("1", "keeps output 1 on"), ("?", "reads '.'")])
def test_off_has_to_be_confirmed(rig, reply, message):
    simulator = rig.simulator("33522B")
    simulator.on("OUTPut#", lambda _: None, lambda _: reply)
    with pytest.raises(BenchError, match=f"{message}.*may still be on"):
        rig.driver(simulator).off()
