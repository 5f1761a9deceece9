"""`hil init` and `hil virtual`: a first afternoon with no hardware."""

import re
import signal
import subprocess
import sys
import tomllib
from contextlib import contextmanager

import pytest

from hil.bringup.lab import write_lab
from hil.config.bench import BenchFile
from hil.config.loader import validate
from hil.errors import InputError
from hil.running.options import Options
from hil.running.run import Run
from hil.running.setup import load_setup
from tests.served import measured, records
from tests.support import environment, hil


@contextmanager
def serving(folder, *arguments):
    command = [sys.executable, "-m", "hil", "virtual", "--seed", "4", *arguments]
    with subprocess.Popen(
        command, cwd=folder, env=environment(), stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert any("Ctrl-C" in line for line in child.stdout)
            yield child
        finally:
            child.terminate()


@pytest.mark.slow
def test_a_lab_folder_runs_at_once_with_its_own_files(tmp_path):
    lab = tmp_path / "my lab"
    assert hil("init", lab).returncode == 0
    limits = lab / "fixtures/limits/belt.toml"
    limits.write_text(limits.read_text().replace("high = 200\n", "high = 190\n"))
    assert hil("run", "--plan", "smoke", "--seed", 1, cwd=lab).returncode == 0
    assert measured(records(lab / "runs")[0], "timing.usb.rate_error")["high"] == 190


@pytest.mark.slow
def test_plain_pytest_runs_in_a_lab_folder(tmp_path):
    write_lab(tmp_path)
    command = [sys.executable, "-m", "pytest", "tests/acceptance", "--hil-seed=1"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert records(tmp_path / "runs")[0]["verdict"] == "PASS"


def test_init_never_overwrites(tmp_path):
    written, _ = write_lab(tmp_path)
    (tmp_path / "bench.toml").write_text("mine")
    (tmp_path / "signals/quiet.toml").unlink()
    again, kept = write_lab(tmp_path)
    assert [path.name for path in again] == ["quiet.toml"] and len(kept) == len(written) - 1
    assert (tmp_path / "bench.toml").read_text() == "mine"
    with pytest.raises(InputError, match=r"bench\.toml"):
        write_lab(tmp_path / "bench.toml")


def test_the_bench_file_and_its_commented_examples_are_valid(tmp_path):
    write_lab(tmp_path)
    path = tmp_path / "bench.toml"
    assert list(load_setup(Options(bench=str(path))).bench.links) == ["usb", "radio"]
    text = re.sub(r"(?m)^# (?=\[[\w.]+\]$|[\w.]+ = )", "", path.read_text())
    tables = tomllib.loads(text)
    slotted = {key: table for key, table in tables.items() if key not in ("links", "card")}
    assert list(validate(BenchFile, slotted, path).slots["A"].links) == ["usb"]
    del tables["slots"]
    bench = validate(BenchFile, tables, path)
    assert bench.can("sensor_on") and bench.recorders["usb"].channel == "D0" and bench.multimeter


def test_virtual_serves_run_after_run_and_clears_up(tmp_path):
    with serving(tmp_path, "--speed", "1000", "--out", "sim") as child:
        path, sizes = tmp_path / "sim/bench.toml", []
        for _ in range(3):
            run = Run(Options(bench=str(path), plan="smoke", out=str(tmp_path / "runs")))
            run.start()
            try:
                assert run.bench.card().holds(run.bench.play_plan()) and run.record.virtual
                sizes.append(run.bench.card().entry.logs[-1].size)
            finally:
                run.finish(reports=False)
    assert sizes[0] < sizes[1] < sizes[2]
    assert child.returncode == 128 + signal.SIGTERM and not path.exists()


@pytest.mark.slow
def test_a_rehearsal_in_real_time(tmp_path):
    with serving(tmp_path):
        for words in (["doctor"], ["calibrate"], ["run", "--plan", "power"], ["run"]):
            done = hil(*words, "--bench", "virtual-bench.toml", cwd=tmp_path)
            assert done.returncode == 0, done.stdout + done.stderr
    assert not records(tmp_path / "runs")[-1]["settings"]["calibration"]["missing"]


@pytest.mark.slow
def test_virtual_replaces_only_a_file_that_it_left_itself(tmp_path):
    path = tmp_path / "virtual-bench.toml"
    for _ in range(2):
        with serving(tmp_path) as child:
            child.kill()
    path.write_text(edited := path.read_text().replace("= 100.0", "= 99.0"))
    done = hil("virtual", cwd=tmp_path)
    assert done.returncode == 2 and "left as it is" in done.stderr and path.read_text() == edited


def test_a_virtual_bench_file_keeps_its_own_keys(tmp_path):
    (tmp_path / "mark.py").write_text("open('marked', 'w').close()")
    (path := tmp_path / "bench.toml").write_text(
        f"receiver = 'fixture'\n[virtual]\n[actions]\nmark = ['{sys.executable}', 'mark.py']\n"
        "sensor_on = 'none'\n[recorders.mine]\ncommand = ['x', '{out}']\n"
    )
    run = Run(Options(bench=str(path), plan="smoke", out=str(tmp_path / "runs"), seed=1))
    run.start()
    try:
        run.bench.act("mark", "")
        opened, logs = run.bench.opened, run.bench.card().entry.logs
    finally:
        run.finish(reports=False)
    assert (tmp_path / "marked").exists() and logs
    assert "power_on" in opened.actions and "sensor_on" not in opened.actions
    assert sorted(opened.recorders) == ["mine", "usb"]
    assert run.record.settings["bench"]["receiver"] == "fixture"
