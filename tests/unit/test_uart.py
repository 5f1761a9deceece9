"""The UART decoder and its timing, on lines made here bit by bit and on real captures."""

import csv
import hashlib
import subprocess
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.analysis.uart import Format, Line, decode
from hil.analysis.uart_rates import explain
from hil.analysis.uart_timing import measure_bit
from hil.errors import InputError
from hil.inspection.uart import inspect_uart
from hil.virtual.logic import write_capture
from tests.support import shared, tool

PARITIES = {"N": "none", "E": "even", "O": "odd", "M": "one", "S": "zero"}
TEXT = b"@ECG512;x_d512;y_d512;QRS:0#"


def frame(value, form="8N1"):
    data = [value >> bit & 1 for bit in range(int(form[0]))]
    parity = {"N": [], "E": [sum(data) % 2], "O": [1 - sum(data) % 2], "M": [1], "S": [0]}
    return [0, *data, *parity[form[1]], *[1] * int(form[2])]


def bits_of(values, form="8N1", gap=0):
    return [1] * 15 + [bit for v in values for bit in frame(v, form) + [1] * gap] + [1] * 15


def sampled(bits, baud=57600):
    return np.array(bits, np.uint8)[(np.arange(len(bits) * 1e6 // baud) * baud / 1e6).astype(int)]


def line_of(samples):
    return Line(np.flatnonzero(np.diff(samples)) + 1, bool(samples[0]), samples.size)


@pytest.fixture
def save(tmp_path):
    def write(samples):
        with zipfile.ZipFile(path := tmp_path / "line.sr", "w") as archive:
            archive.writestr("version", "2")
            archive.writestr(
                "metadata",
                "[device 1]\ncapturefile=logic-1\ntotal probes=1\n"
                "samplerate=1 MHz\nprobe1=TX\nunitsize=1\n",
            )
            archive.writestr("logic-1-1", samples.tobytes())
        return path

    return write


def sigrok(path, options, *output):
    command = [tool("sigrok-cli"), "-i", path, "-P", f"uart:rx=TX:{options}", *output]
    return subprocess.run(command, capture_output=True, check=True).stdout


@pytest.mark.parametrize("give_baud", [True, False])
def test_real_captures_read_as_sigrok_read_them(give_baud):
    with shared("samples/uart/expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 27
    for row in rows:
        name, baud = row["file"], int(row["baud"])
        form = row["data_bits"] + row["parity"][0] + row["stop_bits"]
        path = shared(f"samples/uart/{name}")
        report = inspect_uart(path, row["channel"], baud if give_baud else None, form)
        assert hashlib.sha256(report.data).hexdigest() == row["sha256_of_bytes"], name
        assert report.characters == int(row["bytes"]), name
        assert (report.frame_errors, report.parity_errors) == (int(row["frame_errors"]), 0), name
        assert report.baud == baud, name
        assert report.ok == ("glitch" not in name and "errors" not in name), name


def test_edges_that_are_not_uart_get_no_rate():
    report = inspect_uart(shared("samples/uart/saleae/logic2_digital.csv"), "Channel 0")
    assert report.measured_baud is None
    assert report.findings == ["the edges fit no baud rate"]


@pytest.mark.parametrize(
    "form",
    ["5O1", "7E2", "9N1"]
    + [pytest.param(f"{b}{p}1", marks=pytest.mark.slow) for b in "56789" for p in "NEOMS"],
)
def test_a_damaged_line_reads_as_in_sigrok(save, form):
    rng = np.random.default_rng(list(form.encode()))
    samples = sampled(bits_of(rng.integers(0, 512, 150), form), 57600 * rng.uniform(0.97, 1.03))
    for at in rng.integers(0, samples.size, 40):
        samples[at : at + rng.integers(1, 40)] ^= 1
    path = save(samples[rng.integers(300, 500) : -rng.integers(300, 500)])
    options = f"baudrate=57600:data_bits={form[0]}:parity={PARITIES[form[1]]}"
    remarks = sigrok(path, options, "-A", "uart")
    report = inspect_uart(path, "TX", 57600, form)
    assert report.data == sigrok(path, options, "-B", "uart=rx")
    assert report.frame_errors == remarks.count(b"Frame error") > 0
    assert report.parity_errors == remarks.count(b"Parity error")


@settings(max_examples=60)
@given(st.data(), st.integers(5, 9), st.sampled_from("NEOMS"), st.integers(1, 2), st.integers(0, 3))
def test_whatever_is_sent_is_read_back(data, width, parity, stop, gap):
    form = f"{width}{parity}{stop}"
    values = data.draw(st.lists(st.integers(0, 2**width - 1), max_size=20))
    baud = data.draw(st.integers(9600, 200_000))
    line = line_of(sampled(bits_of(values, form, gap), baud))
    frames = decode(line, 1e6 / baud, Format.parse(form))
    assert frames.values.tolist() == values
    assert frames.errors.size == 0


@settings(max_examples=40)
@given(st.lists(st.integers(1, 300), max_size=40), st.booleans())
def test_any_edges_give_a_finite_bit_time_or_none(widths, starts_high):
    line = Line(np.cumsum(widths, dtype=np.int64), starts_high, sum(widths) + 1)
    fit = measure_bit(line, Format())
    assert fit is None or (fit.ticks >= 2 and np.isfinite([fit.ticks, fit.uncertainty_pct]).all())


@pytest.mark.parametrize("error_pct", [-50, -8, -5, -3.5, 0, 2.1, 5, 8.5, 100])
@pytest.mark.parametrize("data", [TEXT * 20, bytes(range(256)) * 2], ids=["text", "binary"])
def test_the_rate_is_measured_however_wrong_the_given_one(tmp_path, error_pct, data):
    baud = 57600 * (1 + error_pct / 100)
    write_capture(path := tmp_path / "a.sr", [(-3.4 / baud, data)], baud)
    report = inspect_uart(path, "TX", 57600)
    assert report.measured_baud == pytest.approx(baud, rel=5e-4)
    assert report.ok == (error_pct == 0)
    assert not report.inverted


def test_clean_bytes_at_a_marginal_rate_fail_and_are_explained(tmp_path):
    write_capture(path := tmp_path / "a.sr", [(0.001, TEXT * 9)], 8e6 / 16 / 9)
    report = inspect_uart(path, "TX", 57600)
    assert (report.data, report.frame_errors, report.ok) == (TEXT * 9, 0, False)
    assert "8 MHz with UBRR = 8 and U2X = 0" in report.explanation
    assert inspect_uart(path, "TX").baud == 57600
    assert inspect_uart(path, "TX", 57600, tolerance_pct=4).ok


@pytest.mark.parametrize(
    ("measured", "nominal", "words"),
    [
        (58824, 57600, "8 MHz with UBRR = 16 and U2X = 1"),
        (125000, 115200, "8 MHz with UBRR = 3 and U2X = 0"),
        (111111, 115200, "8 MHz with UBRR = 8 and U2X = 1"),
        (
            1202,
            9600,
            "1 MHz with UBRR = 51 and U2X = 0 sends 1202 baud (-87.48 %); that UBRR suits 8",
        ),
    ],
)
def test_avr_settings_are_named(measured, nominal, words):
    assert words in explain(measured, nominal)


def test_no_avr_is_named_for_a_good_rate_or_an_impossible_one():
    assert explain(57610, 57600) == explain(56700, 57600) == ""


def test_slow_rising_edges_do_not_move_the_rate(save):
    samples = sampled(bits_of(TEXT * 4))
    report = inspect_uart(save(samples & np.roll(samples, 3)), "TX")
    assert report.measured_baud == pytest.approx(57600, rel=1e-3)


def test_starting_inside_a_character_is_not_held_against_the_line(save):
    samples = sampled(bits_of(TEXT * 3))
    reports = [inspect_uart(save(samples[cut:]), "TX", 57600) for cut in range(265, 1500, 37)]
    assert any(report.frame_errors for report in reports)
    assert all(report.ok for report in reports)


def test_a_real_error_after_such_a_start_is(save):
    bits = bits_of(TEXT * 3, gap=1)
    bits[15 + 11 * 70 + 9] = 0
    for cut in range(265, 600, 37):
        assert inspect_uart(save(sampled(bits)[cut:]), "TX", 57600).line_errors == 1


@pytest.mark.parametrize("gap", [0, 1, 30])
def test_an_inverted_line_is_recognised(save, gap):
    path = save(1 - sampled(bits_of(TEXT, gap=gap)))
    for baud in (57600, None):
        report = inspect_uart(path, "TX", baud)
        assert (report.data, report.inverted, report.ok) == (TEXT, True, True)
    assert inspect_uart(path, "TX", 57600, invert=False).data != TEXT


def test_a_wrong_parity_bit_is_counted_and_placed(save):
    bits = bits_of(TEXT, "8E1")
    bits[15 + 11 * 5 + 9] ^= 1
    report = inspect_uart(save(sampled(bits)), "TX", 57600, "8E1")
    assert (report.parity_errors, report.frame_errors, report.ok) == (1, 0, False)
    assert report.events[0].time_s == pytest.approx(70 / 57600, abs=2e-6)


def test_a_missing_second_stop_bit_is_counted_apart(save):
    report = inspect_uart(save(sampled(bits_of(TEXT))), "TX", 57600, "8N2")
    assert (report.short_stops, report.frame_errors, report.ok) == (len(TEXT) - 1, 0, False)
    assert inspect_uart(save(sampled(bits_of(TEXT, "8N2"))), "TX", 57600, "8N2").ok


def test_a_glitch_that_changes_no_byte_still_fails(save):
    samples = sampled(bits_of(b"\0" + TEXT))
    samples[round(18 * 1e6 / 57600)] = 1
    report = inspect_uart(save(samples), "TX", 57600)
    assert (report.data, report.glitches, report.ok) == (b"\0" + TEXT, 1, False)


def test_a_break_is_named(save):
    report = inspect_uart(save(sampled(bits_of(TEXT) + [0] * 25 + bits_of(TEXT))), "TX")
    assert (report.breaks, report.frame_errors, report.inverted) == (1, 1, False)


def test_the_right_format_is_suggested(save):
    report = inspect_uart(save(sampled(bits_of(TEXT, "8O1", gap=2))), "TX")
    assert report.notes == ["it reads without errors as 8O1"]


def test_gaps_between_bursts(tmp_path):
    write_capture(path := tmp_path / "a.sr", [(0.005 * n, TEXT[:20]) for n in range(9)], 57600)
    gaps = inspect_uart(path, "TX", 57600).gaps
    assert gaps.count == 8
    assert gaps.median_s == pytest.approx(0.005 - 200 / 57600, abs=1e-6)


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("baud", [None, 57600])
def test_a_silent_line_is_not_sound(save, level, baud):
    report = inspect_uart(save(np.full(1000, level, np.uint8)), "TX", baud)
    assert report.findings == ["no characters on this channel"]


@pytest.mark.parametrize(
    ("baud", "form", "words"),
    [(0, "8N1", "not a baud rate"), (9600, "4N1", "5 to 9"), (921600, "8N1", "too slowly")],
)
def test_wrong_calls(save, baud, form, words):
    with pytest.raises(InputError, match=words):
        inspect_uart(save(sampled(bits_of(TEXT))), "TX", baud, form)


def test_sigrok_reads_the_simulated_analyser(tmp_path):
    bursts = [(0.0, b"first"), (0.0001, bytes(range(256))), (0.06, b""), (0.07, b"last")]
    write_capture(path := tmp_path / "a.sr", bursts, 57600)
    assert sigrok(path, "baudrate=57600", "-B", "uart=rx") == b"".join(data for _, data in bursts)
    assert inspect_uart(path, "TX").gaps.longest_s == pytest.approx(0.07 - 2610 / 57600, abs=1e-6)
