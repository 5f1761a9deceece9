import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.config.device import load_device
from hil.errors import InputError
from hil.inspection.log import MAX_LOG_BYTES, read_log, summary
from hil.inspection.log_beats import find_beats
from tests.serial_logs import BELT, CHANNELS, column, frames, samples, stream
from tests.support import package, shared

ROWS = samples(900)
SUMS = [sum(column(ROWS, name)) for name in CHANNELS]
CSV = "{ecg},{accel_x},{accel_y},{qrs}\r\n"
PUTTY = b"=~=~=~=~=~=~=~=~=~=~=~= PuTTY log 2024.03.05 10:11:12 =~=~=~=~=~=~=~=~=~=~=~=\r\n"
RAW, LINES = stream(BELT, ROWS), stream(CSV, ROWS)
SHEET = stream("{t:.3f};{ecg};{accel_x};{accel_y};{qrs}\r\n", ROWS).replace(b".", b",")

UNSTAMPED = {
    "raw": RAW,
    "putty, torn": PUTTY + RAW[-11:] + RAW + RAW[:9],
    "two putty sessions": PUTTY + RAW[:2800] + RAW[:9] + PUTTY + RAW[-5:] + RAW[2800:],
    "a frame a line": stream(BELT + "\r\n", ROWS),
    "quoted by the viewer": stream('"' + BELT + '"\r\n', ROWS),
    "wrapped": b"\r\n".join(RAW[at : at + 80] for at in range(0, len(RAW), 80)),
    "utf-16": RAW.decode().encode("utf-16"),
    "cp949 banner": "심전도 측정 2008-05-01\r\n".encode("cp949") + RAW,
    "card": stream("{ecg} {accel_x} {accel_y} {qrs}\r\n", ROWS),
    "csv": LINES,
    "bom, cr": b"\xef\xbb\xbf" + LINES.replace(b"\n", b""),
    "doubled cr": LINES.replace(b"\r", b"\r\r"),
    "blank lines": LINES.replace(b"\n", b"\n\r\n"),
    "no last line end": LINES.rstrip(),
    "torn short": b"9,0\r\n" + LINES + b"512,5",
    "torn inside a number": b"12,509,516,0\r\n" + LINES,
    "header": b"Trial 3\r\n\r\necg,accel_x,accel_y,qrs\r\n" + LINES,
    "coloured": b"\x1b[2J\x1b[32m" + LINES + b"\x1b[0m",
}
STAMPED = {
    "tera term": stream("[2024-03-05 10:11:{t:06.3f}] " + BELT + "\r\n", ROWS),
    "old tera term": stream("[Tue Mar 05 10:11:{t:06.3f} 2024] " + CSV, ROWS),
    "elapsed": stream("[0 00:00:{t:06.3f}] " + CSV, ROWS),
    "arduino": stream("10:11:{t:06.3f} -> " + BELT + "\n", ROWS),
    "twelve-hour": stream("3/5/2024 1:11:{t:06.3f} PM," + CSV, ROWS),
    "minutes only": stream("11:{t:06.3f}," + CSV, ROWS),
    "stamp last": stream("{ecg},{accel_x},{accel_y},{qrs},10:11:{t:06.3f}\n", ROWS),
    "whole seconds": stream(
        "10:11:0{s}\t" + CSV.replace(",", "\t"), [r | {"s": int(r["t"])} for r in ROWS]
    ),
    "midnight": b"".join(
        (b"23:59:%06.3f " % (58 + r["t"]) if r["t"] < 2 else b"00:00:%06.3f " % (r["t"] - 2)) + line
        for r, line in zip(ROWS, frames(CSV, ROWS), strict=True)
    ),
    "decimal commas": b"Zeit;EKG;X;Y;QRS\r\n" + SHEET,
    "cp949 header": "시간;심전도;X축;Y축;QRS\r\n".encode("cp949") + SHEET,
    "millis": stream("{ms}," + CSV, [r | {"ms": 5 * n} for n, r in enumerate(ROWS)]),
}


