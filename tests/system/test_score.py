import csv
import json
import shutil

import pytest
from click.testing import CliRunner

from hil.cli.score import command
from hil.errors import InputError
from tests.support import hil, shared


def score(*args):
    """In this process, to import wfdb once."""
    result = CliRunner().invoke(command, [*map(str, args), "--json"], catch_exceptions=False)
    return json.loads(result.stdout) | {"stderr": result.stderr}


def counts(result):
    return [int(result[name]) for name in ("tp", "fn", "fp")]


def rewritten(tmp_path, change):
    indices = map(int, shared("data/bxb/100.txt").read_text().split())
    (tmp_path / "marks.txt").write_text("\n".join(str(change(index)) for index in indices))
    return tmp_path / "marks.txt"


def test_gives_bxbs_counts_on_every_record():
    rows = list(csv.DictReader(shared("data/bxb/expected.csv").read_text().splitlines()))
    assert len(rows) == 16
    for row in rows:
        files = shared("data/mitdb") / row["record"], shared(f"data/bxb/{row['record']}.txt")
        assert counts(score(*files, "--start", row["start_s"])) == counts(row), row


def test_the_command_prints_a_table_and_exits_0_whatever_the_score():
    done = hil("score", shared("data/mitdb/105.hea"), shared("data/bxb/105.txt"))
    assert done.returncode == 0
    assert "2567" in done.stdout and "99.81 %" in done.stdout


@pytest.mark.parametrize("name", ["100.atr", "100.dat", "100.hea"])
def test_any_of_the_records_files_names_it(name):
    assert score(shared(f"data/mitdb/{name}"), shared("data/bxb/100.txt"))["tp"] == 2273


def test_detections_at_another_rate(tmp_path):
    files = shared("data/mitdb/100.hea"), rewritten(tmp_path, lambda index: index * 1000 // 360)
    assert counts(score(*files, "--rate", 1000)) == [2273, 0, 0]
    assert "give --rate" in score(*files)["stderr"]


def test_the_last_beat_may_be_marked_after_the_record_ends(tmp_path):
    late = rewritten(tmp_path, lambda index: index + 30)
    assert counts(score(shared("data/mitdb/100.hea"), late)) == [2273, 0, 0]


def test_no_detections(tmp_path):
    (tmp_path / "none.txt").touch()
    result = score(shared("data/mitdb/100.hea"), tmp_path / "none.txt")
    assert (result["fn"], result["predictivity_pct"]) == (2273, None)


def test_a_start_past_the_end_and_cut_labels_are_refused(tmp_path):
    with pytest.raises(InputError, match="past its end"):
        score(shared("data/mitdb/100.hea"), shared("data/bxb/100.txt"), "--start", 2000)
    shutil.copy(shared("data/mitdb/100.hea"), tmp_path)
    (tmp_path / "100.atr").write_bytes(shared("data/mitdb/100.atr").read_bytes()[:1000])
    with pytest.raises(InputError, match="cut short"):
        score(tmp_path / "100", shared("data/bxb/100.txt"))


@pytest.mark.parametrize("option", [("--start", "nan"), ("--start", "-1"), ("--rate", "0")])
def test_impossible_options_are_refused(option):
    result = CliRunner().invoke(command, ["record", "marks.txt", *option])
    assert result.exit_code == 2 and option[0] in result.stderr
