"""802.15.4 captures: real ones, and ones built here byte by byte."""

import contextlib
import csv
import random
import struct
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.analysis.packets import Sighting, Tally, count_sequences
from hil.errors import InputError
from hil.formats.ieee802154 import Trailer, intact, parse_header
from hil.inspection import radio_frames
from hil.inspection.radio import inspect_radio
from tests.support import shared


def with_fcs(body):
    crc = 0
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x8408 * (crc & 1)
    return body + crc.to_bytes(2, "little")


def data_frame(sequence, source=1):
    return struct.pack("<HBHHH", 0x8861, sequence, 0x22, 0, source) + b"payload"


def pcap(link_type, packets, order="<", nano=False):
    magic, per_ms = (0xA1B23C4D, 10**6) if nano else (0xA1B2C3D4, 1000)
    return struct.pack(order + "IHH8xII", magic, 2, 4, 65535, link_type) + b"".join(
        struct.pack(order + "4I", 100, n * per_ms, len(packet), len(packet)) + packet
        for n, packet in enumerate(packets)
    )


def block(order, kind, fields, *values, data=b""):
    body = struct.pack(order + fields, *values) + data + bytes(-len(data) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def pcapng(interfaces, packets, order="<"):
    """Interfaces are (link type, resolution); packets are (interface, ticks, bytes)."""
    blocks = [block(order, 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)]
    blocks += [block(order, 1, "H2xIHHB7x", link, 0, 9, 1, power) for link, power in interfaces]
    blocks += [
        block(order, 6, "5I", via, *divmod(ticks, 1 << 32), len(data), len(data), data=data)
        for via, ticks, data in packets
    ]
    return b"".join(blocks)


def tap(frame, fcs=1):
    return (
        struct.pack("<2xH HHB3x HHf HHH2x HHB3x", 36, 0, 1, fcs, 1, 4, -61.5, 3, 3, 15, 10, 1, 99)
        + frame
    )


def zep1(frame):
    return b"EX\1\x0f\0\1\1\x63" + bytes(7) + bytes([len(frame)]) + frame


def zep2(frame, crc_mode=1):
    return b"EX\2\1\x0f\0\1" + bytes([crc_mode, 99]) + bytes(22) + bytes([len(frame)]) + frame


def udp(payload):
    return struct.pack(">4H", 17754, 17754, 8 + len(payload), 0) + payload


def ipv4(payload):
    return struct.pack(">BxH5xB10x", 0x45, 28 + len(payload), 17) + udp(payload)


def ipv6(payload):
    """With a hop-by-hop header."""
    return struct.pack(">B3xHBB32xBBBB4x", 0x60, 16 + len(payload), 0, 9, 17, 0, 1, 4) + udp(
        payload
    )


WRAPPINGS = {
    "bare": (195, lambda f: f),
    "phy": (215, lambda f: b"\0\0\0\0\xa7" + bytes([len(f)]) + f),
    "tap": (283, tap),
    "zep1 ethernet": (1, lambda f: bytes(12) + b"\x08\0" + ipv4(zep1(f)) + bytes(4)),
    "zep2 vlan ipv6": (1, lambda f: bytes(12) + b"\x81\0\0\5\x86\xdd" + ipv6(zep2(f))),
    "zep2 cooked": (113, lambda f: b"\0\0\0\1" + bytes(10) + b"\x08\0" + ipv4(zep2(f))),
    "zep2 cooked2": (276, lambda f: b"\x86\xdd" + bytes(6) + b"\0\1" + bytes(10) + ipv6(zep2(f))),
    "zep2 loopback": (0, lambda f: b"\2\0\0\0" + ipv4(zep2(f))),
    "zep1 raw": (228, lambda f: ipv4(zep1(f))),
    "ethertype": (1, lambda f: bytes(12) + b"\x80\x9a" + f),
}
BODIES = [data_frame(number) for number in range(10)]
FRAMES = [with_fcs(body) for body in BODIES]
ONE_DAMAGED = [*FRAMES[:3], FRAMES[3].replace(b"pay", b"pax"), *FRAMES[4:]]


@pytest.fixture
def inspect(tmp_path):
    def run(data, *args, **options):
        (path := tmp_path / "air.pcap").write_bytes(data)
        return inspect_radio(path, *args, **options)

    return run


def test_real_captures_read_as_tshark_read_them():
    with shared("samples/ieee802154/expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 6
    for row in rows:
        trailer = None if row["trailer"] == "zep" else Trailer(row["trailer"])
        report = inspect_radio(shared(f"samples/ieee802154/{row['file']}"), trailer)
        frames = report.capture.frames
        found = report.kinds | {
            "frames": len(frames),
            "bad_fcs": report.bad_fcs,
            "link_type": report.capture.link_types[0],
            "captured_bytes": report.capture.captured_bytes,
            "first_seq": frames[0].header.sequence,
            "last_seq": frames[-1].header.sequence,
            "duration_s": report.duration_s,
            "first_rssi_raw": frames[0].rssi_raw,
            "first_correlation": frames[0].lqi if trailer else None,
        }
        for key in row.keys() - {"file", "trailer"}:
            assert found[key] == (float(row[key]) if row[key] else None), (row["file"], key)


def test_a_real_cc24xx_trailer_is_recognised():
    report = inspect_radio(shared("samples/ieee802154/cc24xx_trailer_195.pcap"))
    assert (report.bad_fcs, report.rssi_dbm.max) == (0, -68)
    assert "link type looks wrong" in report.notes[0]


def test_the_published_check_value():
    assert intact(b"123456789\x89\x21", Trailer.CRC16)
    assert not intact(b"123456789\xc3\x31", Trailer.CRC16)


@pytest.mark.parametrize("name", WRAPPINGS)
@pytest.mark.parametrize(("order", "nano"), [("<", False), (">", True)])
def test_one_damaged_frame_in_each_wrapping(inspect, name, order, nano):
    link_type, wrap = WRAPPINGS[name]
    report = inspect(pcap(link_type, map(wrap, ONE_DAMAGED), order, nano))
    assert (report.kinds["data"], report.bad_fcs, report.damaged) == (10, 1, [4])
    assert (report.total.lost, report.duration_s, report.ok) == (1, 0.009, False)
    if name.startswith(("tap", "zep")):
        assert (report.channels, report.lqi.mean) == ([15], 99)


@pytest.mark.parametrize("order", "<>")
def test_interfaces_and_sections_keep_their_own_link_types_and_clocks(inspect, order):
    arp = bytes(12) + b"\x08\x06" + bytes(28)
    first = pcapng(
        [(195, 9), (1, 6), (283, 0x8A)],
        [
            (0, 5 * 10**9, FRAMES[0]),
            (1, 0, arp),
            (2, 5121, tap(FRAMES[0])),
            (2, 6144, tap(FRAMES[1])),
        ],
        order,
    )
    second = pcapng([(230, 3)], [(0, 7500, BODIES[2])]) + block("<", 3, "I", 16, data=BODIES[3])
    report = inspect(first + second)
    assert (len(report.capture.frames), report.capture.other_records) == (5, 1)
    assert (report.duration_s, report.rssi_dbm.mean) == (2.5, -61.5)
    assert report.total == Tally(received=4)


def test_tap_names_its_own_fcs(inspect):
    long = [tap(body + struct.pack("<I", zlib.crc32(body)), fcs=2) for body in BODIES]
    assert inspect(pcap(283, long)).bad_fcs == 0
    assert inspect(pcap(283, [tap(body, fcs=0) for body in BODIES])).bad_fcs is None


def test_a_cc2420_trailer_gives_rssi_lqi_and_damage(inspect):
    frames = [body + bytes([256 - 20, 100 | 0x80 * (body != BODIES[4])]) for body in BODIES]
    for data in (pcap(195, frames), pcap(101, [ipv4(zep2(f, crc_mode=0)) for f in frames])):
        report = inspect(data)
        assert (report.damaged, report.rssi_dbm.mean, report.lqi.mean) == ([5], -65, 100)
        assert inspect(data, rssi_offset_db=-73).rssi_dbm.mean == -93


def test_wrong_link_types_are_named(inspect):
    report = inspect(pcap(230, ONE_DAMAGED))
    assert (report.bad_fcs, "link type looks wrong" in report.notes[0]) == (1, True)
    report = inspect(pcap(195, BODIES))
    assert (report.bad_fcs, "--trailer none" in report.notes[0]) == (10, True)
    report = inspect(pcap(230, [b"\x44\x44 not a frame"] * 3))
    assert (report.malformed, "link type looks wrong" in report.notes[0]) == (3, True)


def test_wholly_damaged_captures_do_not_pass_for_another_trailer(inspect):
    rng = random.Random(1)
    for count in [1, 2, 5, 10] * 25:
        assert not inspect(pcap(195, [body + rng.randbytes(2) for body in BODIES[:count]])).ok


def test_frames_cut_by_the_snap_length_are_not_called_damaged(inspect):
    report = inspect(pcap(195, []) + struct.pack("<4I", 0, 0, 10, 18) + FRAMES[0][:10])
    assert (report.bad_fcs, report.total.received, report.ok) == (None, 1, True)


def test_loss_is_judged_for_each_sender(inspect):
    data = pcap(230, [data_frame(n, source=2) for n in range(200)] + BODIES[:4] + BODIES[5:])
    assert inspect(data).ok
    assert inspect(data, max_loss_pct=1).findings == ["0022/0001 lost 10.00 %, past 1 %"]


@pytest.mark.parametrize(
    ("frame", "sequence", "pan", "source"),
    [
        ("21ec 07 cdab 0807060504030201 1817161514131211", 7, 0xABCD, "1112131415161718"),
        ("61ec 07 0807060504030201 1817161514131211", 7, None, "1112131415161718"),
        ("61dc 07 cdab 0807060504030201 1817161514131211", 7, 0xABCD, "1112131415161718"),
        ("40eb cdab ffff 1817161514131211", None, 0xABCD, "1112131415161718"),
        ("01a8 07 cdab ffff 3412 0100", 7, 0x1234, "0001"),
        ("41a0 07 0100", 7, None, "0001"),
        ("4220 07 cdab", 7, 0xABCD, ""),
    ],
)
def test_2015_headers_leave_out_other_fields(frame, sequence, pan, source):
    header = parse_header(bytes.fromhex(frame))
    assert (header.sequence, header.pan, header.source.hex()) == (sequence, pan, source)
    assert parse_header(bytes.fromhex(frame)[:-1]) is None


def tally(script):
    """5 is a frame and a5 its ack; 5? wants one, b5 is a beacon, L5 has a long address."""
    sightings = []
    for word in script.split():
        number = int(word.strip("?aLb"))
        sender = {"a": None, "L": "long"}.get(word[0], "belt")
        size = 8 if "L" in word else 2
        sightings.append(Sighting(0, sender, number, 0, "?" in word, size, "b" in word))
    return count_sequences(sightings)["belt"]


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("254 255 0 1", Tally(4)),
        ("253 1 3", Tally(3, lost=4, longest_loss=3)),
        ("1? 1? 1? a1 2?", Tally(2, retries=2)),
        ("1? a1 1? 2 2", Tally(2, duplicates=2)),
        ("1? a1 a2 3?", Tally(2, missed=1)),
        ("1 L2 a2 3", Tally(2)),
        ("1 b90 2 b91", Tally(4)),
        ("1 3 2 4", Tally(4, longest_loss=1)),
        ("200 0 1", Tally(3, restarts=1)),
        ("90 91 20 21", Tally(4, restarts=1)),
    ],
)
def test_sequence_numbers(script, expected):
    assert tally(script) == expected


