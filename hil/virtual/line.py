"""A UART and the USB adapter behind it. A pty has no baud rate, so this does the pacing."""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.virtual.logic import write_capture
from hil.virtual.ports import Port

_BITS = 10
_USB_PERIOD_S = 0.016
_BUFFER_BYTES = 2048  # the firmware's; what does not fit is lost
_PROBED_FRAMES = 50


class Line:
    def __init__(self, port: Port, baud: float, nominal_baud: int) -> None:
        self.baud = baud
        self._port, self._nominal_baud = port, nominal_baud
        self._free_s = 0.0
        self._data = bytearray()
        self._sent_s = np.empty(0)  # when each byte of `_data` has left the UART
        self._lately: deque[tuple[float, bytes]] = deque(maxlen=_PROBED_FRAMES)

    def send(self, ready_s: Floats, frames: Sequence[bytes]) -> None:
        """Each frame goes out once it is ready and the one before it has gone."""
        if not frames:
            return
        byte_s = _BITS / self.baud
        lengths = np.fromiter(map(len, frames), np.int64, len(frames))
        before_s = (np.cumsum(lengths) - lengths) * byte_s
        start_s = np.maximum(np.maximum.accumulate(ready_s - before_s), self._free_s) + before_s
        if len(full := np.flatnonzero(start_s - ready_s > _BUFFER_BYTES * byte_s)):
            self._send_while_full(ready_s, frames, int(full[0]))
            return
        data = b"".join(frames)
        sent_s = np.repeat(start_s - before_s, lengths) + np.arange(1, len(data) + 1) * byte_s
        self._free_s = float(start_s[-1] + lengths[-1] * byte_s)
        self._data += data
        self._sent_s = np.concatenate([self._sent_s, sent_s])
        last = slice(-_PROBED_FRAMES, None)
        self._lately.extend(zip(start_s[last].tolist(), frames[last], strict=True))

    def deliver(self, now_s: float) -> None:
        """The adapter hands bytes over in bursts, wherever in a frame that falls."""
        count = int(np.searchsorted(self._sent_s, now_s - now_s % _USB_PERIOD_S, side="right"))
        if count:
            ratio = self.baud / (self._port.host_baud() or self._nominal_baud)
            self._port.write(bytes(self._data[:count]).translate(_as_received(round(ratio, 4))))
            del self._data[:count]
            self._sent_s = self._sent_s[count:]

    def probe(self, path: Path) -> None:
        """Saves what a logic analyser on the wire has just seen."""
        first_s = self._lately[0][0] if self._lately else 0.0
        write_capture(path, [(at_s - first_s + 1e-3, f) for at_s, f in self._lately], self.baud)

    def _send_while_full(self, ready_s: Floats, frames: Sequence[bytes], first: int) -> None:
        self.send(ready_s[:first], frames[:first])
        for at in range(first + 1, len(frames)):
            if self._free_s - ready_s[at] < (_BUFFER_BYTES - 1) * _BITS / self.baud:
                self.send(ready_s[at : at + 1], frames[at : at + 1])


@lru_cache(maxsize=32)
def _as_received(ratio: float) -> bytes:
    """What each byte reads as when it is sent `ratio` times faster than the receiver expects."""
    cells = [min(int((bit + 1.5) * ratio), _BITS - 1) for bit in range(8)]
    return bytes(
        sum(((0x200 | byte << 1) >> cell & 1) << bit for bit, cell in enumerate(cells))
        for byte in range(256)
    )
