"""TinyOS serial framing."""

from hypothesis import given
from hypothesis import strategies as st

from hil.formats.tinyos import decode
from tests.support import shared


def wire(body):
    """Framed bit by bit, without the library CRC that the reader uses."""
    crc = 0
    for byte in body:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 * (crc >> 15)) & 0xFFFF
    body += crc.to_bytes(2, "little")
    return b"\x7e" + body.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


def message(payload, lead=b"\x45"):
    return wire(lead + b"\x00\xff\xfe\x01\x02" + bytes([len(payload), 0x22, 0x89]) + payload)


def test_all_of_a_real_motes_output():
    data = shared("samples/tinyos/testserial.bin").read_bytes()
    stream = decode(data)
    assert [int.from_bytes(packet.payload) for packet in stream.packets] == list(range(1, 133))
    assert {(p.protocol, p.destination, p.am_type) for p in stream.packets} == {
        (0x45, 0xFFFF, 0x89)
    }
    assert b"".join(data[packet.start : packet.stop] for packet in stream.packets) == data
    assert (stream.bad_frames, stream.stray_bytes) == (0, 0)


def test_published_frames_of_other_protocols():
    data = bytes.fromhex("7E410E050403020100018F7E 7E427D5E00007D5D04010096001C327E")
    first, second = decode(data).packets
    assert (first.protocol, first.am_type) == (0x41, None)
    assert second.payload == bytes.fromhex("7E00007D0401009600")


def test_header_fields_and_sequence_bytes():
    packet, ack = decode(message(b"hi", lead=b"\x44\x07") + wire(b"\x43\x07")).packets
    assert (packet.destination, packet.source, packet.group) == (0xFFFE, 0x0102, 0x22)
    assert (packet.sequence, packet.payload, ack.sequence) == (7, b"hi", 7)


@given(st.lists(st.binary(max_size=28), min_size=2, max_size=6), st.data())
def test_torn_ends_cost_only_their_own_frames(payloads, data):
    frames = [message(payload) for payload in payloads]
    head = data.draw(st.integers(1, len(frames[0])))
    tail = data.draw(st.integers(1, len(frames[-1])))
    stream = decode(b"".join(frames)[head:-tail])
    assert [packet.payload for packet in stream.packets] == payloads[1:-1]
    assert (stream.bad_frames, stream.stray_bytes) == (0, 0)


def test_every_flipped_bit_is_seen_and_spares_the_neighbours():
    good = message(b"\x7e\x01")
    for bit in range(8 * len(good)):
        bad = (int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))
        stream = decode(message(b"a") + bad + message(b"z"))
        assert (stream.packets[0].payload, stream.packets[-1].payload) == (b"a", b"z")
        # A CRC that starts from 0 cannot see zeros at the end, but the length field can.
        assert len(stream.packets) == 2
        assert stream.bad_frames or stream.strays


def test_faults_are_told_apart_and_placed():
    good = message(b"ab")
    size = len(good)
    stream = decode(good + bytes(5) + good + good.replace(b"ab", b"ac") + wire(b"\x45\x00\x01"))
    assert stream.strays == [(size, size + 5)]
    assert stream.bad_crcs == [(2 * size + 5, 3 * size + 5)]
    assert (len(stream.packets), len(stream.malformed)) == (2, 1)


def test_a_stream_with_no_flags_is_not_a_torn_frame():
    assert decode(b"x" * 2000).stray_bytes == 2000


@given(st.lists(st.sampled_from(b"\x7e\x7d\x45\x44\x00\x01")).map(bytes))
def test_places_lie_within_any_stream(data):
    stream = decode(data)
    for place in stream.packets + stream.bad_crcs + stream.malformed + stream.strays:
        assert 0 <= place.start < place.stop <= len(data)
