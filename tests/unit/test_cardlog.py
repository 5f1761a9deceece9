"""The streaming log reader: the same answer however it is fed and whichever path it takes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.formats import frames
from hil.formats.cardlog import Hole, LineFormat, Scanner
from hil.formats.clean_lines import CleanLines
from hil.formats.template import Template
from tests.cards import lines

QUICK = [
    "{a} {b} {c}\r\n",
    "{a}\n",
    "{a},{skip},{c}\r\n",
    "{a:04d};{b:04d}\n",
    "{a:X} {b:03X}\r",
    "{a:x} {b:x}\n",
    "@ECG{a};x_d{b}#",
]
GENERAL = ["{a:4d} {b:4d}\r\n", "{a:03X}{b:03X}\n", "<<{a},{b}", "A1={a} {b:X}\n"]
ROWS = st.lists(
    st.fixed_dictionaries(
        {"a": st.integers(0, 1023), "b": st.integers(0, 1023), "c": st.integers(0, 10**8 - 1)}
    ),
    min_size=1,
    max_size=12,
)
NOISE = st.lists(st.sampled_from([bytes([byte]) for byte in b"019Af -,\r\n\0#@<"]), max_size=3)


def written(text, rows):
    return "".join(text.format(skip=7, **row) for row in rows).encode()


def scan(data, template, block_bytes):
    scanner = Scanner(LineFormat(template, {}))
    found, gaps = [], []
    for at in range(0, len(data), block_bytes):
        batch = scanner.feed(data[at : at + block_bytes])
        columns = (batch.start + batch.offset, *batch.values.values())
        found += zip(*(column.tolist() for column in columns), strict=True)
        gaps += batch.gaps
    return found, [gap for gap in (*gaps, scanner.finish()) if gap]


@settings(max_examples=150)
@given(st.sampled_from(QUICK), ROWS)
def test_the_quick_path_reads_what_python_formatted(text, rows):
    stop, values = CleanLines(Template.parse(text)).parse(written(text, rows))
    assert stop.tolist() == [len(written(text, rows[: n + 1])) for n in range(len(rows))]
    assert {name: column.tolist() for name, column in values.items()} == {
        name: [row[name] for row in rows] for name in "abc" if f"{{{name}" in text
    }


@settings(max_examples=400)
@given(
    st.sampled_from(QUICK + GENERAL),
    ROWS,
    st.lists(st.tuples(st.integers(0, 120), st.integers(0, 2), NOISE), max_size=3),
    st.integers(5, 200),
)
def test_blocks_give_what_one_decode_of_the_whole_gives(text, rows, edits, block_bytes):
    template, data = Template.parse(text), bytearray(written(text, rows))
    for at, removed, noise in edits:
        data[at : at + removed] = b"".join(noise)
    data = bytes(data) + template.start_label
    whole = frames.decode(data, template, starts_clean=True)
    found, gaps = scan(data, template, block_bytes)
    columns = (whole.start, *whole.values.values())
    assert found == list(zip(*(column.tolist() for column in columns), strict=True))
    assert sum(gap.length for gap in gaps) == len(data) - (whole.stop - whole.start).sum()


@pytest.mark.parametrize("block_bytes", [509, 4096, 1 << 20])
@pytest.mark.parametrize(("fill", "length"), [(0x00, 512), (0xFF, 20480)])
def test_a_hole_is_measured_across_blocks(block_bytes, fill, length):
    data = bytearray(b"".join(lines(3000)))
    data[4096 : 4096 + length] = bytes([fill]) * length
    _, gaps = scan(bytes(data), Template.parse("{a} {b} {c} {d}\r\n"), block_bytes)
    assert [gap.holes for gap in gaps] == [[Hole(4096, length, fill)]]
