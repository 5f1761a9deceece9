import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.formats.detections import read_detections


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("detections") / "marks.txt"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_detections(path).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "77\r\n370\r\n\r\n",
        "# my detector\nsample\n 370\n77",
        "7.7e+01\n370.0\n",
        '"77",\n"370",\n',
    ],
)
def test_ordinary_ways_to_save_a_list(read, text):
    assert read(text) == read(text, "utf-16") == [77, 370]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("77\n0.214\n", "line 2.*not seconds"),
        ("77\n\n-3\n", "line 3.*outside"),
        ("77\nabc\n", "line 2.*not a number"),
        ("7x\n370\n", "'7x'"),
        ("nan\n370\n", "'nan'"),
        ("77\n1e999\n", "line 2"),
        ("77\n1,234\n", "line 2"),
        ('77\n"1,000"\n', "thousands"),
        ("0,77\n1,370\n", "one sample index a line"),
        ("time_ms\n214\n", "time_ms"),
        ("hello\n", "only text"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@given(st.lists(st.integers(0, 10**12)), st.sampled_from(["\n", "\r\n", "\r", " \n\n"]))
def test_any_list_reads_back(read, indices, line_end):
    assert read(line_end.join(map(str, indices))) == sorted(indices)


@given(st.text('0123456789\n\n\n ,;.-e#"x\0'))
def test_any_text_is_read_or_refused(read, text):
    with contextlib.suppress(InputError):
        assert all(index >= 0 for index in read(text))
