"""Choosing a port, and a port's first moments."""

import sys

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from hil.bench.evidence import Evidence
from hil.bench.slot import Slot
from hil.config.bench import BenchFile
from hil.config.device import load_device
from hil.config.loader import validate
from hil.errors import BenchError, InputError
from hil.links.adapters import find_adapter
from hil.virtual.ports import new_port
from tests.instrument_rig import Rig

FRAME = b"@ECG512;x_d512;y_d512;QRS:0#"


def plug_in(monkeypatch, *adapters):
    ports = []
    for device, serial_number, location in adapters:
        ports.append(port := ListPortInfo(device, skip_link_detection=True))
        port.vid, port.serial_number, port.location = 0x0403, serial_number, location
    monkeypatch.setattr(list_ports, "comports", lambda: ports)


def bench_file(link, **tables):
    wired = {"instruments": {"g": {"resource": "x"}}, "links": {"usb": link}}
    wired["inputs"] = {"ecg": {"instrument": "g", "channel": 1}}
    return validate(BenchFile, wired | tables, "bench.toml")


@pytest.fixture
def adapters(monkeypatch):
    plug_in(
        monkeypatch,
        ("tty0", "A50285BI", "1-2.3"),
        ("tty1", "A50285BI", "1-2.30"),
        ("tty2", "FT2232", "1-4:1.0"),
        ("tty3", "FT2232", "1-4:1.1"),
        ("tty4", "Solo", "2-1:1.0"),
    )


@pytest.mark.parametrize(
    ("serial_number", "location", "device"),
    [
        ("solo", None, "tty4"),
        (None, "2-1", "tty4"),
        ("A50285BI", "1-2.3", "tty0"),
        (None, "1-4:1.1", "tty3"),
    ],
)
def test_a_port_by_serial_number_or_position(adapters, serial_number, location, device):
    assert find_adapter("usb", serial_number, location) == device


@pytest.mark.parametrize(
    ("serial_number", "location", "message"),
    [
        ("A50285BI", None, "ambiguous.*tty0.*tty1"),
        (None, "1-4", "ambiguous.*1-4:1.0"),
        ("A50285", None, "No USB port.*Plugged in: tty0"),
        ("Solo", "1-2.3", "No USB port"),
    ],
)
def test_a_guess_is_refused(adapters, serial_number, location, message):
    with pytest.raises(BenchError, match=message):
        find_adapter("usb", serial_number, location)


@pytest.mark.parametrize("link", [{}, {"port": "COM9", "location": "1-2"}])
def test_a_link_is_named_one_way(link):
    with pytest.raises(InputError, match='either "port"'):
        bench_file(link)


@pytest.mark.parametrize("action", ["sensor_on", "power_off"])
def test_a_switch_needs_its_way_back(action):
    with pytest.raises(InputError, match="to undo it"):
        bench_file({"port": "COM9"}, actions={action: "prompt"})


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """A slot on a port whose far end the test writes, with the requests that an operator got."""
    if sys.platform == "win32":
        pytest.skip("needs a pty")
    port, clock, asked = new_port("auto"), Rig(), []
    port.write(b"from before it was opened")
    plug_in(monkeypatch, (port.url, "AB12", "1-1"))
    actions = dict.fromkeys(("power_on", "sensor_off", "sensor_on"), "prompt")
    card = {"path": "card.img", "handback": "prompt"}
    bench, evidence = (
        bench_file({"serial_number": "AB12"}, actions=actions, card=card),
        Evidence(tmp_path),
    )
    evidence.folder.mkdir()
    slot = Slot(bench, tmp_path / "bench.toml", load_device("belt"), evidence, clock, asked.append)
    slot.open()

    def arrives(data, after_s):
        clock.sleep(after_s)
        due = slot.captures["usb"].mark().offset + len(data)
        port.write(data)
        while slot.captures["usb"].mark().offset < due:
            pass

    yield slot, arrives, asked
    slot.close()
    port.close()


def test_stale_frames_and_a_restart_do_not_count_as_a_running_board(opened):
    slot, arrives, _ = opened
    arrives(FRAME * 30, 0.016)  # what the adapter still held
    assert not slot.streaming()
    arrives(FRAME * 30, 0.25)  # the board, until its reset bites
    arrives(b"\x00\xfeboot loader 1.2\r\n", 0.5)
    assert not slot.streaming()
    arrives(FRAME * 8, 1.5)
    assert slot.streaming()
    heard = slot.listen()
    arrives(FRAME, 0.005)
    span = heard()["usb"]
    assert slot.evidence.read("usb.bin", span.start.offset, span.stop.offset) == FRAME
    assert slot.evidence.path("usb.bin").read_bytes().startswith(FRAME)


def test_an_operator_is_asked_in_a_safe_order(opened):
    slot, _, asked = opened
    assert [request.split()[0] for request in asked] == ["Part", "Put", "Switch"]
    with pytest.raises(InputError, match="could then drive the sensor"):
        slot.act("sensor_on", "Connect it")
