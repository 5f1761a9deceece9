"""Listens to a port: at which baud rate it makes sense, and how many frames come a second."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import serial

from hil.arrays import Floats, Ints
from hil.clock import Clock, HostClock
from hil.errors import BenchError, InputError
from hil.formats.frames import Frames, decode
from hil.formats.layout.infer import Layout, infer_layout

_COMMON_BAUD_RATES = (57600, 115200, 9600, 38400, 19200, 230400, 460800, 500000, 921600)
BAUD_RATES = (*_COMMON_BAUD_RATES, 1000000, 250000, 76800, 28800, 14400, 4800, 2400, 1200)

_POLL_S = 0.0113  # no multiple of a sample's or a USB burst's period
_SETTLE_S = 0.1  # for bytes still inside the adapter from before a change of rate
_TRIAL_S = 0.6
_STARTUP_S = 3.0  # opening the port resets some boards
_MAX_BYTES = 4_000_000
_GOOD_COVERAGE = 0.9


@dataclass(frozen=True)
class Heard:
    data: bytes
    counts: Ints  # bytes received so far, after each read
    times_s: Floats


@dataclass(frozen=True)
class Survey:
    layout: Layout
    frames: Frames
    baud: int
    baud_matters: bool  # false if the port gave the same frames at another rate
    format: str
    rate_hz: float | None


def survey_port(
    url: str,
    seconds: float = 5.0,
    bauds: Sequence[int] = BAUD_RATES,
    trying: Callable[[int], None] = lambda baud: None,
    clock: Clock | None = None,
) -> Survey:
    """Finds the baud rate, the layout and the sample rate. Sends nothing to the board."""
    clock = clock or HostClock()
    try:
        port = serial.serial_for_url(url, bauds[0], timeout=0, exclusive=True)
    except ValueError as error:
        raise InputError(f"{url}: {error}") from None
    except OSError as error:
        raise InputError(f"{url}: not a file, nor a port that can be opened ({error})") from None
    try:
        with port:
            baud = find_baud(port, clock, bauds, trying)
            matters = _trial(port, clock, 19200 if baud == 9600 else 9600)[1] < _GOOD_COVERAGE
            heard = listen(port, clock, baud, seconds)
    except OSError as error:
        raise BenchError(f"{url}: the port failed ({error}); check its cable") from None
    data, format = without_parity(heard.data)
    try:
        layout = infer_layout(data)
    except ValueError as error:
        raise InputError(f"{url}: at {baud} baud, {error}") from None
    frames = decode(data, layout.template, layout.checksum or "sum8")
    return Survey(layout, frames, baud, matters, format, frame_rate_hz(heard, frames, layout))


def find_baud(
    port: serial.Serial, clock: Clock, bauds: Sequence[int], trying: Callable[[int], None]
) -> int:
    """The first rate that gives clean frames, or else the one that gives the most."""
    deadline = clock.now() + _STARTUP_S
    while not port.read(1) and clock.now() < deadline:
        clock.sleep(_POLL_S)
    coverage, received = {}, 0
    # The first rate gets a second turn, in case the board was still starting up.
    for baud in [*bauds, bauds[0]]:
        trying(baud)
        count, coverage[baud] = _trial(port, clock, baud)
        received += count
        if coverage[baud] >= _GOOD_COVERAGE:
            return baud
    if any(coverage.values()):
        return max(coverage, key=coverage.__getitem__)
    if not received:
        raise BenchError(f"{port.port}: nothing arrived; check the board's power and the cable")
    raise InputError(
        f"{port.port}: bytes arrive, but no text frames at {', '.join(map(str, sorted(bauds)))} "
        "baud; the frames may be binary, or give the rate with --baud"
    )


def _trial(port: serial.Serial, clock: Clock, baud: int) -> tuple[int, float]:
    """The number of bytes heard at this rate, and the share of them that are frames."""
    data = b""
    try:
        data = listen(port, clock, baud, _TRIAL_S).data
        return len(data), infer_layout(without_parity(data)[0]).coverage
    except ValueError:  # no frames, or a rate that the adapter does not have
        return len(data), 0.0


def listen(port: serial.Serial, clock: Clock, baud: int, seconds: float) -> Heard:
    """What arrives at this baud rate, and when."""
    port.baudrate = baud
    clock.sleep(_SETTLE_S)
    port.reset_input_buffer()
    data, counts, times_s = bytearray(), [], []
    deadline = clock.now() + seconds
    while clock.now() < deadline and len(data) < _MAX_BYTES:
        clock.sleep(_POLL_S)
        if block := port.read(1 << 16):
            data += block
            counts.append(len(data))
            times_s.append(clock.now())
    return Heard(bytes(data), np.array(counts, np.int64), np.array(times_s))


def without_parity(data: bytes) -> tuple[bytes, str]:
    """Seven data bits and parity, read as 8N1, have the parity in each byte's top bit."""
    stream = np.frombuffer(data, np.uint8)
    if len(stream) and np.mean(stream > 127) > 0.05:
        odd = np.mean(np.bitwise_count(stream) % 2)
        if not 0.02 < odd < 0.98:
            return (stream & 127).tobytes(), "7O1" if odd > 0.5 else "7E1"
    return data, "8N1"


def frame_rate_hz(heard: Heard, frames: Frames, layout: Layout) -> float | None:
    """Frames sent a second, by the host's clock."""
    if len(heard.counts) < 8 or len(frames) < 8:
        return None
    steps = np.ones(len(frames), np.int64)
    if layout.counter_modulus:
        counted = np.diff(frames.values["counter"]) % layout.counter_modulus
        steps[1:] = np.where(counted < layout.counter_modulus / 4, counted, 1)
    else:
        for damage in frames.damage:
            steps[damage.before] += damage.frames
    sent = np.interp(heard.counts, frames.stop, np.cumsum(steps))
    # The median slope between far-apart reads is not moved by a host that stalls now and then.
    half = len(sent) // 2
    slopes = (sent[-half:] - sent[:half]) / (heard.times_s[-half:] - heard.times_s[:half])
    return float(np.median(slopes))
