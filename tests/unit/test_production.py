import csv
import io
import json
import os
import random
import shutil
import statistics
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from itertools import pairwise

import pytest
from pytest import approx

from hil.config import library
from hil.config.device import Device
from hil.config.limits import load_limits
from hil.config.loader import load
from hil.errors import InputError
from hil.production import export, html, index
from hil.production.proposal import propose
from hil.production.study import Selection, study
from hil.results.store import write_record
from tests.records import measured, record, stored

GAIN = "analog.gain_error"
DAY = 24 * 60


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "runs").mkdir()
    return tmp_path / "runs"


def studied(store, **chosen):
    return study(index.load(store), Selection(**chosen))


def figures(store, **chosen):
    return json.loads(json.dumps(export.study_json(studied(store, **chosen)), allow_nan=False))


def boards(store, values, **limits):
    used = {"options": {"limits": None}, "plan": {"limits": ["mine"]}}
    for n, value in enumerate(values):
        stored(store, measured(value=value, **limits), serial=f"B{n}", minute=n, settings=used)


def serials(store):
    return [run.serial for run in index.load(store).runs]


def test_yield_and_cpk_equal_those_worked_out_here(store):
    rng = random.Random(4)
    gains = [rng.gauss(3, 5) for _ in range(60)]
    noises = [rng.gauss(20, 2) for _ in gains]
    failed = [n for n, gain in enumerate(gains) if abs(gain) > 10]
    for n, (gain, noise) in enumerate(zip(gains, noises, strict=True)):
        others = measured("analog.noise", noise, None, 40), measured("card.holes", 0.1, None, 1)
        stored(store, measured(value=gain), *others, serial=f"B{n}", minute=n, lot=f"L{n % 2}")
    for n in failed[:2]:
        stored(store, measured(value=0), serial=f"B{n}", minute=100 + n)

    def cpk(values):
        return (10 - abs(statistics.mean(values))) / (3 * statistics.stdev(values))

    result = figures(store)
    assert len(failed) > 2 and (result["boards"], result["attempts"]) == (60, 62)
    assert result["first_pass_yield"] == approx(1 - len(failed) / 60)
    assert result["final_yield"] == approx(1 - (len(failed) - 2) / 60)
    one_sided = (40 - statistics.mean(noises)) / (3 * statistics.stdev(noises))
    expected = {GAIN: approx(cpk(gains)), "analog.noise": approx(one_sided), "card.holes": None}
    assert result["cpk"] == expected
    lot = result["by_lot"]["L1"]
    assert (lot["cpk"][GAIN], lot["cpk"]["card.holes"]) == (approx(cpk(gains[1::2])), None)
    assert lot["first_pass_yield"] == approx(1 - sum(n % 2 for n in failed) / 30)
    moving_range = statistics.mean(abs(a - b) for a, b in pairwise(gains))
    gain = result["measurements"][GAIN]
    assert gain["control_high"] == approx(statistics.mean(gains) + 2.66 * moving_range, rel=1e-3)
    assert sum(gain["histogram"]["counts"]) == 60


def test_the_control_chart_finds_a_stray_board_inside_its_limits(store):
    boards(store, [0.1, -0.1] * 10 + [5])
    assert studied(store).spreads[0].out_of_control.nonzero()[0].tolist() == [20]


def test_the_pareto_counts_first_attempts(store):
    a, b = measured("card.a", 99), measured("radio.b", 99)
    for minute, (serial, failed) in enumerate([("1", [a, b]), ("2", [b]), ("3", [b]), ("1", [a])]):
        stored(store, *failed, serial=serial, minute=minute)
    assert studied(store).pareto == [("radio.b", 3, 0.75, 0.75), ("card.a", 1, 0.25, 1)]


@pytest.mark.parametrize(
    ("kind", "why"),
    [
        ({"verdict": "ERROR"}, "error"),
        ({"verdict": "ABORTED"}, "aborted"),
        ({"replay_of": "x"}, "replayed"),
        ({"virtual": True}, "virtual"),
        ({"golden": True}, "golden board"),
        ({"finished": False}, "unfinished"),
        ({"serial": None}, "no serial"),
    ],
)
def test_runs_that_are_no_attempt_stay_out(store, kind, why):
    stored(store, measured(value=99), **kind)
    stored(store, measured(), minute=1)
    result = figures(store)
    assert (result["attempts"], result["first_pass_yield"], result["left_out"]) == (1, 1, {why: 1})
    assert figures(store, include_virtual=True)["attempts"] == 1 + (why == "virtual")


def test_a_retest_inside_a_filter_is_not_a_first_pass(store):
    stored(store, measured(value=99), station="a")
    stored(store, measured(), station="b", minute=DAY)
    assert figures(store, since=date(2026, 3, 3))["boards"] == 0
    assert figures(store, station="b")["first_pass_yield"] is None
    assert studied(store, until=date(2026, 3, 2)).totals == (1, 2, 1, 0, 1)


def test_stations_in_different_time_zones_are_ordered_by_the_instant(store):
    stored(store, measured(value=99), started_at="2026-03-02T16:00:00+08:00")
    stored(store, measured(), started_at="2026-03-02T09:00:00+00:00")
    assert [run.verdict for run in index.attempts(store, "SN1")] == ["FAIL", "PASS"]


def test_changed_limits_and_units_are_not_mixed_silently(store):
    for n, m in enumerate([measured(unit="dB"), measured(value=1), measured(value=3, high=5)]):
        stored(store, m, serial=f"B{n}", minute=n)
    result = figures(store)
    assert result["cpk"][GAIN] == approx((5 - 2) / (3 * 2**0.5))
    assert "Cpk uses the latest" in result["warnings"][0] and "1 value" in result["warnings"][1]


