import subprocess

import numpy as np
import pytest

from hil.config.device import load_device
from hil.devices.phone import blocks
from hil.devices.phone.call_tone import find_tries
from hil.devices.phone.design import terminal_of
from hil.devices.phone.modem import ANSWER, ORIGINATE, Reception, receive
from hil.devices.phone.spectrum import Spectrum
from hil.devices.phone.waves import FINE, distortion_pct, judge_stored, turning_point
from hil.errors import InputError
from hil.formats.wav import read_wav
from hil.virtual.devices.phone_telemetry import audio
from hil.virtual.devices.phone_telemetry.dialogue import Station
from tests.support import tool

DEVICE = load_device("phone-telemetry")
BLOCKS = terminal_of(DEVICE).blocks
EVERY_BYTE = bytes(range(256))
BANDS = pytest.mark.parametrize("band", [ORIGINATE, ANSWER], ids=["originate", "answer"])


def minimodem(path, band, *options, data=None):
    tones = ["--mark", str(band.mark_hz), "--space", str(band.space_hz)]
    command = [tool("minimodem"), "--quiet", "--file", path, *tones, *options]
    return subprocess.run(command, input=data, capture_output=True, check=True).stdout


@BANDS
@pytest.mark.parametrize(
    ("options", "baud"),
    [
        (["-R", "48000"], 300),
        (["-R", "44100", "--float-samples"], 300),
        (["-R", "8000", "--volume", "0.01"], 8000 / 27),  # it sends whole samples to a bit
    ],
)
def test_reads_what_minimodem_sends(tmp_path, band, options, baud):
    minimodem(path := tmp_path / "sent.wav", band, "--tx", *options, "300", data=EVERY_BYTE)
    sent = read_wav(path)
    heard = receive(Spectrum(sent.samples[0], sent.rate_hz), band)
    assert (heard.data, len(heard.errors_s)) == (EVERY_BYTE, 0)
    assert heard.baud == pytest.approx(baud, rel=0.002)
    assert (heard.mark_hz, heard.space_hz) == pytest.approx(band, abs=3)


def test_reads_both_bands_at_once_on_a_weak_noisy_line(tmp_path):
    texts, both = {ORIGINATE: EVERY_BYTE, ANSWER: EVERY_BYTE[::-1]}, 0
    for band, text in texts.items():
        minimodem(path := tmp_path / "sent.wav", band, "--tx", "-R", "8000", "300", data=text)
        both = both + np.pad(read_wav(path).samples[0], 4000)
    line = audio.through_line(both / 2**0.5, -45, -60, np.random.default_rng(1))
    assert {band: receive(Spectrum(line, 8000), band).data for band in texts} == texts


@BANDS
def test_minimodem_reads_what_the_twin_sends(tmp_path, band):
    station = Station(300.0)
    stop_s = station.send(0.3, EVERY_BYTE) + 0.1
    time_s = np.arange(round(8000 * stop_s)) / 8000
    tones = audio.fsk(time_s, station.spaces, [(0.0, stop_s)], band.mark_hz)
    audio.write_wav(path := tmp_path / "twin.wav", [tones], 6)
    assert minimodem(path, band, "--rx", "300") == EVERY_BYTE


@pytest.mark.parametrize("frequency_hz", [400, 3000])
@pytest.mark.parametrize("phase", [0, 0.8, 1.6, 2.4])
def test_bursts_are_timed_whatever_their_phase_and_after_a_click(frequency_hz, phase):
    time_s = np.arange(96000) / 48000
    starts_s = [1 + 0.3208 * attempt + 0.05 * burst for attempt in (0, 1) for burst in range(3)]
    on = sum((time_s >= start_s) & (time_s < start_s + 0.0208) for start_s in starts_s)
    sound = 0.01 * on * np.sin(2 * np.pi * frequency_hz * time_s + phase)
    sound += np.random.default_rng(1).normal(0, 5e-4, len(time_s))
    sound[30000] = 0.9
    first, second = find_tries(Spectrum(sound, 48000), frequency_hz)
    # An edge shows up to 1 / (4 pi f) from its place, by the tone's phase; noise adds a little.
    within_s = 2 / (4 * np.pi * frequency_hz) + 1e-4
    assert first.bursts_s == pytest.approx([0.0208] * 3, abs=within_s)
    assert first.gaps_s == pytest.approx([0.0292] * 2, abs=within_s)
    assert second.start_s - first.stop_s == pytest.approx(0.2, abs=within_s)


def test_turning_point_rule_by_hand():
    samples = np.array([0.0, 1, 2, 9, 4, 3, 2, 0, 5, 5, 7])
    assert turning_point(samples).tolist() == [2, 9, 2, 0, 7]


@pytest.mark.parametrize(
    ("compress", "ratio", "kept_pct"),
    [
        (turning_point, 2, 100),
        (lambda samples: samples[::2], 2, 0),
        (lambda samples: samples, 1, np.nan),
        (lambda samples: samples[::4], 4, np.nan),
    ],
)
def test_compression_is_told_from_its_look_alikes(compress, ratio, kept_pct):
    time_s = np.arange(3000 * FINE) / (1000 * FINE)
    lead = 50 * np.sin(2 * np.pi * 3 * time_s**2) + 25 * np.sin(2 * np.pi * 93 * time_s)
    stored = judge_stored(np.rint(compress(lead[5003::FINE])[:256]), lead)
    assert stored.ratio == ratio
    assert stored.turns_kept_pct == pytest.approx(kept_pct, nan_ok=True)


def test_distortion_is_the_share_that_is_not_the_lead():
    phase = np.arange(1000) * 2 * np.pi / 1000
    due = np.sin(phase)
    assert distortion_pct(7 + 4 * due + 3 * np.sin(5 * phase), due) == pytest.approx(60)
    assert distortion_pct(-due, due) == distortion_pct(0 * due, due) == 100


def heard(*pieces):
    starts_s = np.concatenate([at_s + np.arange(len(data)) / 30 for at_s, data in pieces])
    data = b"".join(data for _, data in pieces)
    return Reception(data, starts_s, 1 / 30, np.empty(0), 300, 0, 0)


def block(number, payload=b"ab"):
    body = bytes([2, number, len(payload)]) + payload
    return body + bytes([sum(body) % 256])


def test_a_torn_message_does_not_take_the_next_with_it():
    sent = blocks.messages(heard((0, block(1)[:4]), (1, block(2) + block(3))), BLOCKS)
    assert [(m.number, m.intact) for m in sent] == [(1, False), (2, True), (3, True)]


@pytest.mark.parametrize(
    ("answer", "next_s", "following", "fault"),
    [
        (b"\x06", 1, block(2), ""),
        (b"\x15", 1, block(1), ""),
        (b"\x06", 1, block(1), "repeated block 1"),
        (b"\x15", 1, block(2), "did not repeat block 1"),
        (b"\x15", 1, block(1, b"xy"), "changed block 1"),
        (b"\x06", 0.2, block(2), "did not wait"),
    ],
)
def test_turn_taking(answer, next_s, following, fault):
    sent = blocks.messages(heard((0, block(1)), (next_s, following)), BLOCKS)
    found = blocks.turns(sent, heard((0.3, answer)), BLOCKS)[0].fault
    assert found.startswith(fault) and bool(found) == bool(fault)


def test_a_channel_must_name_an_input():
    channels = DEVICE.special["channels"]
    special = DEVICE.special | {"channels": channels | {"ch2": channels["ch2"] | {"input": "led2"}}}
    with pytest.raises(InputError, match='did you mean "lead2"'):
        terminal_of(DEVICE.model_copy(update={"special": special}))
