"""The readers of logic captures."""

import contextlib
import csv
import hashlib
import subprocess
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.formats.logic import read_channel, session, trace
from hil.inspection.uart import inspect_uart
from hil.virtual.logic import write_capture
from tests.support import shared, tool

METADATA = "[device 1]\ncapturefile=logic-1\nsamplerate=1 MHz\nprobe1=TX\nunitsize=1\n"
SALEAE = "Time [s],RX,TX\n-0.5,0,1\n-0.499,0,0\n-0.4985,1,0\n-0.497,1,1\n-0.49,1,1\n"
SIGROK = "; Channels (2/8): RX, TX\n; Samplerate: 1 kHz\nlogic,logic\n0,1\n0,0\n1,0\n1,1\n1,1\n"
VCD = """$timescale
  10us
$end
$scope module top $end $var reg 8 # bus [7:0] $end $var wire 1 $ RX $end
$scope module uart $end $var wire 1 0! TX $end $upscope $end $upscope $end
$enddefinitions $end
#0 $dumpvars z0! bx # x$ $end
#100 b0 0! b1010 #
$comment #5 10! $end
#200 10! 00! x0! 1$
#300 10!
#1000
"""
TABLE = (
    'name,type,start_time,duration,"data","error"\n"TX","data",0.1,0.01,0x41,\n'
    '"I2C","start",0.1,0.01,,\n"TX","data",0.2,0.01,0x42,"framing"\n'
)


def text_file(folder, text, encoding="utf-8"):
    (path := folder / "capture").write_bytes(text.encode(encoding))
    return path


def session_file(folder, metadata=METADATA, **members):
    with zipfile.ZipFile(path := folder / "a.sr", "w") as archive:
        archive.writestr("metadata", metadata)
        for name, data in members.items():
            archive.writestr(name.replace("_", "-"), data)
    return path


