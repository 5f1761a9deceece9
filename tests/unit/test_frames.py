import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.formats.frames import Damage, decode
from hil.formats.template import Template
from tests.serial_logs import BELT, column, frames, samples, stream

FRAME = b"@ECG512;x_d500;y_d501;QRS:0#"
TEMPLATES = [
    BELT,
    "{ecg},{accel_x}\r\n",
    "{ecg:4d}{accel_x:4d}\n",
    "${ecg:03X}{accel_x:03x}{checksum:02X}",
    '{{"e":{ecg:04d},"x":{accel_x:x}}}',
    "<{ecg} {accel_x}*{checksum}>",
]


def read(data, text, **options):
    return decode(data, Template.parse(text), **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("no fields\n", "no field"),
        ("{ecg\n", "unmatched"),
        ("{}\n", "needs a lower-case name"),
        ("{ecg:.2f}\n", "not a format"),
        ("{ecg},{ecg}\n", "twice"),
        ("{ecg}{qrs}\n", "cannot be told"),
        ("{ecg:X}A\n", "cannot be told"),
        ("{ecg},{qrs}", "nothing parts"),
        ("{ecg},{qrs},", "both the fields and the frames"),
        ("심{ecg}\n", "not one byte"),
    ],
)
def test_a_bad_template_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        Template.parse(text)


def test_frame_length():
    template = Template.parse(BELT)
    assert template.frame_bytes(dict.fromkeys(("ecg", "accel_x", "accel_y"), 512)) == 28
    assert template.frame_bytes(dict.fromkeys(("ecg", "accel_x", "accel_y"), 1023)) == 31


codes = st.integers(0, 1023)


@settings(max_examples=60)
@given(
    st.sampled_from(TEMPLATES),
    st.sampled_from(["sum8", "xor8"]),
    st.lists(st.fixed_dictionaries({"ecg": codes, "accel_x": codes}), min_size=3, max_size=12),
    st.data(),
)
def test_a_capture_cut_anywhere_gives_only_true_samples(text, checksum, rows, data):
    rows = [row | {"accel_y": 1, "qrs": 0} for row in rows]
    made = frames(text, rows, checksum)
    head = data.draw(st.integers(1, len(made[0]) - 2))
    tail = data.draw(st.integers(1, len(made[-1]) - 1))
    found = read(b"".join(made)[head:-tail], text, checksum=checksum)
    for name in ("ecg", "accel_x"):
        assert found.values[name].tolist() == column(rows[1:-1], name)
    assert found.damage == []
    assert (found.head_bytes, found.tail_bytes) == (len(made[0]) - head, len(made[-1]) - tail)


@settings(max_examples=60)
@given(
    st.sampled_from(TEMPLATES),
    st.lists(st.binary(max_size=9) | st.sampled_from([FRAME, b"1,2\r\n"])),
)
def test_every_byte_is_accounted_for(text, pieces):
    data = b"".join(pieces)
    found = read(data, text)
    good, bad = (found.stop - found.start).sum(), sum(d.length for d in found.damage)
    assert found.head_bytes + good + bad + found.tail_bytes == len(data)


@pytest.mark.parametrize(
    ("gap", "destroyed"),
    [
        (b"\x00", 0),
        (b"\r\n", 0),
        (FRAME[:2], 1),
        (FRAME[:17], 1),
        (FRAME[20:], 1),
        (FRAME[:9] + FRAME[:12], 2),
        (b"\xfe" * 84, 3),
        (FRAME.replace(b"512", b"9" * 11), 1),
    ],
)
def test_damage_is_placed_and_sized(gap, destroyed):
    found = read(FRAME * 2 + gap + FRAME, BELT)
    assert found.values["ecg"].tolist() == [512] * 3
    assert found.damage == [Damage(56, len(gap), 2, destroyed)]


def test_the_rest_of_a_damaged_line_is_not_a_frame():
    found = read(b"510,9\r\n5\xff2,9\r\n5\n2,9\r\n514,9\r\n", "{ecg},{x}\r\n", starts_clean=True)
    assert found.values["ecg"].tolist() == [510, 514]
    assert found.damage[0].frames == 2


def test_a_first_line_is_trusted_only_when_told():
    assert read(b"12\n512\n", "{ecg}\n").values["ecg"].tolist() == [512]
    assert read(b"12\n512\n", "{ecg}\n", starts_clean=True).values["ecg"].tolist() == [12, 512]


def test_an_open_last_field_needs_the_next_label():
    assert read(b"E510E5\xff1E512E51", "E{ecg}").values["ecg"].tolist() == [510, 512]


def test_widths_are_printfs():
    found = read(b"<  7><512><1023><-12><7>< 512>", "<{ecg:3d}>")
    assert found.values["ecg"].tolist() == [7, 512, 1023, -12]


def test_skipped_fields_are_read_and_dropped():
    found = read(b"<1,-2,3>", "<{skip},{ecg},{skip}>")
    assert {name: values.tolist() for name, values in found.values.items()} == {"ecg": [-2]}


def test_a_changed_digit_fails_the_checksum():
    good = b"<512*%d>" % (sum(b"<512*") % 256)
    found = read(good + good.replace(b"512", b"513") + good, "<{ecg}*{checksum}>")
    assert (len(found), found.damage[0].frames) == (2, 1)


def test_frames_never_share_bytes():
    assert read(b"#1#2#3#", "#{ecg}#").values["ecg"].tolist() == [1, 3]


@pytest.mark.parametrize("text", TEMPLATES[:4])
def test_a_long_capture_loses_nothing_between_blocks(text):
    rows = samples(500)
    found = read(stream(text, rows) * 70, text, starts_clean=True)
    assert found.values["ecg"].tolist() == column(rows, "ecg") * 70
