"""A run as a CI job: its bench, its summary, flashing, and the examples in the docs."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from hil.errors import InputError
from hil.running import ci
from hil.running.options import Options
from hil.running.run import Run
from tests.served import records, served
from tests.support import ROOT, environment, hil, package, tool

# FIPS 180-2's first example: the SHA-256 of "abc".
ABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
COPY = ["cp", "{firmware}", "flashed.hex"]


@pytest.fixture
def bench(tmp_path):
    with served(tmp_path) as bench:
        yield bench


@pytest.fixture
def image(tmp_path):
    path = tmp_path / "new build; $(x).hex"
    path.write_bytes(b"abc")
    return str(path)


@pytest.mark.parametrize(
    "command",
    ["run", *(pytest.param(c, marks=pytest.mark.slow) for c in ("doctor", "calibrate", "station"))],
)
def test_ci_has_no_default_bench(command, tmp_path):
    done = hil(command, env={"CI": "true"}, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "--bench virtual" in done.stderr


@pytest.mark.slow
def test_plain_pytest_in_ci_has_no_default_bench(tmp_path):
    checks = ROOT / "tests/acceptance/test_timing.py"
    command = [sys.executable, "-m", "pytest", checks, "--hil-out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(CI="1"))
    assert done.returncode == pytest.ExitCode.USAGE_ERROR
    assert "--hil-bench virtual" in done.stderr


@pytest.mark.parametrize("name", ["", " "])
def test_an_empty_bench_is_never_the_virtual_one(name):
    with pytest.raises(InputError, match="is a variable unset"):
        Run(Options(bench=name))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([], '--bench "virtual"'),
        (["BENCH=lab.toml"], '--bench "lab.toml"'),
        (["BENCH="], '--bench ""'),
        (["ARGS=--bench=lab.toml"], "--bench=lab.toml"),
        (["ARGS=--replay old"], "--replay old"),
    ],
)
def test_make_run_names_its_bench(given, expected):
    command = [tool("make"), "--dry-run", "--silent", "run", *given]
    done = subprocess.run(command, cwd=ROOT, env={}, capture_output=True, text=True)
    assert done.stdout.rpartition("hil run")[2].strip() == expected


def test_nobody_is_asked_in_ci_even_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stdin", type("Terminal", (), {"isatty": lambda self: True})())
    assert ci.attended()
    monkeypatch.setenv("CI", "true")
    assert not ci.attended()


def test_the_summary_is_never_an_older_pass_and_is_appended_for_github(tmp_path, monkeypatch):
    own, page = tmp_path / "summary.md", tmp_path / "step.md"
    own.write_text("## PASS")
    page.write_text("an earlier step")
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(page))
    with served(tmp_path, faults=["generator-offline"]) as bench:
        run = Run(Options(bench=str(bench.path), out=str(bench.store), summary=str(own)))
        run.start()
        assert own.read_text().startswith("## ERROR")
        run.finish()
    assert page.read_text() == f"an earlier step\n{own.read_text()}"
    assert "### Errors" in own.read_text()


def test_a_summary_that_cannot_be_written_is_a_wrong_call(bench, tmp_path):
    with pytest.raises(InputError, match="--summary"):
        Run(Options(bench=str(bench.path), summary=str(tmp_path))).start()


def test_flashing_comes_after_outputs_off_and_power_and_before_the_ports(bench, image, monkeypatch):
    steps = {name: ["sh", "-c", f"echo {name} >> order"] for name in ("power_on", "power_off")}
    flasher = ["sh", "-c", 'cp "$0" flashed.hex; echo flash >> order; echo verified', "{firmware}"]
    bench.edit(flash={"command": flasher}, actions=steps)
    bench.generators["main"].outputs[0].on = True  # as a killed run leaves it
    seen, start = [], subprocess.Popen.__init__

    def watched(self, command, **options):
        if command[-1] == image:
            seen.append((bench.outputs_on(), list(bench.store.rglob("*.bin"))))
        start(self, command, **options)

    monkeypatch.setattr(subprocess.Popen, "__init__", watched)
    with bench.started(flash=image) as run:
        assert run.errors == []
    folder = bench.path.parent
    assert seen == [(False, [])]
    assert (folder / "order").read_text().split() == ["power_on", "flash", "power_off", "power_on"]
    assert (folder / "flashed.hex").read_bytes() == b"abc"
    assert (run.folder / "raw/flash.txt").read_text() == "verified\n"
    assert records(bench.store)[0]["firmware_sha256"] == ABC


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo no programmer >&2; exit 4", "exit 4. no programmer"),
        ('echo more >> "$0"', "changed while it was being flashed"),
    ],
)
def test_failed_flashing_is_error(bench, image, script, reason):
    bench.edit(flash={"command": ["sh", "-c", script, "{firmware}"]})
    with bench.started(flash=image) as run:
        assert run.bench is None
    assert (run.exit_code, run.record.firmware_sha256) == (3, "")
    assert reason in run.record.reason


def test_a_hung_flasher_is_ended_with_its_children(bench, image):
    hung = ["sh", "-c", "sleep 600 & echo $! > pid; wait", "{firmware}"]
    bench.edit(flash={"command": hung, "timeout_s": 1})
    with bench.started(flash=image) as run:
        assert "did not end within 1 s" in run.errors[0]
    for pid in bench.path.parent.glob("pid"):
        left = [p for p in psutil.process_iter() if p.pid == int(pid.read_text())]
        assert all(p.status() == "zombie" for p in psutil.wait_procs(left, 3)[1])


def test_wrong_calls_to_flash_touch_nothing(bench, image, tmp_path):
    def refused(match, **options):
        with pytest.raises(InputError, match=match):
            Run(Options(bench=str(bench.path), out=str(bench.store), **options))

    refused(r"has no \[flash\]", flash=image)
    bench.edit(flash={"command": COPY})
    refused("No such file", flash=str(tmp_path / "absent.hex"))
    refused("is a variable unset", flash="")
    refused("--flash makes no sense with --replay", flash=image, replay="old")
    Path(image).write_bytes(b"")
    refused("image is empty", flash=image)
    bench.edit(flash={"command": ["true"]})
    refused("must hold {firmware}")
    assert not bench.store.exists()


def examples():
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/ci.md").read_text(), re.DOTALL)
    github, gitlab = map(package("yaml").safe_load, blocks)
    steps = [step["run"] for step in github["jobs"]["belt"]["steps"] if "run" in step]
    return {"github": steps, "gitlab": gitlab["belt"]["script"]}


@pytest.mark.parametrize(
    ("service", "faults", "verdict"),
    [("github", [], "PASS"), pytest.param("gitlab", ["gain-low"], "FAIL", marks=pytest.mark.slow)],
)
def test_the_documented_job(service, faults, verdict, tmp_path):
    checkout = tmp_path / "checkout"
    checkout.mkdir()
    (checkout / "Makefile").write_text("firmware:\n\tmkdir build; printf abc >build/firmware.hex\n")
    page = checkout / ("step.md" if service == "github" else "runs/summary.md")
    given = {"GITHUB_SHA": "c0ffee", "GITHUB_STEP_SUMMARY": str(page)}
    given = given if service == "github" else {"CI_COMMIT_SHA": "c0ffee"}
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with served(tmp_path, faults=faults) as bench:
        bench.edit(flash={"command": COPY})
        env = environment(CI="true", PATH=search, HIL_BENCH=str(bench.path), **given)
        command = [tool("bash"), "-ec", "\n".join(examples()[service])]
        done = subprocess.run(command, cwd=checkout, env=env, capture_output=True, text=True)
    assert done.returncode == ["PASS", "FAIL"].index(verdict), done.stdout + done.stderr
    assert "\x1b" not in done.stdout + done.stderr
    assert page.read_text().lstrip().startswith(f"## {verdict} (VIRTUAL BENCH)")
    (junit,) = checkout.glob("runs/**/junit.xml")
    record = json.loads(junit.with_name("record.json").read_text())
    assert (record["firmware"], record["firmware_sha256"]) == ("c0ffee", ABC)
    if service == "gitlab":
        (tmp_path / "flashed.hex").unlink()
        again = hil("run", "--replay", junit.parent, "--out", tmp_path / "again", env={"CI": "1"})
        assert (again.returncode, (tmp_path / "flashed.hex").exists()) == (1, False)
        assert records(tmp_path / "again")[0]["firmware_sha256"] == ABC