@pytest.fixture
def inspect(tmp_path):
    def run(data, device=None, **options):
        (tmp_path / "log.txt").write_bytes(data)
        return summary(read_log(tmp_path / "log.txt", device and load_device(device), **options))

    return run


@pytest.mark.parametrize("device", [None, "belt"])
@pytest.mark.parametrize("form", [*UNSTAMPED, *STAMPED])
def test_every_way_of_saving_gives_the_same_samples(inspect, form, device):
    result = inspect((UNSTAMPED | STAMPED)[form], device)
    assert (result["ok"], result["samples"], result["bad_frames"]) == (True, 900, 0)
    assert [channel["sum"] for channel in result["channels"].values()] == SUMS
    assert result["rate_hz"] == (pytest.approx(200) if form in STAMPED else None)
    assert result["heart_rate_bpm"] == (75 if form in STAMPED or device else None)


@pytest.mark.parametrize("index", range(3))
def test_real_logs(index):
    with shared("samples/serial-logs/expected.csv").open() as file:
        want = list(csv.DictReader(file))[index]
    result = summary(read_log(shared(f"samples/serial-logs/{want.pop('file')}")))
    (channel,) = result["channels"].values()
    got = result | result["timing"] | channel | {"mean_rate_hz": result["rate_hz"]}
    for key, text in want.items():
        if key in ("clock", "line_end"):
            assert got[key] == text
        else:
            assert round(got[key], len(text.partition(".")[2])) == float(text), key
    assert result["ok"]


@pytest.mark.parametrize("device", [None, "belt"])
@pytest.mark.parametrize("text", [BELT, BELT + "\r\n", CSV, "{ecg} {accel_x} {accel_y} {qrs}\n"])
def test_damaged_frames_are_counted_and_placed(inspect, text, device):
    made = frames(text, ROWS)
    made[100] = made[100].replace(b"5", b"\xb5", 1)
    made[500] = made[500][:5] + made[500][-2:]
    result = inspect(b"".join(made), device)
    assert (result["ok"], result["samples"], result["bad_frames"]) == (False, 898, 2)
    assert [flaw["before"] for flaw in result["damage"]] == [100, 499]
    assert result["damage"][0]["line"] == (101 if "\n" in text else 1)


@pytest.mark.parametrize(
    "data",
    [
        RAW + b"\xfe\x80" * 200,
        b"\xfe\x80" * 3000 + RAW,
        RAW[:2800] + b"\r\nBelt v1.2\r\n" + RAW[2800:],
        RAW[:2806] + b"\n" + RAW[2807:],
        LINES + b"512,5x2,512,0\r\n" * 3,
        LINES[:1500] + bytes(512) + LINES[1500:],
        LINES[:1500] + b"5.2,512,512,0\r\n" + LINES[1500:],
    ],
    ids=["garbled end", "garbled start", "reset", "line end", "bad end", "hole", "decimal point"],
)
def test_damage_does_not_pass_for_a_banner_or_a_sample(inspect, data):
    assert inspect(data)["bad_frames"] > 0


@pytest.mark.parametrize("text", [BELT, CSV])
def test_regular_damage_is_not_taken_for_the_layout(inspect, text):
    made = [f[:7] + f[-2:] if n % 5 == 2 else f for n, f in enumerate(frames(text, ROWS))]
    result = inspect(b"".join(made))
    assert (result["samples"], result["bad_frames"]) == (720, 180)


def test_a_counter_shows_lost_samples_and_keeps_the_rate_true(inspect):
    text = "10:11:{t:06.3f} -> {counter},{ecg}\n"
    result = inspect(stream(text, ROWS[:300] + ROWS[304:]))
    assert (result["ok"], result["lost_samples"], result["rate_hz"]) == (False, 4, 200)


def test_a_pause_is_left_out_of_the_rate(inspect):
    rows = [row | {"t": row["t"] + 30 * (row["t"] > 2)} for row in ROWS]
    result = inspect(stream("10:11:{t:06.3f} -> " + CSV, rows))
    assert (result["rate_hz"], result["timing"]["pauses"]) == (200, 1)