def test_saleae_files_match_their_counts():
    with shared("samples/uart/saleae/expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 4
    for row in rows:
        report = inspect_uart(shared(f"samples/uart/saleae/{row['file']}"), row["channel"])
        if row["edges"]:
            assert report.edges == int(row["edges"])
        else:
            assert report.characters == int(row["bytes"])
            assert hashlib.sha256(report.data).hexdigest() == row["sha256_of_bytes"]
            assert report.measured_baud is None


@pytest.mark.parametrize("rate_hz", [625_000, 24_000_000])
@pytest.mark.parametrize(
    "output",
    ["vcd", "csv", "csv:time=true", "csv:label=off", "csv:time=true:dedup=true:label=channel"],
)
def test_each_of_sigroks_exports_has_the_sessions_edges(tmp_path, rate_hz, output):
    write_capture(original := tmp_path / "a.sr", [(1e-4, b"Hi")], 57600, rate_hz=rate_hz)
    export = tmp_path / "export"
    subprocess.run([tool("sigrok-cli"), "-i", original, "-O", output, "-o", export], check=True)
    expected, found = read_channel(original, "TX"), read_channel(export, "TX")
    assert found.edges.tolist() == expected.edges.tolist()
    assert (found.tick_hz, found.starts_high) == (rate_hz, True)


@pytest.mark.parametrize(
    "text",
    [
        SALEAE,
        SALEAE.replace(",", ";").replace(".", ","),
        SALEAE.replace(",", ", ").replace("Time [s]", "Time[s]"),
        SALEAE + "-0.4",
        "Time [ms]\tTX\n0\t1\n1\t0\n3\t1\n",
        "Time [s],TX\n2024-02-29T23:59:59.999000000+00:00,1\n2024-03-01T00:00:00+00:00,0\n"
        "2024-03-01T00:00:00.002+00:00,1\n",
        SIGROK,
        SIGROK.replace("0,0\n", '"0","0"\n\n'),
        VCD,
        VCD + "#1",
    ],
)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_a_pulse_from_1_to_3_ms(tmp_path, text, encoding, end):
    found = read_channel(text_file(tmp_path, text.replace("\n", end), encoding), "tx")
    assert found.starts_high
    assert (found.edges / found.tick_hz).tolist() == [0.001, 0.003]


def test_a_vcd_name_in_two_scopes_needs_its_path(tmp_path):
    path = text_file(tmp_path, VCD.replace("RX", "TX"))
    with pytest.raises(InputError, match=r"top\.TX, top\.uart\.TX"):
        read_channel(path, "TX")
    assert read_channel(path, "top.uart.TX").edges.tolist() == [100, 300]


@pytest.mark.parametrize(
    "text", [TABLE, "Time [s],Value,Parity Error,Framing Error\n0.1,0x41,,\n0.2,0x42,,Error\n"]
)
def test_decoded_tables_keep_their_errors(tmp_path, text):
    report = inspect_uart(text_file(tmp_path, text), "TX")
    assert (report.data, report.frame_errors, report.ok) == (b"AB", 1, False)


def test_chunks_join_in_numeric_order_even_inside_a_sample(tmp_path):
    data = (np.arange(40) // 3 % 2 << 17).astype("<u4").tobytes()
    chunks = {f"logic_1_{n + 1}": data[7 * n : 7 * n + 7] for n in reversed(range(23))}
    metadata = METADATA.replace("probe1", "probe18").replace("unitsize=1", "unitsize=4")
    found = read_channel(session_file(tmp_path, metadata, **chunks), "TX")
    assert found.edges.tolist() == list(range(3, 40, 3))


def test_an_analog_channel_beside_a_digital_one(tmp_path):
    volts = np.array([3.3, 3.2, 1.6, 1.7, 1.6, 0, 0.1, 1.7, 1.6, 3.3], "<f4").tobytes()
    path = session_file(
        tmp_path,
        METADATA + "analog9=A0\n",
        logic_1_1=bytes([1, 1, 0]),
        analog_1_9_1=volts[:12],
        analog_1_9_2=volts[12:],
    )
    assert read_channel(path, "A0").edges.tolist() == [5, 9]
    assert read_channel(path, "TX").edges.tolist() == [2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("hello\nworld\n", "not a logic capture"),
        ("<SALEAE>\0\0", "export the raw data as CSV"),
        ("PK\x03\x04 and no more", "damaged or cut short"),
        (SALEAE.replace("TX", "\x1b[2J"), r'no channel "TX"; it has: RX, \?\[2J'),
        (SALEAE.replace("RX", "TX"), "2 channels"),
        (SALEAE.replace("-0.497", "-0.6"), "line 5: the time"),
        (SALEAE.replace("-0.497", "nan"), "line 5"),
        (SALEAE.replace("-0.499,", "-0.5,"), "line 3: two edges"),
        (SALEAE.replace("-0.4985,1,0", "-0.4985,1"), "line 4: 2 columns"),
        (SALEAE.replace("-0.499,0,0", "-0.499,0,3.3"), "line 3.*not a logic level"),
        (SALEAE.replace(" [s]", ""), "no unit of time"),
        (SIGROK.replace("; Samplerate: 1 kHz\n", ""), "Samplerate"),
        (SIGROK.replace("1,0\n", "1,2\n"), "line 6"),
        (VCD.replace("#300", "#30"), "line 11: time jumps"),
        (VCD.replace("10us", ""), "timescale"),
        (VCD[:100], "cut short"),
        (TABLE.replace("0x41", "1"), "line 2.*hexadecimal"),
    ],
)
def test_bad_text_is_refused_by_place_and_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=f"capture: .*{words}"):
        read_channel(text_file(tmp_path, text), "TX")


@pytest.mark.parametrize(
    ("metadata", "members", "words"),
    [
        (METADATA, {}, "no samples"),
        (METADATA, {"logic_1_1": b"1", "logic_1_3": b"1"}, "logic-1-2.* missing"),
        (METADATA.replace("1 MHz", "0 Hz"), {}, "not a sample rate"),
        (METADATA.replace("probe1", "probe9"), {}, "cannot hold probe 9"),
        ("no settings", {}, "metadata"),
        (METADATA, {"logic_1": bytes(101)}, "past the limit of 100"),
        (METADATA, {"logic_1": b"\0\1" * 20}, "limit of 10 edges"),
    ],
)
def test_bad_sessions_are_refused(tmp_path, monkeypatch, metadata, members, words):
    monkeypatch.setattr(session, "MAX_SAMPLE_BYTES", 100)
    monkeypatch.setattr(trace, "MAX_EDGES", 10)
    with pytest.raises(InputError, match=words):
        read_channel(session_file(tmp_path, metadata, **members), "TX")


@settings(max_examples=150)
@given(st.sampled_from([SALEAE, SIGROK, VCD, TABLE, None]), st.data())
def test_damage_gives_a_report_or_a_message(tmp_path_factory, text, data):
    folder = tmp_path_factory.getbasetemp()
    path = text_file(folder, text) if text else session_file(folder, logic_1=b"\1\1\0\0\0\1")
    content = bytearray(path.read_bytes())
    at = data.draw(st.integers(0, len(content)))
    content[at : at + data.draw(st.integers(0, 4))] = data.draw(
        st.binary(max_size=4) | st.text('019,.;\n"#$e-', max_size=4).map(str.encode)
    )
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        assert inspect_uart(path, "TX").duration_s >= 0