@settings(max_examples=50)
@given(st.integers(0, 255), st.lists(st.tuples(st.integers(1, 16), st.integers(1, 3)), max_size=90))
def test_loss_and_retries_are_counted_exactly(number, steps):
    words = [f"{number}?"]
    for step, tries in steps:
        number = (number + step) % 256
        words += [f"{number}?"] * tries
    found = tally(" ".join(words))
    assert found.lost == sum(step - 1 for step, _ in steps)
    assert found.retries == sum(tries - 1 for _, tries in steps)


def test_a_torn_last_record_is_a_note(inspect):
    for data in (pcap(195, FRAMES), pcapng([(195, 6)], [(0, 0, frame) for frame in FRAMES])):
        report = inspect(data[:-5])
        assert (len(report.capture.frames), report.ok) == (9, True)
        assert "ends inside a record" in report.notes[0]


def test_an_empty_capture_is_not_sound(inspect):
    assert inspect(pcap(195, [])).findings == ["no frames were captured"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (b"some text", "not a pcap"),
        (pcap(195, FRAMES)[:30], "byte 24: the file ends"),
        (pcap(195, []) + b"\xff" * 16, "byte 24: a record claims"),
        (pcap(1, FRAMES), "link type 1 with no 802.15.4"),
        (pcap(283, FRAMES), "283 looks wrong"),
        (pcapng([(195, 6)], [(1, 0, FRAMES[0])]), "never described"),
        (pcap(195, FRAMES * 2), "past the limit of 15 records"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused(inspect, monkeypatch, data, words):
    monkeypatch.setattr(radio_frames, "MAX_RECORDS", 15)
    with pytest.raises(InputError, match=f"air.pcap: .*{words}"):
        inspect(data)


@settings(max_examples=150)
@given(st.sampled_from(list(WRAPPINGS)), st.booleans(), st.data())
def test_damage_gives_a_report_or_a_message(tmp_path_factory, name, next_generation, data):
    link_type, wrap = WRAPPINGS[name]
    packets = [wrap(frame) for frame in FRAMES[:2]]
    content = bytearray(
        pcapng([(link_type, 6)], [(0, 0, packet) for packet in packets])
        if next_generation
        else pcap(link_type, packets)
    )
    for at in data.draw(st.lists(st.integers(0, len(content) - 1), max_size=4)):
        content[at] = data.draw(st.integers(0, 255))
    (path := tmp_path_factory.getbasetemp() / "damaged.pcap").write_bytes(content)
    with contextlib.suppress(InputError):
        report = inspect_radio(path)
        assert report.total.received <= len(report.capture.frames)