def test_a_code_past_the_adc_is_damage_only_to_a_known_device(inspect):
    data = stream(BELT, [*ROWS[:9], ROWS[9] | {"ecg": 5120}, *ROWS[10:]])
    assert inspect(data)["ok"]
    assert inspect(data, "belt")["findings"] == ["samples out of range: 1"]


def test_packed_and_hexadecimal_lines_are_not_taken_at_face_value(inspect):
    for text in (
        "{ecg:04d}{accel_x:04d}{accel_y:04d}{qrs}\n",
        "{ecg:X},{accel_x:X},{accel_y:X},{qrs}\n",
    ):
        assert [c["sum"] for c in inspect(stream(text, ROWS))["channels"].values()] == SUMS


def test_a_lone_column_with_decimal_commas_needs_a_header(inspect):
    data = "".join(f"{row['ecg'] / 170:.3f}\n" for row in ROWS).replace(".", ",").encode()
    with pytest.raises(InputError, match="decimal comma"):
        inspect(data)
    assert inspect(b"ecg\n" + data)["channels"]["ecg"]["sum"] == pytest.approx(SUMS[0] / 170, 1e-4)


@pytest.mark.parametrize(
    ("data", "device", "cause"),
    [
        (b" \r\n", None, "empty"),
        (b"PK\x03\x04" + LINES, None, "workbook"),
        (bytes(range(128, 256)) * 20, "belt", "baud rate"),
        (LINES.replace(b",", b";") + b"1.010;509;516;0\r\n", None, "line 901: 1.010 may be 1010"),
        (stream("E{ecg}!", ROWS), "belt", "hil learn"),
    ],
    ids=["empty", "xlsx", "garbage", "thousands", "another device"],
)
def test_a_refusal_names_the_cause(inspect, data, device, cause):
    with pytest.raises(InputError, match=f"log.txt.*{cause}"):
        inspect(data, device)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(MAX_LOG_BYTES + 1)
    with pytest.raises(InputError, match="past the limit"):
        read_log(tmp_path / "big")


PIECES = [
    b"512",
    b"0",
    b"1.5",
    b",",
    b";",
    b" ",
    b"\n",
    b"\r",
    b'"',
    b"ecg",
    b"10:11:12",
    b"\xff",
    b"@ECG",
    b"-",
]


@settings(max_examples=80)
@given(st.lists(st.sampled_from(PIECES), max_size=10), st.integers(1, 25), st.booleans())
def test_any_text_is_read_or_refused(tmp_path_factory, pieces, repeats, known):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_bytes(b"".join(pieces) * repeats)
    try:
        result = summary(read_log(path, load_device("belt") if known else None, 200))
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert 0 < result["samples"] <= path.stat().st_size


def test_heart_rate_comes_from_the_ecg_when_there_are_no_marks(inspect):
    result = inspect(stream("{ecg}\n", ROWS), rate_hz=200)
    assert (result["heart_rate_bpm"], result["heart_rate_from"]) == (pytest.approx(75, 0.01), "ECG")


def test_noise_and_tones_have_no_beats():
    noise = np.random.default_rng(0).normal(512, 3, 4000)
    assert len(find_beats(noise, 200)) == 0
    assert len(find_beats(noise + 300 * np.sin(0.53 * np.arange(4000)), 200)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("record", ["100", "101", "105", "119"])
def test_the_beat_count_of_real_recordings(record):
    wfdb, path = package("wfdb"), str(shared(f"data/mitdb/{record}.hea").with_suffix(""))
    ecg = wfdb.rdrecord(path, channels=[0], sampto=108000).p_signal[:, 0]
    labelled = sum(symbol in "NLRAVF" for symbol in wfdb.rdann(path, "atr", sampto=108000).symbol)
    assert len(find_beats(ecg, 360)) == pytest.approx(labelled, rel=0.02)
