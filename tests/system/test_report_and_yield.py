import json

import pytest
from click.testing import CliRunner

from hil.cli import report, yield_
from hil.errors import InputError
from tests.records import measured, stored
from tests.support import hil


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    tests = [("A", 12), ("A", 2), ("B", 3), ("C", 5)]
    return [
        stored(tmp_path / "runs", measured(value=value), serial=serial, minute=n, lot="L1")
        for n, (serial, value) in enumerate(tests)
    ]


def call(module, *args):
    """In this process, which is much quicker."""
    options = {"catch_exceptions": False, "standalone_mode": False}
    return CliRunner().invoke(module.command, list(map(str, args)), **options).stdout


def test_yield_answers_in_json_and_names_a_damaged_record(runs):
    (runs[3] / "record.json").write_text('{"format": 1, "ver')
    done = hil("yield", "runs", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["boards"], result["first_pass_yield"]) == (0, 2, 0.5)
    assert runs[3].name in done.stderr and "not valid JSON" in done.stderr


@pytest.mark.parametrize("command", ["yield", "report"])
def test_a_missing_path_exits_2(runs, command):
    done = hil(command, "nowhere")
    assert done.returncode == 2 and done.stderr.startswith("hil: nowhere: ")


def test_yield_writes_its_views_and_replaces_nothing_unasked(runs, tmp_path):
    shown = call(yield_, "runs", "--html", "y.html", "--csv", "y.csv", "--lot", "L1", "--rebuild")
    assert "First-pass yield 66.7 %, final yield 100.0 %" in shown
    assert (tmp_path / "y.html").read_text().count("<svg") == 2
    for options in (["--csv", "y.csv"], ["--propose-limits", "y.csv", "--force"]):
        with pytest.raises(InputError, match="already exists"):
            call(yield_, "runs", *options)
    assert (tmp_path / "y.csv").read_bytes().count(b"\n") == 5
    call(yield_, "runs", "--csv", "y.csv", "--table", "pareto", "--force")
    assert (tmp_path / "y.csv").read_bytes().count(b"\n") == 2


def test_a_serials_history_has_every_run(runs, tmp_path):
    stored(tmp_path / "runs", serial="A", verdict="ERROR", minute=9)
    history = json.loads(call(yield_, "runs", "--serial", "A", "--json"))["runs"]
    assert [run["verdict"] for run in history] == ["FAIL", "PASS", "ERROR"]
    assert "(not in yield: error)" in call(yield_, "runs", "--serial", "A")
    with pytest.raises(InputError, match="did you mean 'A'"):
        call(yield_, "runs", "--serial", "a")


def test_report_shows_one_run_in_each_form(runs, tmp_path):
    assert "12 % is above the limit" in call(
        report, runs[0], "--html", "r.html", "--junit", "r.xml"
    )
    assert "<h1>FAIL" in (tmp_path / "r.html").read_text()
    assert "<failure" in (tmp_path / "r.xml").read_text()
    assert call(report, runs[0] / "record.json", "--markdown").startswith("## FAIL: A\n")
    with pytest.raises(InputError, match="cannot be replaced"):
        call(report, runs[0], "--html", runs[0] / "record.json", "--force")
    assert json.loads(call(report, runs[0], "--json"))["verdict"] == "FAIL"


def test_report_against_another_run(runs):
    assert "FAIL > PASS" in call(report, runs[1], "--against", runs[0])
    moved = json.loads(call(report, runs[1], "--against", runs[0], "--json"))["measurements"]
    assert [(m["delta"], m["moved"]) for m in moved] == [(-10, True)]
