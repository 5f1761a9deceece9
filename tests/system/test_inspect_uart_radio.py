"""`hil inspect uart` and `hil inspect radio`, as whole commands."""

import hashlib
import json

from hil.virtual.logic import write_capture
from tests.support import hil, shared

SENT = b"\x1b[2J[bold]@ECG512;x_d512;y_d512;QRS:0#" * 5


def test_uart_finds_the_rate_and_saves_the_bytes_once(tmp_path):
    write_capture(capture := tmp_path / "a.sr", [(0.001, SENT)], 57600)
    call = ("inspect", "uart", capture, "--channel", "TX", "--out", tmp_path / "bytes", "--json")
    done = hil(*call)
    result = json.loads(done.stdout)
    assert done.returncode == 0
    assert (result["bytes"], result["frame_errors"], result["baud"]) == (len(SENT), 0, 57600)
    assert result["sha256"] == hashlib.sha256(SENT).hexdigest()
    assert abs(result["measured_baud"] - 57600) < 30
    assert (tmp_path / "bytes").read_bytes() == SENT
    again = hil(*call)
    assert (again.returncode, "exists" in again.stderr) == (2, True)


def test_uart_fails_a_marginal_rate_and_shows_data_as_text(tmp_path):
    write_capture(capture := tmp_path / "a.sr", [(0.001, SENT)], 55556)
    done = hil("inspect", "uart", capture, "--channel", "TX", "--baud", 57600)
    assert done.returncode == 1
    assert "UBRR = 8" in done.stdout
    assert r"\x1b[2J[bold]" in done.stdout


def test_radio_with_no_fcs_reports_null():
    done = hil("inspect", "radio", shared("samples/ieee802154/zigbee_join_230.pcap"), "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["frames"], result["bad_fcs"]) == (0, 54, None)


def test_radio_fails_on_bad_frames():
    capture = shared("samples/ieee802154/cc24xx_trailer_195.pcap")
    done = hil("inspect", "radio", capture, "--trailer", "crc16")
    assert done.returncode == 1
    assert "frames that fail their FCS: 4" in done.stdout


def test_radio_names_a_missing_file(tmp_path):
    done = hil("inspect", "radio", tmp_path / "none.pcap")
    assert (done.returncode, "none.pcap" in done.stderr) == (2, True)
