"""The paper's adaptive detector, one sample at a time, and the gateway's serial framing."""

import struct
from collections import deque

from hil.virtual.devices.pulse_node.design import Design

_R_FLANK = 12  # samples either side that an R peak must top; its own slope has ended by then
_T_SEARCH = 6  # samples past the gate, to see that a wave inside it has really peaked
_T_RISE = 10  # a T wave stands a tenth of the reference R above the trough before it


class Detector:
    def __init__(self, board: Design) -> None:
        self._board = board
        self._count = self._largest = 0
        self._recent: deque[int] = deque(maxlen=_R_FLANK + board.t_before_samples + _T_SEARCH)

    @property
    def window(self) -> tuple[int, int]:
        reference = self._board.fixed_reference or self._largest
        return reference * self._board.low_pct // 100, reference * self._board.high_pct // 100

    def sample(self, code: int) -> int | None:
        """The R value of a beat that this sample confirms."""
        board = self._board
        self._count += 1
        self._recent.append(code)
        learnt_by = board.discard_samples + board.learn_samples
        if board.discard_samples < self._count <= learnt_by:
            self._largest = max(self._largest, code)
        if self._count - (len(self._recent) - _R_FLANK) < learnt_by:
            return None
        peak, (low, high) = self._recent[_R_FLANK], self.window
        if not low <= peak <= high:
            return None
        recent = list(self._recent)
        before, onward = recent[:_R_FLANK], recent[_R_FLANK:]
        if peak <= max(before) or peak < max(onward[:_R_FLANK]):
            return None
        return peak if self._has_t_wave(onward) or not board.needs_t else None

    def _has_t_wave(self, from_r: list[int]) -> bool:
        lag = max(range(_R_FLANK, len(from_r)), key=from_r.__getitem__)
        stands_out = (from_r[lag] - min(from_r[:lag])) * _T_RISE > self._largest
        return stands_out and self._board.t_after_samples < lag < self._board.t_before_samples


def frame(source: int, am_type: int, payload: bytes, crc_error: int = 0) -> bytes:
    """A broadcast active message, as TinyOS 2 puts it on a serial line."""
    body = struct.pack(">BBHHBBB", 0x45, 0, 0xFFFF, source, len(payload), 0x22, am_type) + payload
    crc = 0
    for byte in body:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    body += struct.pack("<H", crc ^ crc_error)
    return b"\x7e" + body.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"
