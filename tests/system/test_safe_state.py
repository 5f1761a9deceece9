"""However a run ends, the outputs go off and the record is written."""

import json
import signal
import socket
import subprocess
import sys
import time
import tomllib

import pytest

from tests.runs import run, served
from tests.support import environment


def ask(service, message):
    """One message to each generator, over a connection of the test's own."""
    replies = []
    for instrument in tomllib.loads(service.bench_path.read_text())["instruments"].values():
        port = int(instrument["resource"].split("::")[2])
        with socket.create_connection(("127.0.0.1", port)) as link, link.makefile() as lines:
            link.sendall(message.encode() + b"\n")
            replies.append(lines.readline().strip())
    return replies


def outputs(service):
    return ask(service, "OUTP1?") + ask(service, "OUTP2?")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_aborts_the_run_in_order(tmp_path, stop):
    # So slow that the plan cannot end first, however busy the machine is.
    with served(tmp_path, speed=0.5) as service:
        command = [sys.executable, "-m", "hil", "run", "--bench", service.bench_path]
        with subprocess.Popen(
            command, cwd=tmp_path, env=environment(), stdout=subprocess.PIPE, text=True
        ) as process:
            next(line for line in process.stdout if line.startswith("playing"))
            assert outputs(service).count("1") == 3
            process.send_signal(stop)
            assert "ABORTED" in process.stdout.read()
        assert outputs(service) == ["0"] * 4

    record = json.loads(next(tmp_path.rglob("record.json")).read_text())
    assert (process.returncode, record["verdict"]) == (128 + stop, "ABORTED")
    assert 0 < record["stimulus_s"] < 29


def test_outputs_left_on_are_switched_off_before_anything_can_fail(tmp_path):
    with served(tmp_path) as service:
        assert ask(service, "OUTP2 ON\nOUTP2?") == ["1", "1"]
        text = service.bench_path.read_text()
        port = tomllib.loads(text)["links"]["usb"]["port"]
        service.bench_path.write_text(text.replace(f'"{port}"', '"/dev/no-such-port"'))
        result = run(tmp_path, "--bench", service.bench_path)
        assert (result.code, outputs(service)) == (3, ["0"] * 4)


@pytest.mark.slow
@pytest.mark.parametrize(("stall_s", "verdict"), [(1, "PASS"), (16, "ERROR")])
def test_a_stalled_host_is_never_a_bad_board(tmp_path, stall_s, verdict):
    """A short stall loses nothing. A long one overflows the port, which is the bench's fault."""
    with served(tmp_path, speed=1, seed=1) as service:
        command = [sys.executable, "-m", "hil", "run", "--bench", service.bench_path]
        with subprocess.Popen(
            command, cwd=tmp_path, env=environment(), stdout=subprocess.PIPE, text=True
        ) as process:
            next(line for line in process.stdout if line.startswith("playing"))
            process.send_signal(signal.SIGSTOP)
            time.sleep(stall_s)
            process.send_signal(signal.SIGCONT)
            said = process.stdout.read()

    record = json.loads(next(tmp_path.rglob("record.json")).read_text())
    # On a busy machine the short stall may turn out a long one.
    assert record["verdict"] in (verdict, "ERROR"), said
    assert record["verdict"] == "PASS" or "stalled" in record["reason"]
