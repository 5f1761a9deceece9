"""Runs through a labgrid place, whose resources are the virtual bench's."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
import tomlkit

from hil.config.bench import BenchFile
from hil.config.loader import validate
from hil.errors import BenchError, InputError
from hil.running.farm import Place, farmed
from tests.farm import eventually, running_farm
from tests.rfc2217 import Rfc2217Server
from tests.served import records, served

slow = pytest.mark.slow
TABLES = {
    "instruments": {"main": {"resource": "labgrid:awg"}},
    "inputs": {
        name: {"instrument": "main", "channel": channel}
        for name, channel in (("ecg", 1), ("accel_x", 2), ("accel_y", 2))
    },
    "links": {"usb": {"port": "labgrid:belt"}},
}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, r'"labgrid:awg" needs a \[labgrid\] table'),
        ({"labgrid": {}}, 'either "place" or "tags"'),
        ({"labgrid": {"place": "a"}}, r'pip install "belt-hil\[labgrid\]"'),
    ],
)
def test_wrong_calls(tables, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "labgrid", None)
    path = Path("farm.toml")
    with (
        pytest.raises(InputError, match=message),
        farmed(validate(BenchFile, TABLES | tables, path), path, 0),
    ):
        pass


def place_with(cls, available=True, **params):
    return Place("bench1", [{"name": "x", "cls": cls, "available": available, "params": params}])


@pytest.mark.parametrize(
    ("kind", "url", "resource"),
    [
        ("TCPIP", "awg::5025", "TCPIP::awg::5025::SOCKET"),
        ("TCPIP", "awg::5025::SOCKET", "TCPIP::awg::5025::SOCKET"),
        ("TCPIP", "awg", "TCPIP::awg::INSTR"),
        ("USB", "2391::11271::5501", "USB::2391::11271::5501::INSTR"),
    ],
)
def test_instrument_addresses(kind, url, resource):
    assert place_with("PyVISADevice", type=kind, url=url).instrument("x") == {"resource": resource}


def test_port_addresses():
    raw = place_with("NetworkSerialPort", host="::1", port=7001, protocol="raw")
    assert raw.port("x") == {"port": "socket://[::1]:7001"}
    with pytest.raises(BenchError, match='no NetworkSerialPort "y"'):
        raw.port("y")
    with pytest.raises(BenchError, match="not available"):
        place_with("NetworkSerialPort", available=False).port("x")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Two places with one tag. Only bench1 has anything behind it."""
    folder = tmp_path_factory.mktemp("farm")
    with pytest.MonkeyPatch.context() as patch, running_farm(folder) as farm:
        patch.setattr("hil.virtual.bay.new_port", lambda transport: Rfc2217Server())
        with served(folder) as bench:
            tables, group = tomlkit.loads(bench.path.read_text()).unwrap(), {}
            for name, link in tables["links"].items():
                port = urlsplit(link["port"]).port
                group[name] = {"cls": "NetworkSerialPort", "host": "127.0.0.1", "port": port}
                link["port"] = f"labgrid:{name}"
            for name, instrument in tables["instruments"].items():
                url = "::".join(instrument["resource"].split("::")[1:3])
                group[name] = {"cls": "PyVISADevice", "type": "TCPIP", "url": url, "backend": "@py"}
                instrument["resource"] = f"labgrid:{name}"
            farm.export({"bench1": group})
            farm.add_place("bench1", "board=belt", "wired=yes")
            farm.add_place("bench2", "board=belt")

            def job(store, *flags, plan="smoke", **wanted):
                path = folder / f"{store.name}.toml"
                path.write_text(tomlkit.dumps(tables | {"labgrid": wanted or {"place": "bench1"}}))
                args = "run", "--bench", path, "--plan", plan, "--out", store, *flags
                return farm.start("hil", *args, stdout=subprocess.PIPE, start_new_session=True)

            yield SimpleNamespace(farm=farm, bench=bench, job=job)


def ended(job):
    said = job.stdout.read()
    return job.wait(), " ".join(said.split())


def await_line(job, start):
    return next(line for line in job.stdout if line.startswith(start))


