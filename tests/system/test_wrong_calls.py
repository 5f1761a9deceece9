"""Awkward arguments, pipes and terminals change neither a verdict nor an exit code."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from hil.cli import operator
from hil.cli.main import main
from hil.errors import InputError
from hil.running.options import Options
from tests.runs import ran, run
from tests.serial_logs import BELT, samples, stream
from tests.support import environment, hil

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """`hil` in this process, beside a log and a link to itself. Gives the exit code and stderr."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log").write_bytes(stream(BELT, samples(400)))
    (tmp_path / "loop").symlink_to("loop")

    def call(line):
        monkeypatch.setattr(sys, "argv", ["hil", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, capsys.readouterr().err

    return call


@pytest.fixture(scope="module")
def unread(tmp_path_factory):
    """A run with a Korean serial, in an ASCII locale, whose output nobody reads."""
    folder = tmp_path_factory.mktemp("unread")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "hil", "run", "--plan=smoke", "--seed=1", "--serial=벨트1"]
    options = {"cwd": folder, "env": environment(**ASCII_LOCALE), "stdin": subprocess.DEVNULL}
    with os.fdopen(writer, "w") as pipe:
        options |= {"stdout": pipe, "stderr": subprocess.PIPE, "text": True}
        return ran(folder, lambda: subprocess.run(command, **options))


def test_a_closed_pipe_changes_neither_verdict_nor_exit_code(unread):
    assert (unread.code, unread.record["verdict"], unread.process.stderr) == (0, "PASS", "")


def test_a_serial_survives_an_ascii_locale(unread):
    assert unread.record["serial"] == "벨트1"
    shown = hil("report", unread.folder, env=ASCII_LOCALE)
    assert (shown.returncode, r"\ubca8\ud2b81" in shown.stdout) == (0, True)


def test_a_serial_that_is_not_text_is_refused():
    with pytest.raises(InputError, match=r"--serial .* is not UTF-8"):
        Options(serial="SN\udcff")


@pytest.mark.parametrize("name", ["device", "plan", "limits", "out", "replay"])
def test_an_unset_variable_does_not_choose_the_default(name):
    with pytest.raises(InputError, match=f"--{name} is empty"):
        Options(**{name: ""})


@pytest.mark.slow
def test_a_refusal_is_said_once(tmp_path):
    refused = hil("run", "--soak", "1", cwd=tmp_path)
    assert (refused.returncode, refused.stderr.count("--soak takes")) == (2, 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"report {'x' * 300}", "File name too long"),
        ("inspect log loop --plot x.png", "loop: Too many levels"),
        ("inspect log log --device=", 'there is no ""'),
        ("export log --out log/x.csv", "Not a directory"),
        ("export log --format csv --out x.edf", "a name for edf"),
        ("init log", "log: Not a directory"),
        ("report . --html x --junit x", "a file of its own"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_call_exits_2_with_its_cause(call, line, cause):
    code, said = call(line)
    assert (code, cause in said) == (2, True), said


@pytest.mark.parametrize(
    ("options", "file", "start"),
    [
        ("", "log_export.csv", b"sample,"),
        ("--out new/", "new/log_export.csv", b"sample,"),
        ("--out x.edf --device belt", "x.edf", b"0       "),
    ],
)
def test_export_needs_no_format(call, tmp_path, options, file, start):
    assert call(f"export log {options}")[0] == 0
    assert (tmp_path / file).read_bytes().startswith(start)


def test_export_takes_a_record_for_its_run(call, tmp_path, unread):
    assert call(f"export {unread.folder / 'record.json'}")[0] == 0
    assert (tmp_path / f"{unread.folder.name}_export.csv").read_text().startswith("time_s,")


def test_an_earlier_enter_does_not_answer_a_prompt(monkeypatch, capsys):
    keyboard, terminal = os.openpty()
    answers = []

    def type_late():
        os.write(keyboard, b"done\n")
        answers.append(sys.stdin.readline())
        return ""

    with os.fdopen(terminal) as stdin, os.fdopen(keyboard, "rb", buffering=0) as echo:
        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setattr("builtins.input", type_late)
        os.write(keyboard, b"\n")
        echo.read(1)  # the terminal has taken it
        operator.ask("Move the card")
    assert answers == ["done\n"]
    assert "Move the card, then press Enter." in capsys.readouterr().err


def test_export_refuses_an_altered_or_missing_capture(call, tmp_path, unread):
    raw = shutil.copytree(unread.folder, tmp_path / "copy") / "raw"
    (raw / "usb.bin").write_bytes((raw / "radio.bin").read_bytes()[:5000])
    code, said = call("export copy")
    assert (code, "usb.bin has been altered" in said) == (2, True)
    shutil.rmtree(raw)
    assert "nothing to export" in call("export copy")[1]


def test_a_replay_outlives_a_check_that_has_gained_a_measurement(tmp_path, unread):
    older = unread.record
    del older["settings"]["limits"]["analog.polarity"]
    copy = shutil.copytree(unread.folder, tmp_path / "older")
    (copy / "record.json").write_text(json.dumps(older))
    again = run(tmp_path, "--replay", copy)
    assert (again.code, again["analog.polarity"]["verdict"]) == (0, "INFO")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "fault"), [("pulse-node", "fixed-window"), ("phone-telemetry", "burst-long")]
)
def test_a_smoke_plan_tells_good_from_bad(tmp_path, device, fault):
    smoke = ("--device", device, "--plan", "smoke", "--seed", 1)
    assert (run(tmp_path, *smoke).code, run(tmp_path, *smoke, "--fault", fault).code) == (0, 1)
