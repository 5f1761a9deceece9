"""`hil learn`, with a port that runs on a clock of its own so that no test waits."""

import numpy as np
import pytest

from hil.config.device import load_device
from hil.errors import BenchError, InputError
from hil.learning import listen
from hil.learning.device_file import load_design, render, write
from hil.learning.lesson import full_scale_notes
from hil.learning.overheard import learn_file, learn_port
from hil.running.setup import device_warnings
from tests.serial_logs import BELT, frames, samples, stream

ROWS = samples(512)
CSV = "{counter},{ecg},{accel_x},{accel_y},{qrs}*{checksum:X}\r\n"


class Port:
    """A board behind an adapter: frames at its own baud rate, and noise at any other."""

    port = "COM9"

    def __init__(self, made, baud, rate_hz):
        self.made, self.baud, self.rate_hz = made, baud, rate_hz
        self.now_s, self.sent, self.baudrate = 0.0, 0, 57600

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def now(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds

    def reset_input_buffer(self):
        self.sent = int(self.now_s * self.rate_hz)

    def read(self, size):
        first, self.sent = self.sent, int(self.now_s * self.rate_hz)
        data = b"".join(self.made[n % len(self.made)] for n in range(first, self.sent))
        understood = self.baud in (None, self.baudrate)
        return data if understood else np.random.default_rng(first).bytes(len(data))


@pytest.fixture
def learn(monkeypatch):
    def run(made, baud, rate_hz):
        port = Port(made, baud, rate_hz)
        monkeypatch.setattr(listen.serial, "serial_for_url", lambda *args, **options: port)
        lesson = learn_port("COM9", listen.survey_port("COM9", clock=port), load_design())
        return lesson, render(lesson, "mine")[1]

    return run


@pytest.mark.parametrize(
    ("baud", "true_hz", "nominal_hz"),
    [(57600, 200.9, 200), (115200, 204.8, 204.8), (38400, 175, 175)],
)
def test_a_port_gives_baud_rate_frame_and_nominal_rate(learn, baud, true_hz, nominal_hz):
    _, device = learn(frames(CSV, ROWS, "xor8"), baud, true_hz)
    assert device.sampling.rate_hz == pytest.approx(nominal_hz, abs=0.21)
    for link in device.links.values():
        assert (link.baud, link.frame, link.checksum) == (baud, CSV, "xor8")


def test_parity_is_found(learn):
    made = [bytes(b | b.bit_count() % 2 << 7 for b in frame) for frame in frames(BELT, ROWS)]
    link = learn(made, 57600, 200)[1].links["usb"]
    assert (link.format, link.frame) == ("7E1", BELT)


def test_a_port_that_ignores_the_baud_rate_teaches_none(learn):
    lesson, _ = learn(frames(BELT, ROWS), None, 200)
    assert "links.usb.baud" not in lesson.values


def test_silence_and_binary_frames_are_told_apart(learn):
    with pytest.raises(BenchError, match="nothing arrived"):
        learn([b""], 57600, 200)
    with pytest.raises(InputError, match="may be binary"):
        learn([b"\x7e\x02\x00\x7e"], 57600, 200)


def from_file(tmp_path, data):
    (tmp_path / "capture").write_bytes(data)
    lesson = learn_file(tmp_path / "capture", load_design())
    text, _ = render(lesson, "mine")
    write(text, tmp_path / "mine.toml")
    return text, load_device(str(tmp_path / "mine.toml"))


def test_the_file_loads_and_shows_the_design_beside_what_was_learnt(tmp_path):
    frame = "\x02{ecg}\t{accel_x}\t{accel_y}\t{qrs}\r\n"
    text, device = from_file(tmp_path, stream(frame, ROWS))
    assert {link.frame for link in device.links.values()} == {frame}
    assert f'# learnt; design: "{BELT}"' in text
    assert "# - field 2 is taken as accel_x" in text
    assert (device.learnt.approved, device.learnt.keys) == (
        False,
        ["links.usb.frame", "links.radio.frame"],
    )
    with pytest.raises(InputError, match="exists"):
        write("", tmp_path / "mine.toml")


def test_stamps_give_the_rate_and_large_codes_the_bits(tmp_path):
    rows = [row | {"ecg": row["ecg"] * 4, "t": row["t"] * 0.8} for row in ROWS]
    _, device = from_file(tmp_path, stream("10:11:{t:06.3f} -> {ecg}\n", rows))
    assert (device.sampling.rate_hz, device.sampling.bits) == (250, 12)
    assert device.inputs["ecg"].rest_code == 2048


def test_frames_that_cannot_fit_the_link_are_warned_of(tmp_path):
    assert "full-scale frames (31 bytes)" in full_scale_notes(load_design())[0]
    assert not device_warnings(load_design())
    _, device = from_file(tmp_path, stream(BELT + "\r\n", ROWS))
    assert "30 bytes a sample at rest, with room for 28.8" in device_warnings(device)[0]
    assert not full_scale_notes(device)
