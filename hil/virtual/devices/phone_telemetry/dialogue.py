"""The terminal's firmware and the far end, taking turns. They leave a timetable of tones."""

from dataclasses import dataclass, field

from hil.virtual.devices.phone_telemetry.design import Design

_CONTROL, _IDENTIFICATION, _BLOCK, _END = 0x05, 0x01, 0x02, 0x04
_ACK, _NAK = b"\x06", b"\x15"
_LEADER_S = 0.25
_TURNAROUND_S = 0.06
_TIMEOUT_S = 1.0
_MAX_COPIES = 3


@dataclass
class Station:
    baud: float
    bursts: list[tuple[float, float]] = field(default_factory=list)
    spaces: list[tuple[float, float]] = field(default_factory=list)
    carrier: list[tuple[float, float]] = field(default_factory=list)
    bad_stop_every: int = 0
    _sent: int = 0

    def ring(self, at_s: float, burst_s: float, gap_s: float) -> float:
        starts_s = [at_s + n * (burst_s + gap_s) for n in range(3)]
        self.bursts += [(start_s, start_s + burst_s) for start_s in starts_s]
        return starts_s[-1] + burst_s

    def send(self, at_s: float, data: bytes) -> float:
        for byte in data:
            self._sent += 1
            broken = self.bad_stop_every and self._sent % self.bad_stop_every == 0
            bits = [0, *(byte >> n & 1 for n in range(8)), *([0, 1] if broken else [1])]
            for bit in bits:
                if not bit:
                    self.spaces.append((at_s, at_s + 1 / self.baud))
                at_s += 1 / self.baud
        return at_s


class Dialogue:
    """`far_end` is "answers", "refuses" (the first block, once) or "silent"."""

    def __init__(self, board: Design, faults: frozenset[str], far_end: str) -> None:
        self._board, self._faults, self._far_end = board, faults, far_end
        self.near = Station(board.baud, bad_stop_every=200 * ("stop-bit-low" in faults))
        self.far = Station(300.0)

    def connect(self, at_s: float) -> float | None:
        """When the line is open, if the call is ever answered."""
        board = self._board
        for _ in range(board.tries):
            at_s = self.near.ring(at_s, board.burst_s, board.gap_s)
            if self._far_end != "silent" and "line-dead" not in self._faults:
                return self.far.ring(at_s + 0.03, 0.02, 0.03) + 0.1
            at_s += board.pause_s
        return None

    def transfer(self, open_s: float, mode: int, samples: list[int]) -> float:
        """Sends the stored lead, and says when the terminal hangs up."""
        size, stored = self._board.block_bytes, self._compressed(samples)
        at_s = self._say(open_s + _LEADER_S, _CONTROL, 0, bytes([mode]))
        at_s = self._say(at_s, _IDENTIFICATION, 0, b"REMOTE01")
        for block in range(self._board.blocks):
            at_s = self._deliver(at_s, block + 1, stored[block * size :][:size])
        if "no-end" not in self._faults:
            at_s = self._say(at_s, _END, 0, b"")
        self.far.carrier.append((open_s, at_s + 0.1))
        if "modem-dead" not in self._faults:
            self.near.carrier.append((open_s, at_s + 0.1))
        return at_s + 0.1

    def _deliver(self, at_s: float, number: int, payload: bytes) -> float:
        for _ in range(_MAX_COPIES):
            at_s = self._say(at_s, _BLOCK, number, payload)
            if not self._board.far_end_acks or "modem-dead" in self._faults:
                at_s += _TIMEOUT_S
                continue
            refused, self._far_end = self._far_end == "refuses", "answers"
            answered_s = self.far.send(at_s + _TURNAROUND_S, _NAK if refused else _ACK)
            if refused or "no-wait" not in self._faults:
                at_s = answered_s + _TURNAROUND_S
            if not refused or "no-repeat" in self._faults:
                break
        return at_s

    def _say(self, at_s: float, kind: int, number: int, payload: bytes) -> float:
        body = bytes([kind, number, len(payload)]) + payload
        error = kind == _IDENTIFICATION and "checksum-wrong" in self._faults
        return self.near.send(at_s, body + bytes([sum(body) + error & 0xFF]))

    def _compressed(self, samples: list[int]) -> bytes:
        if "uncompressed" in self._faults:
            return bytes(samples)
        kept = bytearray(samples[:1])
        for at in range(1, len(samples) - 1, 2):
            last, first, second = kept[-1], samples[at], samples[at + 1]
            turns = last < first > second or last > first < second
            kept.append(first if turns and "no-turning-point" not in self._faults else second)
        return bytes(kept)