def test_the_index_follows_the_folders_and_reads_only_what_changed(store, monkeypatch):
    a, b, _ = (stored(store, serial=serial, minute=n) for n, serial in enumerate("ABC"))
    assert serials(store) == ["A", "B", "C"]
    shutil.rmtree(a)
    write_record(b, record(serial="X", minute=1))
    stored(store, serial="D", minute=9)
    read, real = [], index.read_record
    monkeypatch.setattr(index, "read_record", lambda path: read.append(path) or real(path))
    assert serials(store) == ["X", "C", "D"] and len(read) == 2
    assert {path.name for path in store.rglob("*") if path.is_file()} == {"record.json"}


def test_a_record_damaged_later_is_named_every_time(store):
    folder = stored(store)
    assert serials(store) == ["SN1"]
    (folder / "record.json").write_text("{")
    for _ in range(2):
        runs, (problem,) = index.load(store)
        assert runs == [] and folder.name in problem


def test_a_damaged_or_impossible_index_changes_no_answer(store, monkeypatch):
    folder = stored(store)
    index.load(store)
    index.index_path(store).write_bytes(b"not a database" * 99)
    assert serials(store) == ["SN1"]
    assert index.index_path(store).read_bytes().startswith(b"SQLite")
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "record.json"))
    assert serials(store) == ["SN1"]


def test_copies_and_links_count_once(store):
    shutil.copytree(stored(store), store / "backup" / "run")
    (store / "backup" / "loop").symlink_to(store)
    assert serials(store) == ["SN1"]


def test_stations_write_and_look_up_at_once(store):
    def station(name):
        for n in range(5):
            stored(store, serial=name, minute=n)
            assert len(index.attempts(store, name)) == n + 1

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(station, "ABC"))
    assert sorted(serials(store)) == sorted("ABC" * 5)


def test_a_look_up_sees_a_placeholder_become_a_verdict(store):
    assert index.attempts(store / "not yet", "SN1") == []
    folder = stored(store, verdict="ABORTED", finished=False)
    assert [run.left_out() for run in index.attempts(store, "SN1")] == ["unfinished"]
    write_record(folder, record(measured(value=99)))
    assert [(r.left_out(), r.failed) for r in index.attempts(store, "SN1")] == [("", [GAIN])]


def test_other_tools_records_count_in_the_order_of_their_files(store):
    for folder, verdict, value, written in [("z/deep/er", "FAIL", 12, 1e9), ("a", "PASS", 1, 2e9)]:
        m = {"name": GAIN, "value": value, "unit": "%", "low": None, "high": 10, "verdict": verdict}
        least = {"format": 1, "verdict": verdict, "virtual": False, "serial": "S"}
        (path := store / folder / "record.json").parent.mkdir(parents=True)
        path.write_text(json.dumps(least | {"duration_s": 1, "stimulus_s": 1, "measurements": [m]}))
        os.utime(path, (written, written))
    assert studied(store).totals == (1, 2, 1, 0, 1)


def test_text_stays_text_in_csv_and_html(store):
    for n, text in enumerate(["=1+1", " @x", "<b>x", "../x"]):
        m = measured(f"{text}.m", -11, unit=text)
        stored(store, m, serial=text, lot=text, station=text, minute=n)
    result = studied(store)
    tables = {
        name: list(csv.reader(io.StringIO(export.study_csv(result, name).decode("utf-8-sig"))))
        for name in ("yield", "pareto", "measurements", "runs")
    }
    cells = {cell for rows in tables.values() for row in rows for cell in row}
    assert "-11.0" in cells and not any(cell.lstrip().startswith(("=", "@")) for cell in cells)
    assert [row[0] for row in tables["runs"][1:]] == ["'=1+1", "' @x", "<b>x", "../x"]
    assert b"<b>x" not in html.page(result) and b"&lt;b&gt;x" in html.page(result)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[], [0.3], [0.3] * 3, [1, 1 + 2e-16, 1], [1e308, -1e308, 0]])
def test_degenerate_values_break_no_view(store, values):
    boards(store, values)
    assert figures(store)["boards"] == len(values)
    assert b"nan" not in html.page(studied(store))


def test_proposed_limits_load_and_sit_five_sigmas_out(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (base := tmp_path / "fixtures/limits/mine.toml").parent.mkdir(parents=True)
    base.write_text(
        f'[limits."{GAIN}"]\nunit = "%"\nhigh = 10\nsource = "provisional"\nreason = "r"\n'
        'look_at = "R7"\n'
    )
    good = [1.0, 2.0, 3.0] * 4
    boards(store, [*good, 50], low=None, source="provisional")
    (tmp_path / "new.toml").write_text(propose(studied(store), store))
    device = load(Device, library.find("fixtures/devices", "belt"))
    limit = load_limits(["new.toml"], device)[GAIN]
    assert 0 <= limit.high - (2 + 5 * statistics.stdev(good)) < 0.01
    assert (limit.low, limit.look_at) == (None, "R7")
    assert "LOOSER" in propose(studied(store), store, all_good=True)


@pytest.mark.parametrize(
    ("count", "source", "cause"), [(9, "provisional", "at least 10"), (10, "design", "no provis")]
)
def test_limits_are_not_proposed_without_grounds(store, count, source, cause):
    boards(store, range(count), source=source)
    with pytest.raises(InputError, match=cause):
        propose(studied(store), store)
