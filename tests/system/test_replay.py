"""`hil run --replay`."""

import json
import shutil

import pytest

from hil.errors import InputError
from hil.running.options import Options
from hil.running.run import Run
from tests.watched import Ran

OWN_CHECK = """
def test_level(bench, measure):
    measure("analog.noise", bench.play("own").stream()["ecg"].std())
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return Ran(
        tmp_path_factory.mktemp("runs"), "--seed", 3, "--fault", "gain-low", "--serial", "A1"
    )


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copytree(stored.folder, tmp_path / "copy")


def test_a_replay_is_exact_even_in_a_lab_folder_with_other_files(stored, tmp_path):
    for name in (
        "tests/acceptance/test_analog.py",
        "signals/tones.toml",
        "fixtures/limits/belt.toml",
    ):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("not this one")
    again = Ran(tmp_path / "runs", "--replay", stored.folder, cwd=tmp_path)
    assert again.code == stored.code == 1
    for key in ("measurements", "serial", "virtual", "stimulus_s", "captures", "reason"):
        assert again.record[key] == stored.record[key]
    assert again.figures == stored.figures
    assert again.record["replay_of"] == stored.record["run_id"] != again.record["run_id"]


def test_other_limits_change_the_verdict_and_no_value(stored, tmp_path):
    (tmp_path / "wide.toml").write_text(
        'extends = "belt"\n[limits."analog.gain_error"]\nlow = -15\n'
    )
    again = Ran(tmp_path / "runs", "--replay", stored.folder, "--limits", tmp_path / "wide.toml")
    assert (again.code, again.values) == (0, stored.values)


@pytest.mark.slow
def test_a_labs_own_check_is_replayed_from_anywhere_without_its_signal(tmp_path):
    files = {
        "tests/acceptance/test_own.py": OWN_CHECK,
        "signals/own.toml": "duration_s = 1",
        "plan.toml": 'limits = "belt"\nchecks = ["test_own.py"]\nrequired = ["analog.noise"]',
    }
    for name, text in files.items():
        (tmp_path / "lab" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "lab" / name).write_text(text)
    ran = Ran(tmp_path / "runs", "--plan", "plan.toml", cwd=tmp_path / "lab")
    shutil.rmtree(tmp_path / "lab/signals")
    (tmp_path / "lab/tests/acceptance/test_own.py").write_text(f"# Edited.{OWN_CHECK}")
    again = Ran(tmp_path / "again", "--replay", ran.folder, cwd=tmp_path)
    assert (again.code, again.values) == (0, ran.values)
    assert again.record["warnings"] == ["Changed since the stored run was judged: test_own.py."]


@pytest.mark.parametrize(
    "name", ["usb.bin", "radio.reads", "journal.jsonl", "played-001.npz", "card-002.log"]
)
def test_one_changed_bit_is_refused(copy, name):
    data = bytearray((copy / "raw" / name).read_bytes())
    data[len(data) // 2] ^= 1
    (copy / "raw" / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name} has been altered"):
        Run(Options(replay=str(copy)))


def test_a_missing_capture_is_refused(copy):
    (copy / "raw/radio.bin").unlink()
    with pytest.raises(InputError, match=r"radio\.bin is missing"):
        Run(Options(replay=str(copy)))


def test_a_capture_struck_from_the_record_is_refused(copy):
    record = json.loads((copy / "record.json").read_text())
    del record["captures"]["raw/usb.bin"]
    (copy / "record.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=r"usb\.bin has no checksum"):
        Run(Options(replay=str(copy)))


@pytest.mark.parametrize("given", [{"soak": "1h"}, {"record": ("x",)}, {"seed": 0}])
def test_options_for_a_live_bench_are_refused(stored, given):
    with pytest.raises(InputError, match="makes no sense with --replay"):
        Run(Options(replay=str(stored.folder), **given))