def held_mid_run(lab, store):
    """A job whose bench stands still, with its outputs on, until the event is set."""
    driving, go_on = threading.Event(), threading.Event()

    def stand_still():
        if lab.bench.outputs_on() and not driving.is_set():
            driving.set()
            go_on.wait(100)

    lab.bench.each_step(stand_still)
    job = lab.job(store)
    assert driving.wait(120)
    return job, go_on


@slow
def test_a_tagged_place_is_awaited_used_and_released(lab, tmp_path):
    lab.farm.client("-p", "bench1", "acquire", user="ada")
    job = lab.job(tmp_path, plan="production", tags={"board": "belt", "wired": "yes"})
    assert "/ada since" in await_line(job, "waiting up to")
    lab.farm.client("-p", "bench1", "release", user="ada")
    status, said = ended(job)
    assert status == 0, said
    assert f"pid{job.pid}-" in said
    used = records(tmp_path)[0]["settings"]["bench"]
    assert used["labgrid"]["place"] == "bench1"
    assert used["links"]["usb"]["port"].startswith("rfc2217://127.0.0.1:")
    assert (lab.farm.holders(), lab.farm.client("reservations")) == ({}, "")


@slow
def test_a_busy_farm_is_error_naming_the_holder(lab, tmp_path):
    lab.farm.client("-p", "bench1", "acquire", user="ada")
    status, said = ended(lab.job(tmp_path, "--lock-wait", 1))
    assert (lab.farm.holders(), lab.farm.client("reservations")) == ({"bench1": "ada"}, "")
    lab.farm.client("-p", "bench1", "release", user="ada")
    assert status == 3, said
    assert "/ada since" in records(tmp_path)[0]["reason"]


@slow
def test_a_job_cancelled_in_the_queue_leaves_it(lab, tmp_path):
    lab.farm.client("-p", "bench1", "acquire", user="ada")
    job = lab.job(tmp_path)
    await_line(job, "waiting up to")
    job.terminate()
    status, reservations = ended(job)[0], lab.farm.client("reservations")
    lab.farm.client("-p", "bench1", "release", user="ada")
    assert (status, reservations) == (128 + signal.SIGTERM, "")


@slow
@pytest.mark.parametrize(
    ("wanted", "status", "message"),
    [
        ({"place": "bench2"}, 3, "bench2 has no PyVISADevice"),
        ({"place": "bnech1"}, 2, 'did you mean "bench1"?'),
        ({"tags": {"board": "scale"}}, 2, "no place with the tags board=scale"),
    ],
)
def test_a_place_that_will_not_do(lab, wanted, status, message, tmp_path):
    found, said = ended(lab.job(tmp_path, **wanted))
    assert (found, lab.farm.holders()) == (status, {})
    assert message in said


@slow
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_the_place_is_released_however_the_job_ends(lab, stop, tmp_path):
    job, go_on = held_mid_run(lab, tmp_path)
    assert list(lab.farm.holders()) == ["bench1"]
    os.killpg(job.pid, stop)
    go_on.set()
    if stop == signal.SIGKILL:
        eventually(lambda: not lab.farm.holders())
        assert ended(lab.job(tmp_path))[0] == 0
    else:
        assert (ended(job)[0], lab.farm.holders()) == (128 + stop, {})
    assert not lab.bench.outputs_on()


@slow
def test_a_job_that_lost_its_place_has_no_verdict(lab, tmp_path):
    job, go_on = held_mid_run(lab, tmp_path)
    lab.farm.client("-p", "bench1", "release", "--kick")
    go_on.set()
    assert ended(job)[0] == 3
    assert "taken from this job" in records(tmp_path)[0]["reason"]


@slow
def test_a_coordinator_that_is_down_is_error(tmp_path):
    path = tmp_path / "farm.toml"
    path.write_text(tomlkit.dumps(TABLES | {"labgrid": {"place": "bench1"}}))
    with running_farm(tmp_path) as farm:
        farm.coordinator.kill()
        farm.coordinator.wait()
        status, said = ended(farm.start("hil", "run", "--bench", path, stdout=subprocess.PIPE))
    assert status == 3, said
    assert f"coordinator at {farm.address} cannot be reached" in said
