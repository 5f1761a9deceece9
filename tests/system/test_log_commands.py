import json
import socket
import threading
import time

import pytest

from hil.config.device import load_device
from tests.serial_logs import BELT, frames, samples, stream
from tests.support import hil

ROWS = samples(1000)


def test_inspect_log_exit_codes(tmp_path):
    log, data = tmp_path / "ECG.txt", stream(BELT, ROWS)
    log.write_bytes(data)
    sound = hil("inspect", "log", log, "--json")
    assert (sound.returncode, json.loads(sound.stdout)["samples"]) == (0, 1000)
    log.write_bytes(data[:2800] + b"[red]\x1b]0;" + data[2800:])
    damaged = hil("inspect", "log", log, "--rate", 200, "--plot", tmp_path / "plot.png")
    assert damaged.returncode == 1
    assert r"line 1, column 2801: [red]\x1b]0;" in damaged.stdout
    assert "75.0 bpm" in damaged.stdout
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    unreadable = hil("inspect", "log", tmp_path / "plot.png")
    assert (unreadable.returncode, "plot.png: this is not text" in unreadable.stderr) == (2, True)


def test_a_learnt_file_reads_its_capture_and_is_not_overwritten(tmp_path):
    capture, device = tmp_path / "capture.bin", tmp_path / "mine.toml"
    capture.write_bytes(stream("${ecg:03X}{accel_x:03X}{accel_y:03X}{qrs}\r\n", ROWS))
    assert "Confirm: field 2" in hil("learn", capture, "--out", device).stdout
    result = json.loads(hil("inspect", "log", capture, "--device", device, "--json").stdout)
    assert result["channels"]["ecg"]["sum"] == sum(row["ecg"] for row in ROWS)
    assert hil("learn", capture, "--out", device).returncode == 2


@pytest.mark.slow
def test_learn_from_a_socket(tmp_path):
    def board():
        with server.accept()[0] as line:
            for frame in frames(BELT, ROWS) * 100:
                if done.is_set():
                    return
                try:
                    line.sendall(frame)
                except OSError:
                    return
                time.sleep(0.005)

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=board, daemon=True).start()
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        learnt = hil("learn", url, "--seconds", 2, "--out", tmp_path / "mine.toml")
        done.set()
    assert learnt.returncode == 0, learnt.stderr
    assert load_device(str(tmp_path / "mine.toml")).links["usb"].frame == BELT
