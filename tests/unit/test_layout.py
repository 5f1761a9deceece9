import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.formats.frames import decode
from hil.formats.layout.infer import infer_layout
from hil.formats.template import Template
from tests.serial_logs import BELT, column, samples, stream

LAYOUTS = [
    BELT,
    "{ecg}\n",
    "{ecg},{accel_x},{accel_y},{qrs}\r\n",
    "{ecg}, {accel_x}, {accel_y}, {qrs}\n",
    "{ecg},{accel_x},{accel_y},{qrs};",
    "{qrs},{accel_x},{accel_y},{ecg}\n",
    "{counter}\t{ecg}\t{accel_x}\t{accel_y}\t{qrs}\n",
    "E{ecg}X{accel_x}Y{accel_y}Q{qrs}",
    "N{counter} E{ecg} X{accel_x} Y{accel_y} Q{qrs} ",
    "A0={ecg} A1={accel_x} A2={accel_y} D2={qrs}\n",
    "ECG: {ecg} X: {accel_x} Y: {accel_y} QRS: {qrs}\r\n",
    '{{"ecg":{ecg},"x":{accel_x},"y":{accel_y},"qrs":{qrs}}}\n',
    "{ecg:4d} {accel_x:4d} {accel_y:4d} {qrs}\r\n",
    "{ecg:4d},{accel_x:4d},{accel_y:4d},{qrs}\r\n",
    "{ecg:4d}{accel_x:4d}{accel_y:4d}{qrs:4d}\n",
    "{ecg:4d}{accel_x:4d}{accel_y:4d}{qrs:1d}\n",
    "{ecg:04d}{accel_x:04d}{accel_y:04d}{qrs:1d}\r\n",
    "\x02{counter:03d}{ecg:04d}{accel_x:04d}{accel_y:04d}{qrs:1d}\x03",
    "{ecg:04x} {accel_x:04x} {accel_y:04x} {qrs}\n",
    "0x{ecg:03X},0x{accel_x:03X},0x{accel_y:03X},{qrs}\n",
    "@ECG{ecg:x};x_d{accel_x:x};y_d{accel_y:x};QRS:{qrs}#",
    "E{ecg:03X}A{accel_x:03X}B{accel_y:03X}C{qrs}\n",
    ":{ecg:03X}{accel_x:03X}{accel_y:03X}{qrs:1X}{counter:02X}",
    "${counter:02X}{ecg:03X}{accel_x:03X}{accel_y:03X}{qrs:1X}{checksum:02X}\r\n",
    "${counter},{ecg},{accel_x},{accel_y},{qrs}*{checksum:02X}\r\n",
    "#{counter:02X},{ecg:03X},{accel_x:03X},{accel_y:03X},{qrs},{checksum:02X}",
    "<{ecg},{accel_x},{accel_y},{qrs},{checksum}>",
]
RESTING, FULL_SCALE = samples(500), samples(200, seed=2, tone=True)


@pytest.mark.parametrize("checksum", ["sum8", "xor8"])
@pytest.mark.parametrize("text", LAYOUTS)
def test_a_layout_learnt_at_rest_reads_a_full_scale_signal(text, checksum):
    data = stream(text, RESTING, checksum)
    if checksum == "xor8":  # these also get a banner, torn ends and damage
        data = b"Belt v1.2\r\n" + data[7:900] + data[905:1500] + b"\xff" + data[1500:-4]
    layout = infer_layout(data)
    later = stream(text, FULL_SCALE, checksum)
    found = decode(later, layout.template, layout.checksum or "sum8", starts_clean=True)
    assert layout.template.names == Template.parse(text).names
    assert len(found) >= 199
    for name in set(found.values) - {"checksum"}:
        assert found.values[name].tolist() == column(FULL_SCALE, name)[: len(found)]
    assert layout.checksum == (checksum if "{checksum" in text else None)
    assert layout.counter_modulus == (256 if "{counter" in text else None)


def test_labels_are_sure_and_places_are_not():
    assert all(role.sure for role in infer_layout(stream(BELT, RESTING)).roles)
    assert not any(role.sure for role in infer_layout(stream(LAYOUTS[2], RESTING)).roles)


@pytest.mark.parametrize(("first", "wrap", "doubted"), [(0, 100, False), (3000, 65536, True)])
def test_a_modulus_is_a_guess_until_the_counter_wraps(first, wrap, doubted):
    rows = [row | {"counter": (first + n) % wrap} for n, row in enumerate(RESTING)]
    layout = infer_layout(stream("{counter},{ecg}\n", rows))
    assert (layout.counter_modulus, bool(layout.doubts)) == (wrap, doubted)


def test_a_clock_and_a_checksum_of_another_kind_are_skipped():
    rows = [row | {"ms": 123456 + 5 * n} for n, row in enumerate(RESTING)]
    lines = stream("{ms},{ecg}*{checksum:02X}\n", rows, "xor8").splitlines(keepends=True)
    layout = infer_layout(b"".join(b"$" + line for line in lines))
    assert layout.template.names == ["skip", "ecg", "skip"]


def test_one_wide_number_is_not_cut():
    rows = [{"ecg": 32768 + 64 * (row["ecg"] - 512) + row["accel_x"] % 7} for row in RESTING]
    assert infer_layout(stream("{ecg}\n", rows)).template.text == "{ecg}\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.random.default_rng(0).bytes(5000), "not text"),
        (b"\xf8\x806\x9e\xfe3\xe0\x98" * 500, "not text"),
        (b"Nothing here but 1 number.\n", "no frame"),
        (b"1.25\n1.5\n1.75\n" * 20, "decimal points"),
    ],
    ids=["noise", "wrong baud", "prose", "volts"],
)
def test_what_is_not_frames_is_refused(data, cause):
    with pytest.raises(ValueError, match=cause):
        infer_layout(data)


@settings(max_examples=80)
@given(
    st.lists(st.text("01 9AFx-,*#{\r\n", max_size=12), min_size=1, max_size=3), st.integers(1, 30)
)
def test_any_layout_that_is_found_reads_the_data(pieces, repeats):
    data = "".join(pieces).encode() * repeats
    try:
        layout = infer_layout(data)
    except ValueError:
        return
    assert len(decode(data, layout.template, layout.checksum or "sum8", starts_clean=True)) >= 2
