"""Reads one serial port for a whole run, and saves every block as it arrives."""

import contextlib
import struct
import threading
from dataclasses import dataclass
from pathlib import Path

import serial

from hil.clock import Clock
from hil.errors import BenchError, InputError
from hil.links.counters import read_counters

POLL_S = 0.004
READ_LOG = struct.Struct("<dd")  # after each block: the bytes so far, and the bench time

_BLOCK_BYTES = 1 << 16
_RECENT_BYTES = 1024


@dataclass(frozen=True)
class Mark:
    """A place in a capture."""

    offset: int
    reads: int


class Capture:
    def __init__(self, name: str, url: str, baud: int, format: str, stem: Path, clock: Clock):
        self.name, self.url = name, url
        self.recent = b""
        self.last_read_s = -float("inf")
        self._clock = clock
        self._mark = Mark(0, 0)
        self._failure: BenchError | None = None
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        with contextlib.ExitStack() as opened:
            self._port = opened.enter_context(open_port(name, url, baud, format))
            self._bytes = opened.enter_context(stem.with_suffix(".bin").open("ab", buffering=0))
            self._reads = opened.enter_context(stem.with_suffix(".reads").open("ab", buffering=0))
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
        while not self._failure and not self._stopping.wait(POLL_S):
            self._drain()

    def _drain(self) -> None:
        with self._lock:
            block = bytearray()
            try:
                while not self._failure and len(block) < _BLOCK_BYTES:
                    if not (more := self._port.read(_BLOCK_BYTES)):
                        break
                    block += more
            except OSError as error:
                self._failure = self._lost(error)
            if block:
                self._save(bytes(block))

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
        self._mark, self.recent = mark, (self.recent + block)[-_RECENT_BYTES:]

    def _lost(self, error: OSError) -> BenchError:
        return BenchError(
            f"The {self.name} port {self.url} failed after {self._mark.offset} bytes ({error})."
            " Check its cable and hub, and that no other program is reading it."
        )


def open_port(name: str, url: str, baud: int, format: str) -> serial.SerialBase:
    data_bits, parity, stop_bits = list(format)
    try:
        # Without a timeout a read never holds bytes back, so a failure cannot lose any.
        port: serial.SerialBase = serial.serial_for_url(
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
