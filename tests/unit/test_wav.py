import io
import struct
import wave

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.formats import wav

GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def fmt(tag=1, channels=1, bits=16, rate_hz=8000, frame=None, valid=None):
    frame = channels * bits // 8 if frame is None else frame
    head = struct.pack("<HHIIHH", 0xFFFE if valid else tag, channels, rate_hz, 0, frame, bits)
    more = struct.pack("<HHIH", 22, valid, 3, tag) + GUID_TAIL if valid else b""
    return chunk(b"fmt ", head + more)


def riff(*chunks, size=None):
    body = b"WAVE" + b"".join(chunks)
    return b"RIFF" + struct.pack("<I", len(body) if size is None else size) + body


@given(st.integers(1, 4), st.integers(1, 3), st.data())
def test_reads_what_the_standard_library_writes(width, channels, data):
    top = 1 << (8 * width - 1)
    frame = st.lists(st.integers(-top, top - 1), min_size=channels, max_size=channels)
    frames = data.draw(st.lists(frame, max_size=20))
    codes = [code for row in frames for code in row]
    body = b"".join(
        bytes([code + 128]) if width == 1 else code.to_bytes(width, "little", signed=True)
        for code in codes
    )
    with wave.open(file := io.BytesIO(), "wb") as out:
        out.setparams((channels, width, 44100, 0, "NONE", ""))
        out.writeframes(body)
    audio = wav.decode(file.getvalue())
    assert (audio.rate_hz, (audio.samples.T * top).tolist()) == (44100, frames)


@pytest.mark.parametrize("valid", [False, True])
@pytest.mark.parametrize("bits", [32, 64])
def test_floating_point(bits, valid):
    body = np.array([0.5, -0.25, 1.5, 0], f"<f{bits // 8}").tobytes()
    head = fmt(3, 2, bits, valid=valid and bits)
    audio = wav.decode(riff(head, chunk(b"fact", bytes(4)), chunk(b"data", body)))
    assert audio.samples.tolist() == [[0.5, 1.5], [-0.25, 0]]
    assert (audio.clipped(0), audio.clipped(1)) == (1, 0)


def test_24_bits_in_a_32_bit_word_clip_at_their_own_top():
    body = struct.pack("<4i", 0x7FFFFF00, 0x7FFFFE00, -(1 << 31), 1 << 30)
    audio = wav.decode(riff(fmt(bits=32, valid=24), chunk(b"data", body)))
    assert (audio.clipped(0), audio.samples[0, 3]) == (2, 0.5)


@pytest.mark.parametrize(
    ("whole", "size"),
    [(0x80000024, 0x80000000), (0x7FFFF024, 0x7FFFF000), (0xFFFFFFFF, 0xFFFFFFFF), (36, 0), (0, 0)],
)
def test_unfinished_lengths_run_to_the_last_whole_frame(whole, size):
    data = riff(fmt(channels=2), chunk(b"data", b"", size), size=whole)
    audio = wav.decode(data + struct.pack("<5h", 1, 2, 3, 4, 5))
    assert (audio.samples * 32768).tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize("body", [b"", b"\x01\x00"])
def test_other_chunks_are_never_samples(body):
    notes = chunk(b"LIST", b"odd")
    audio = wav.decode(riff(notes, fmt(), chunk(b"data", body), notes))
    assert audio.samples.shape == (1, len(body) // 2)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "it is empty"),
        (b"fLaC" + bytes(40), "not a RIFF WAVE"),
        (riff(fmt()), 'no "data" chunk'),
        (riff(chunk(b"data", b"ab"), fmt()), "comes before"),
        (riff(fmt(), chunk(b"data", b"ab", 100)), "2 of its 100 bytes"),
        (riff(fmt(7, bits=8), chunk(b"data", b"ab")), "mu-law"),
        (riff(fmt(channels=0), chunk(b"data", b"ab")), "0 channels"),
        (riff(fmt(rate_hz=0), chunk(b"data", b"ab")), "at 0 Hz"),
        (riff(fmt(bits=24, frame=4), chunk(b"data", b"abcd")), "S24_3LE"),
        (riff(fmt(3, bits=32), chunk(b"data", struct.pack("<2f", 0, np.nan))), "sample 1 is not"),
    ],
)
def test_refusals_name_the_file_and_the_cause(data, cause):
    with pytest.raises(InputError, match=f"^take.wav: .*{cause}"):
        wav.decode(data, "take.wav")


def test_limits(tmp_path, monkeypatch):
    path = tmp_path / "long.wav"
    path.write_bytes(riff(fmt(), chunk(b"data", bytes(200))))
    for limit in ("MAX_SAMPLES", "MAX_BYTES"):
        monkeypatch.setattr(wav, limit, 99)
        with pytest.raises(InputError, match="past the limit of 99"):
            wav.read_wav(path)


@given(st.dictionaries(st.integers(0, 83), st.integers(0, 255), max_size=4), st.integers(0, 84))
def test_damage_gives_a_refusal_or_finite_samples(changes, length):
    data = bytearray(riff(fmt(3, 2, 32, valid=32), chunk(b"data", bytes(16))))
    for at, byte in changes.items():
        data[at] = byte
    for damaged in (data, data[:length]):
        try:
            assert np.isfinite(wav.decode(bytes(damaged)).samples).all()
        except InputError as error:
            assert str(error).startswith("the audio: ")
