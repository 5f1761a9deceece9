import errno
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.results import store
from hil.results.record import Grid, Plot, Series
from tests.records import START, measured, record


@pytest.mark.parametrize("serial", ["../x", "=1+1", "<b>", "CON", "a\0b", "é" * 999, "", None])
def test_any_serial_gives_a_plain_folder_inside_the_store(tmp_path, serial):
    folder = store.new_run_folder(tmp_path, serial, START)
    assert folder.is_dir() and folder.parent == tmp_path / "2026-03-02"
    assert folder.name.isascii() and folder.name.replace("-", "").isalnum()


def test_stations_never_share_a_folder_even_when_they_draw_the_same_name(tmp_path, monkeypatch):
    draws = iter([f"{n // 3:08x}" for n in range(200)])
    monkeypatch.setattr(store.secrets, "token_hex", lambda _: next(draws))
    with ThreadPoolExecutor(4) as pool:
        folders = set(pool.map(lambda _: store.new_run_folder(tmp_path, "A", START), range(40)))
    assert len(folders) == 40


def test_a_store_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "runs").touch()
    with pytest.raises(InputError, match="runs: cannot store runs here"):
        store.new_run_folder(tmp_path / "runs", "A", START)


def test_a_full_disk_leaves_the_old_record_and_no_litter(tmp_path, monkeypatch):
    store.write_record(tmp_path, old := record(measured()))

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*record\.json"):
        store.write_record(tmp_path, record(serial="other"))
    assert store.read_record(tmp_path) == old
    assert [path.name for path in tmp_path.iterdir()] == ["record.json"]


def test_figures_come_back_as_written(tmp_path):
    assert store.read_figures(tmp_path) == []
    line = Series(label="usb", x=[0, 1], y=[0.1, None])
    figures = [
        Plot(family="analog", title="t", x_label="s", y_label="mV", series=[line]),
        Grid(family="rpeak", title="t", columns=["a"], rows=[["1"]]),
    ]
    store.write_figures(tmp_path, figures)
    assert store.read_figures(tmp_path) == figures


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ('{"format": 1,\n "verd', "not valid JSON at line 2"),
        ('{\n"lot": "é"}', "line 2 is not UTF-8"),
        ("[]", "not a run record"),
        ('{"format": 2}', "format 2 is newer"),
        ('{"format": 1}', '"verdict" is missing'),
        ('{"format": 1, "verdict": "GOOD"}', "\"verdict\" should be 'PASS'"),
        pytest.param("[" * 100_000, "too deeply nested", id="deep"),
    ],
)
def test_a_bad_record_is_named_with_its_cause(tmp_path, text, cause):
    (tmp_path / "record.json").write_text(text, encoding="cp1252")
    with pytest.raises(InputError, match=rf"record\.json: .*{cause}"):
        store.read_record(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_record_saved_on_windows_reads_the_same(tmp_path, encoding):
    run = record(measured(unit="µV"))
    text = run.model_dump_json(indent=2).replace("\n", "\r\n")
    (tmp_path / "record.json").write_bytes(text.encode(encoding))
    assert store.read_record(tmp_path / "record.json") == run


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=3,
)


@settings(max_examples=60, deadline=None)
@given(key=st.sampled_from(sorted(record().model_dump())), value=JSON)
def test_any_value_in_any_key_is_read_or_refused_by_name(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "any.json"
    path.write_text(json.dumps(record().model_dump(mode="json") | {key: value}))
    try:
        assert store.read_record(path).format == 1
    except InputError as error:
        assert "any.json" in str(error) and key in str(error)
