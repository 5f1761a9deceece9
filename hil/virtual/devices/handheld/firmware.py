"""The handheld's states: ReadyB and its upload, ReadyA, streaming, and recording to flash."""

import math
import re
from collections.abc import Callable
from typing import Literal

import numpy as np

from hil.virtual.devices.handheld.design import HandheldDesign

State = Literal["booting", "ready_b", "uploading", "ready_a", "streaming", "recording"]

_PAGE_SAMPLES = 64


class Firmware:
    """Steps once a sample. `say` takes a time and the bytes for the link that is in use."""

    def __init__(
        self,
        board: HandheldDesign,
        rng: np.random.Generator,
        faults: frozenset[str],
        say: Callable[[float, bytes], None],
    ) -> None:
        self._board, self._rng, self._faults, self._say = board, rng, faults, say
        self._state: State = "booting"
        self._until_s = math.inf
        self._heard = b""
        self._uploaded = 0
        # Some boards come to the bench with a recording, of somebody at rest.
        rest = np.rint(rng.normal(board.rest_code, 1, round(board.record_s * board.rate_hz)))
        self._older = [board.frame.format(ecg=int(c), skip=500, counter=0).encode() for c in rest]
        self._flash = list(self._older) if rng.random() < 0.5 else []

    def restart(self, now_s: float) -> None:
        self._enter("booting", now_s + self._board.boot_s)

    def hear(self, now_s: float, data: bytes) -> None:
        self._heard = self._heard[-3:] + data
        if self._state == "ready_b" and b"Go" in self._heard:
            self._uploaded = 0
            self._enter("uploading")
        elif self._state == "ready_a" and b"Go" in self._heard:
            self._enter("streaming")
        elif self._state == "uploading" and b"Stop" in self._heard:
            if "stop-ignored" not in self._faults:
                self._flash = []
                self._offer(now_s)
        elif self._state == "streaming" and b"S" in data and "s-ignored" not in self._faults:
            self._offer(now_s)

    def sample(self, now_s: float, frame: bytes) -> None:
        if self._state == "streaming":
            self._say(now_s, frame)
        elif self._state == "uploading":
            # As many frames as the link can carry until the next sample.
            count = max(int(self._board.baud / 10 / self._board.rate_hz / (len(frame) + 1)), 1)
            self._say(now_s, b"".join(self._flash[self._uploaded : self._uploaded + count]))
            self._uploaded += count
        elif self._state == "recording":
            self._flash.append(frame)
            if len(self._flash) == round(self._board.record_s * self._board.rate_hz):
                self._flash = self._as_stored(self._flash)
                self.restart(now_s)
        elif now_s >= self._until_s:
            if self._state == "booting":
                self._offer(now_s)
            else:
                self._enter("recording")

    def _offer(self, now_s: float) -> None:
        self._say(now_s, b"ReadyB" if self._flash else b"ReadyA")
        patience_s = self._board.go_timeout_s * (0.8 if "go-timeout-short" in self._faults else 1)
        if self._flash:
            self._enter("ready_b")
        elif "go-not-awaited" in self._faults:
            self._enter("streaming")
        else:
            self._enter("ready_a", now_s + patience_s)

    def _enter(self, state: State, until_s: float = math.inf) -> None:
        self._state, self._until_s, self._heard = state, until_s, b""

    def _as_stored(self, frames: list[bytes]) -> list[bytes]:
        at = int(self._rng.uniform(0.05, 0.95) * len(frames))
        if "flash-wrong-bit" in self._faults:
            frames[at] = re.sub(
                rb"\d+", lambda code: b"%d" % (int(code[0]) ^ 32), frames[at], count=1
            )
        if "flash-loses-data" in self._faults:
            del frames[at]
        if "flash-loses-tail" in self._faults:
            del frames[-_PAGE_SAMPLES:]
        return list(self._older) if "flash-stale" in self._faults else frames
