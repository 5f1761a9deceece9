"""The node's front end and timer, its radio, and the gateway."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from hil.arrays import Floats
from hil.virtual.circuits import GRID_HZ, Linear, lowpass
from hil.virtual.devices.pulse_node.design import Design, built
from hil.virtual.devices.pulse_node.firmware import Detector, frame
from hil.virtual.line import Line
from hil.virtual.twin import CommandFor, Socket, Twin

_BAUD = 57600
_BEAT, _STATUS = 6, 7  # active-message types
_RETRY_S = 0.012
_RETRY_SHARE = 0.05  # of packets: the radio loses them, and sends them again


class PulseNode(Twin):
    inputs: ClassVar = {"ecg": 100.0}
    links = ("gateway",)

    def __init__(self, socket: Socket) -> None:
        super().__init__(socket)
        self._board = built(socket.design(Design), socket.faults)
        self._codes_per_v = 1e3 * self._board.codes_per_mv * socket.rng.uniform(0.98, 1.02)
        self._period_s = 0.01 * (1 + socket.rng.uniform(-40e-6, 40e-6))
        self._front_end = Linear(lambda s: (1 - lowpass(s, 0.3)) * lowpass(s, 40), 3.5)
        self._line = Line(socket.ports["gateway"], _BAUD, _BAUD)
        self._grid = math.floor(socket.now_s * GRID_HZ)
        self._ticks = self._beats = 0
        self.actions = {"reset": self._reset}
        self._reset()

    def advance(self, now_s: float) -> None:
        for at_s, code in self._samples(now_s):
            self._ticks += 1
            if (r_value := self._detector.sample(code)) is not None:
                self._report(at_s, r_value)
            if "chatty" in self.socket.faults and self._ticks % 100 == 0:
                self._send(at_s, frame(self._board.node_id, _STATUS, bytes(2)))
            if self._board.neighbour_id and self._ticks % 80 == 0:
                self._send(at_s, frame(self._board.neighbour_id, _BEAT, (110).to_bytes(2)))
        self._line.deliver(now_s)

    def bench_tables(self, command: CommandFor) -> dict[str, Any]:
        return {"actions": {"reset": command("reset")}}

    def _reset(self) -> None:
        self._detector = Detector(self._board)
        self._due_s = self._grid / GRID_HZ + self.socket.rng.uniform(0.001, 0.011)

    def _samples(self, now_s: float) -> Iterator[tuple[float, int]]:
        grid_s: Floats = np.arange(self._grid, math.floor(now_s * GRID_HZ)) / GRID_HZ
        if not len(grid_s):
            return iter(())
        self._grid += len(grid_s)
        volts = self._front_end(self.socket.probe("ecg", grid_s))
        time_s = np.arange(self._due_s, grid_s[-1], self._period_s)
        self._due_s += len(time_s) * self._period_s
        noise = self.socket.rng.normal(0, abs(self._board.noise_codes), len(time_s))
        codes = np.rint(np.interp(time_s, grid_s, volts) * self._codes_per_v + noise)
        return zip(time_s.tolist(), codes.clip(0, 1023).astype(int).tolist(), strict=True)

    def _report(self, at_s: float, r_value: int) -> None:
        faults = self.socket.faults
        if "radio-dead" in faults:
            return
        self._beats += 1
        struck = self._beats % 20 == 0
        data = frame(
            self._board.node_id, _BEAT, r_value.to_bytes(2), struck and "crc-wrong" in faults
        )
        if struck and "packet-twice" in faults:
            data *= 2
        if self._beats % 10 == 0 and "stray-byte" in faults:
            data += b"\xff"
        self._send(at_s + _RETRY_S * (self.socket.rng.random() < _RETRY_SHARE), data)

    def _send(self, at_s: float, data: bytes) -> None:
        self._line.send(np.array([at_s + self._board.latency_s]), [data])
