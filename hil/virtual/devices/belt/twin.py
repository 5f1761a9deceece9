"""The belt's parts, wired together."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from hil.arrays import Floats
from hil.virtual.devices.belt.design import Design, Glitches, built
from hil.virtual.devices.belt.logger import IMAGE, Logger
from hil.virtual.devices.belt.radio import Air, Corrector
from hil.virtual.devices.belt.sampler import ECG, Sampler, Samples
from hil.virtual.devices.belt.text import encode, with_a_digit_changed
from hil.virtual.line import Line
from hil.virtual.twin import CommandFor, Socket, Twin

_BANNER = b"4;QRS:0#\r\nECG belt ready\r\n"  # after the end of a frame from before the restart
_SWITCHES = ("receiver_off", "receiver_on", "power_off", "power_on", "sensor_off", "sensor_on")
_BAUD_FAULTS = {"baud-wrong": 1.06, "baud-marginal": 0.965}


class Belt(Twin):
    inputs: ClassVar = {"ecg": 100.0, "accel_x": 1.0, "accel_y": 1.0}
    links = ("usb", "radio")

    def __init__(self, socket: Socket) -> None:
        super().__init__(socket)
        rng, faults = socket.rng, socket.faults
        self._board = board = built(socket.design(Design), rng, faults)
        self._glitches = Glitches(faults, board.rate_hz, int(rng.integers(1 << 20)))
        self._sampler = Sampler(board, socket, self._glitches)
        self._air = Air(board, rng.spawn(1)[0])
        self._receiver = Corrector(board, rng.spawn(1)[0], faults)
        self._leak = Corrector(board, rng, faults) if "switch-not-raw" in faults else None
        self._logger = Logger(board, socket, self._glitches, self._older_log())
        self._lines = {n: Line(port, board.baud, board.baud) for n, port in socket.ports.items()}
        # Faults of the wire strike the belt's own, or the receiver's where that is the only one.
        self._wire = next(iter(self._lines))
        for fault, ratio in _BAUD_FAULTS.items():
            self._lines[self._wire].baud *= ratio if fault in faults else 1
        for line in self._lines.values():
            line.send(np.array([socket.now_s]), [_BANNER])
        self._in_range = True
        self._now_s = self._awake_s = socket.now_s
        self.actions = {
            "card_to_host": self._logger.hand_over,
            "card_to_board": self._logger.hand_back,
            "receiver_off": lambda: setattr(self, "_in_range", False),
            "receiver_on": lambda: setattr(self, "_in_range", True),
            "power_off": self._power_off,
            "power_on": self._power_on,
            "sensor_off": lambda: setattr(self._sampler, "sensor_connected", False),
            "sensor_on": lambda: setattr(self._sampler, "sensor_connected", True),
            "probe": lambda link, out: self._lines[link].probe(Path(out)),
        }

    def advance(self, now_s: float) -> None:
        self._now_s = now_s
        samples = self._sampler.until(now_s)
        samples = samples[samples.time_s >= self._awake_s]
        raw = self._leak.correct(samples) if self._leak else samples
        self._logger.log(raw, encode(self._board.card_line, raw, self._board.counter_modulus))
        self._send("usb", raw, raw.time_s + 0.0004)
        heard, heard_s = self._air.carry(samples)
        self.socket.transmit((heard, heard_s))
        self._receive(heard, heard_s)
        for line in self._lines.values():
            line.deliver(now_s)

    def overhear(self, packets: tuple[Samples, Floats]) -> None:
        if "radio-crosstalk" in self.socket.faults:
            self._receive(*packets)
            if line := self._lines.get("radio"):
                line.deliver(self._now_s)

    def bench_tables(self, command: CommandFor) -> dict[str, Any]:
        return {
            "card": {
                "path": IMAGE,
                "handover": command("card_to_host"),
                "handback": command("card_to_board"),
            },
            "actions": {name: command(name) for name in _SWITCHES},
            "recorders": {
                self._wire: {"command": command("probe", self._wire, "{out}"), "channel": "TX"}
            },
        }

    def close(self) -> None:
        self._logger.close()

    def _receive(self, heard: Samples, heard_s: Floats) -> None:
        if self._in_range:
            corrected = self._receiver.correct(heard)
            corrected.codes[self._glitches.strike("radio-corrupt", heard.count, 8), ECG] ^= 16
            self._send("radio", corrected, heard_s)

    def _power_off(self) -> None:
        self._awake_s = math.inf
        self._logger.lose_power()

    def _power_on(self) -> None:
        if math.isinf(self._awake_s):
            self._awake_s = self._now_s + self._board.boot_s
            for line in self._lines.values():
                line.send(np.array([self._now_s]), [_BANNER])

    def _send(self, link: str, samples: Samples, ready_s: Floats) -> None:
        if link not in self._lines:
            return
        frames = encode(self._board.frame, samples, self._board.counter_modulus)
        if link == self._wire and self.socket.faults:
            self._damage(frames, samples)
        self._lines[link].send(ready_s, frames)

    def _damage(self, frames: list[bytes], samples: Samples) -> None:
        strikes = self._glitches.rows
        for row in strikes("frame-truncated", samples.count, 20):
            frames[row] = frames[row][: len(frames[row]) // 2]
        for row in strikes("bit-flip", samples.count, 8):
            frames[row] = with_a_digit_changed(frames[row])
        for row in strikes("stray-byte", samples.count, 20):
            frames[row] += b"\xff"
        for row in strikes("value-overflow", samples.count, 20):
            wild = samples[np.array([row])]
            wild.codes[:, ECG] += 1024
            frames[row] = encode(self._board.frame, wild, self._board.counter_modulus)[0]

    def _older_log(self) -> bytes:
        """What the card held before: some seconds of somebody at rest."""
        count = np.arange(round(6 * self._board.rate_hz))
        codes = np.rint(self.socket.rng.normal(512, 1, (len(count), 4))).astype(np.int64)
        phase = count % round(0.8 * self._board.rate_hz)
        codes[:, ECG] += np.where(phase < 4, 40, 0)
        codes[:, -1] = (phase > 6) & (phase <= 26)
        older = Samples(count / self._board.rate_hz, count, codes)
        return b"".join(encode(self._board.card_line, older, self._board.counter_modulus))
