"""Reads one serial port for a whole run, and saves every block as it arrives."""

import contextlib
import struct
import threading
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import serial

from hil.clock import Clock
from hil.errors import BenchError, InputError
from hil.links.counters import read_counters
from hil.links.rfc2217 import BlockPort
from hil.links.rivals import rivals

POLL_S = 0.004
READ_LOG = struct.Struct("<dd")  # after each block: the bytes so far, and the bench time

_BLOCK_BYTES = 1 << 16
_RECENT_BYTES = 1024
_RECENT_BLOCKS = 256
_STALE_S = 0.2  # what an adapter held from before the port was opened has come out by then
_RIVALS_EVERY_S = 2.0


@dataclass(frozen=True)
class Mark:
    """A place in a capture."""

    offset: int
    reads: int


class Capture:
    def __init__(self, name: str, url: str, baud: int, format: str, stem: Path, clock: Clock):
        self.name, self.url = name, url
        self.last_read_s = -float("inf")
        self._clock = clock
        self._fresh_from_s = clock.now() + _STALE_S
        self._recent: deque[tuple[float, bytes]] = deque(maxlen=_RECENT_BLOCKS)
        self._failure: BenchError | None = None
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        with contextlib.ExitStack() as opened:
            self._port = opened.enter_context(open_port(name, url, baud, format))
            self._bytes = opened.enter_context(stem.with_suffix(".bin").open("ab", buffering=0))
            self._reads = opened.enter_context(stem.with_suffix(".reads").open("ab", buffering=0))
            # A port that is opened again, as after a power cut, goes on in the same files.
            self._mark = Mark(self._bytes.tell(), self._reads.tell() // READ_LOG.size)
            self._opened = opened.pop_all()
        # The port is read even while the main thread uploads a waveform or waits for a person.
        self._thread = threading.Thread(target=self._follow, name=f"hil-{name}", daemon=True)
        self._thread.start()

    def mark(self) -> Mark:
        """Takes in all that has arrived. Raises if the port has failed."""
        self._drain()
        if self._failure:
            raise self._failure
        return self._mark

    def since(self, time_s: float) -> bytes:
        """The last of what has arrived after that time, without stale bytes."""
        after_s = max(time_s, self._fresh_from_s)
        with self._lock:
            return b"".join(b for at_s, b in self._recent if at_s > after_s)[-_RECENT_BYTES:]

    def look_for_rivals(self) -> None:
        """A second reader fails the capture, at the next `mark`."""
        try:
            _refuse_rivals(self.name, self.url)
        except BenchError as error:
            self._failure = error

    def counters(self) -> dict[str, int] | None:
        return read_counters(self._port)

    def send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise self._lost(error) from None

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        with contextlib.suppress(OSError):
            self._opened.close()

    def _follow(self) -> None:
        looked_s = time.monotonic()
        while not self._failure and not self._stopping.wait(POLL_S):
            self._drain()
            if time.monotonic() > looked_s + _RIVALS_EVERY_S:
                self.look_for_rivals()
                looked_s = time.monotonic()

    def _drain(self) -> None:
        with self._lock:
            block, lost = bytearray(), None
            try:
                while not self._failure and len(block) < _BLOCK_BYTES:
                    if not (more := self._port.read(_BLOCK_BYTES)):
                        break
                    block += more
            except OSError as error:
                lost = error
            if block:
                self._save(bytes(block))
            if lost:
                self._failure = self._lost(lost)
                self.look_for_rivals()  # a read that one of them wins fails like an unplugging

    def _save(self, block: bytes) -> None:
        self.last_read_s = self._clock.now()
        mark = Mark(self._mark.offset + len(block), self._mark.reads + 1)
        entry = READ_LOG.pack(mark.offset, self.last_read_s)
        try:
            if self._bytes.write(block) != len(block) or self._reads.write(entry) != len(entry):
                raise OSError("the disk is full")
        except OSError as error:
            self._failure = BenchError(f"The {self.name} capture cannot be saved: {error}.")
            return
        self._mark = mark
        self._recent.append((self.last_read_s, block[-_RECENT_BYTES:]))

    def _lost(self, error: OSError) -> BenchError:
        return BenchError(
            f"The {self.name} port {self.url} failed after {self._mark.offset} bytes ({error})."
            " Check its cable and hub, and that no other program is reading it."
        )


def _refuse_rivals(name: str, url: str) -> None:
    if others := rivals(url):
        raise BenchError(
            f"The {name} port {url} is also open in {' and '.join(others)}, which would take some"
            " of its bytes. Close that program."
        )


def open_port(name: str, url: str, baud: int, format: str) -> serial.SerialBase:
    _refuse_rivals(name, url)  # before opening, which would throw their pending bytes away
    data_bits, parity, stop_bits = list(format)
    connect = BlockPort if url.lower().startswith("rfc2217://") else serial.serial_for_url
    try:
        # Without a timeout a read never holds bytes back, so a failure cannot lose any.
        port: serial.SerialBase = connect(
            url, baud, int(data_bits), parity, int(stop_bits), timeout=0, exclusive=True
        )
    except ValueError as error:
        raise InputError(f'"port" in [links.{name}]: {url}: {error}') from None
    except Exception as error:  # pyserial lets termios.error through
        raise BenchError(
            f"The {name} port {url} cannot be opened ({error}). Check that it is plugged in, that"
            " you may use it, and that no other program has it."
        ) from None
    if hasattr(port, "set_buffer_size"):
        port.set_buffer_size(rx_size=1 << 20)  # Windows starts with less than a second's worth
    return port
