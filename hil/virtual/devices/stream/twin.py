"""A board that samples, and sends a text frame for each sample. Other twins build on it."""

from pathlib import Path
from typing import Any, ClassVar, Generic

import numpy as np

from hil.arrays import Floats, Ints
from hil.errors import InputError
from hil.virtual.devices.belt.design import Glitches
from hil.virtual.devices.stream.design import GLITCH_EVERY_S, D, Design, built
from hil.virtual.devices.stream.sampler import Sampler
from hil.virtual.line import Line
from hil.virtual.twin import CommandFor, Socket, Twin


class StreamingTwin(Twin, Generic[D]):
    inputs: ClassVar = {"ecg": 100.0}
    links: ClassVar[tuple[str, ...]] = ("usb",)

    def __init__(self, socket: Socket, design: D) -> None:
        super().__init__(socket)
        self.board = board = built(design, socket.rng, socket.faults)
        self.sampler = Sampler(board, socket, self.input_volts)
        self.glitches = Glitches(socket.faults, board.rate_hz, int(socket.rng.integers(1 << 20)))
        baud = board.baud * (1.06 if "baud-wrong" in socket.faults else 1)
        self.lines = {name: Line(port, baud, board.baud) for name, port in socket.ports.items()}
        self.actions = {"probe": lambda out: self.lines["usb"].probe(Path(out))}
        try:
            board.frame.format(**dict.fromkeys([*self.inputs, "counter", "skip"], 0))
        except (KeyError, IndexError, ValueError, AttributeError, TypeError) as error:
            raise InputError(f'"frame" in [virtual.board] is no frame layout ({error})') from None

    def input_volts(self, time_s: Floats) -> Floats:
        """What the ECG amplifier gets."""
        return self.socket.probe("ecg", time_s)

    def fields(self, time_s: Floats, ecg: Ints) -> dict[str, Ints]:
        """The codes of each input."""
        return {"ecg": ecg}

    def emit(self, ready_s: Floats, frames: list[bytes]) -> None:
        self.lines["usb"].send(ready_s, frames)

    def advance(self, now_s: float) -> None:
        time_s, count, ecg = self.sampler.until(now_s)
        columns = self.fields(time_s, ecg)
        columns |= {"counter": count % int(self.board.counter_modulus), "skip": 500 + count % 24}
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        frames = [
            self.board.frame.format(**dict(zip(columns, row, strict=True))).encode() for row in rows
        ]
        for row in self.glitches.rows("frame-truncated", count, GLITCH_EVERY_S):
            frames[row] = frames[row][:-2]
        since_s = time_s - self.board.drop_at_s
        copies = 1 + self.glitches.strike("sample-repeat", count, GLITCH_EVERY_S)
        copies[self.glitches.strike("sample-drop", count, GLITCH_EVERY_S)] = 0
        copies[(since_s >= 0) & (since_s < self.sampler.period_s)] = 0
        sent = np.repeat(np.arange(len(count)), copies)
        self.emit(time_s[sent] + 0.0004, [frames[row] for row in sent])
        for line in self.lines.values():
            line.deliver(now_s)

    def bench_tables(self, command: CommandFor) -> dict[str, Any]:
        return {"recorders": {"usb": {"command": command("probe", "{out}"), "channel": "TX"}}}


class Streamer(StreamingTwin[Design]):
    def __init__(self, socket: Socket) -> None:
        super().__init__(socket, socket.design(Design))
