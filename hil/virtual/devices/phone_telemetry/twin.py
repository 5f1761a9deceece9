"""The terminal on its bench. While the recorder runs it keeps its leads; then it makes the file."""

import math
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from hil.arrays import Floats
from hil.virtual.circuits import GRID_HZ
from hil.virtual.devices.phone_telemetry import audio
from hil.virtual.devices.phone_telemetry.design import AUDIO_HZ, Design, built
from hil.virtual.devices.phone_telemetry.dialogue import Dialogue
from hil.virtual.twin import CommandFor, Socket, Twin

_STRONG_DBM = -15.0
_CODES_PER_V = 1000 / 0.02
_FULL_DEVIATION_CODES = 125
_SAMPLE_HZ = 1000
# By mode: the leads that go by FM, the stored one, and the mark of the terminal and the far end.
_MODES = {1: ((0, 1), 2, 1270, 2225), 2: ((1, 2), 0, 2225, 1270), 3: ((0, 1, 2), None, 0, 0)}


@dataclass
class _Tape:
    path: Path
    start_s: float
    seconds: float
    due_s: float
    volts: list[Floats] = field(default_factory=list)  # blocks, with a row for each lead
    count: int = 0
    call_s: float | None = None  # from its start


class Terminal(Twin):
    inputs: ClassVar = {"ecg": 100.0, "lead2": 100.0, "lead3": 100.0}
    links = ()

    def __init__(self, socket: Socket) -> None:
        super().__init__(socket)
        rng = socket.rng
        self._board = board = built(socket.design(Design), rng, socket.faults)
        self._gains = rng.uniform(0.985, 1.015, (3, 1))
        self._centres_hz = np.array([2500, board.ch2_centre_hz, 1000]) + rng.uniform(-2, 2, 3)
        self._card_speed = 1 + rng.uniform(-60e-6, 60e-6)
        self._now_s, self._mode, self._level_dbm = socket.now_s, 3, _STRONG_DBM
        self._far_end = "answers"
        self._tape: _Tape | None = None
        switches = {
            **{f"mode{mode}": ("_mode", mode) for mode in _MODES},
            "line_strong": ("_level_dbm", _STRONG_DBM),
            "line_weak": ("_level_dbm", board.weak_dbm),
            "far_end_refuses": ("_far_end", "refuses"),
            "far_end_silent": ("_far_end", "silent"),
            "hang_up": ("_far_end", "answers"),
        }
        self.actions = {name: partial(setattr, self, *to) for name, to in switches.items()}
        self.actions |= {"call": self._call, "record": self._record}

    def advance(self, now_s: float) -> None:
        self._now_s = now_s
        if not (tape := self._tape):
            return
        count = math.floor((now_s - tape.start_s) * GRID_HZ)
        if count > tape.count:
            time_s = tape.start_s + np.arange(tape.count, count) / GRID_HZ
            tape.volts.append(np.stack([self.socket.probe(name, time_s) for name in self.inputs]))
            tape.count = count
        # A little early: the file must be whole by the time that the recording should have ended.
        if now_s >= tape.due_s - 0.2 and tape.volts:
            self._tape = None
            self._write(tape)

    def bench_tables(self, command: CommandFor) -> dict[str, Any]:
        recorder = {"command": command("record", "{out}", "{seconds}"), "suffix": ".wav"}
        actions = {name: command(name) for name in self.actions if name != "record"}
        return {"actions": actions, "recorders": {"audio": recorder}}

    def _record(self, out: str, seconds: str) -> None:
        """A sound card takes an unknown moment to start."""
        start_s = self._now_s + self._board.recorder_late_s + self.socket.rng.uniform(0.02, 0.25)
        self._tape = _Tape(Path(out), start_s, float(seconds), self._now_s + float(seconds))
        self._tape.path.touch()

    def _call(self) -> None:
        if self._tape:
            self._tape.call_s = (
                self._now_s - self._tape.start_s + self.socket.rng.uniform(0.01, 0.03)
            )

    def _write(self, tape: _Tape) -> None:
        board = self._board
        time_s = np.arange(round(tape.seconds * AUDIO_HZ)) / (AUDIO_HZ * self._card_speed)
        near = far = np.zeros(len(time_s))
        if tape.call_s is not None:
            near, far = self._converse(time_s, tape.call_s, self._sampled(np.hstack(tape.volts)))
        near = near * ("line-dead" not in self.socket.faults)
        sides = [
            audio.through_line(side, self._level_dbm, board.line_noise_dbm, self.socket.rng)
            for side in (near, far)[: 1 + bool(board.stereo)]
        ]
        if "port-unplugged" in self.socket.faults:  # this bench's only port is the sound card's
            sides = [side[: 2 * AUDIO_HZ] for side in sides]
        audio.write_wav(tape.path, sides, board.full_scale_dbm)

    def _sampled(self, volts: Floats) -> Floats:
        """Each lead's codes from rest."""
        board = self._board
        volts[1] += board.lead2_leak * volts[0]
        # Within a call, a 0.01 Hz high-pass is a slow droop.
        volts -= np.cumsum(volts, axis=1) * (2 * np.pi * 0.01 / GRID_HZ)
        smooth = np.stack(
            [
                audio.filtered(lead, GRID_HZ, lambda f: 1 / (1 + 1j * f / board.lowpass_hz))
                for lead in volts
            ]
        )
        codes = smooth[:, :: round(GRID_HZ / _SAMPLE_HZ)] * self._gains * _CODES_PER_V
        codes += self.socket.rng.normal(0, abs(board.noise_codes), codes.shape)
        return np.asarray(np.rint(codes).clip(-128, 127))

    def _converse(self, time_s: Floats, call_s: float, codes: Floats) -> tuple[Floats, Floats]:
        """What the terminal sends and what the far end does, each with the power of 0 dBm."""
        board, faults = self._board, self.socket.faults
        talk = Dialogue(board, faults, self._far_end if board.far_end_on else "silent")
        open_s = talk.connect(call_s)
        tone = np.sin(2 * np.pi * board.call_hz * time_s)
        near, far = (tone * audio.keyed(time_s, side.bursts) for side in (talk.near, talk.far))
        if open_s is None:
            return near, far
        leads, stored, near_mark_hz, far_mark_hz = _MODES[self._mode]
        share, closed_s = 3**-0.5, float(time_s[-1])
        if stored is not None:
            kept = codes[stored, round((open_s + 0.3) * _SAMPLE_HZ) :] + 128
            closed_s = talk.transfer(open_s, self._mode, kept[:4000].astype(int).tolist())
            mark_hz = near_mark_hz + board.modem_offset_hz
            near += share * audio.fsk(time_s, talk.near.spaces, talk.near.carrier, mark_hz)
            far += audio.fsk(time_s, talk.far.spaces, talk.far.carrier, far_mark_hz)
        on = audio.keyed(time_s, [(open_s, closed_s)])
        for lead in leads:
            if lead != 2 or "carrier-dead" not in faults:
                held = np.interp(time_s * _SAMPLE_HZ, np.arange(codes.shape[1]), codes[lead])
                near += share * self._channel(lead, held, on)
        return near, far

    def _channel(self, lead: int, codes: Floats, on: Floats) -> Floats:
        deviation_hz = (self._board.ch1_deviation_hz, 100, 100)[lead]
        frequency_hz = self._centres_hz[lead] + codes * deviation_hz / _FULL_DEVIATION_CODES
        return audio.oscillator(frequency_hz, on, (2500, 1700, 1000)[lead], (275, 110, 110)[lead])
