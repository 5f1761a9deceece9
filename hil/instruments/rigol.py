"""Rigol DG1000Z generators.

They hang on `;`, never answer *OPC? while a burst is armed, and lose a setting, though it reads
back, when the next message follows too soon. So each message goes alone, and waits its turn.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

from hil.instruments import levels
from hil.instruments.generator import MAX_BURST, MAX_SKEW, Generator, Trigger, Waveform
from hil.instruments.levels import Levels, Near, Wanted
from hil.instruments.link import ieee_block
from hil.instruments.options import Option

MEMORY_POINTS = {"DG1022Z": 2_000_000, "DG1032Z": 8_000_000, "DG1062Z": 8_000_000}

_MIN_POINTS = 16
_PACKET_POINTS = 8192
_RELAY_S = 0.15


class Rigol(Generator):
    options: ClassVar[Mapping[str, Option]] = {
        "start": Option("each", ("each", "common", "cable")),
        "max_skew_s": MAX_SKEW,
        "max_burst_s": MAX_BURST,
        "settle_s": Option(0.25, span=(0.05, 10)),
        "set_idle": Option(True),
    }
    rates_hz = (1e-6, 60e6)
    timebase_ppm = 1.0
    unconfirmed = (
        "A record of many packets is taken to play once; if it does not, set max_points = 8192.",
        "A burst is taken to last 500 s at most (options max_burst_s and max_points).",
        'That one *TRG starts both channels is not relied on; start = "common" tries it.',
        "Early firmware may lack the burst idle level; if it is refused, set set_idle = false.",
        "Binary upload is known over VXI-11 and USB only, not over socket 5555.",
        "The first command after an upload may be ignored, so a harmless one is sent first.",
        "Whether a clamped level queues an error is unknown, so levels are read back.",
        "The timebase is taken to be within 1 ppm (option timebase_ppm).",
    )

    _quiet_until_s = -math.inf

    def _capacity(self) -> tuple[int, int]:
        return 500_000, 2 * MEMORY_POINTS[self.model]

    def _reset(self) -> None:
        self._set("*RST")

    def _load(self, waveforms: Mapping[int, Waveform], trigger: Trigger) -> None:
        self._set("*CLS")
        for n in range(1, self.channels + 1):
            self._set(f":SOUR{n}:BURS OFF")
        wanted: dict[str, Wanted] = {}
        for n, waveform in waveforms.items():
            wanted |= self._set_record(n, waveform)
            wanted |= self._set_burst(n, trigger, first=n == min(waveforms))
        self._raise_queued("during set-up")
        levels.read_back(self.link, wanted)
        self._confirm_off()

    def _set_record(self, n: int, waveform: Waveform) -> dict[str, Wanted]:
        record = Levels.of(waveform.padded(_MIN_POINTS), self.reach_v(waveform))
        mode = f":SOUR{n}:FUNC:ARB:MODE SRATE"
        for command in (f":OUTP{n}:LOAD INF", f":SOUR{n}:VOLT:UNIT VPP", mode):
            self._set(command)
        data, points = record.codes(0, 16383, "<u2"), len(record.shape)
        packets = -(-points // _PACKET_POINTS)
        for k in range(packets):  # of even size, since one under 8 points is refused
            start, stop = (2 * (points * edge // packets) for edge in (k, k + 1))
            flag = "END" if k == packets - 1 else "CON"
            self._set(f":SOUR{n}:TRAC:DATA:DAC16 VOLATILE,{flag},", ieee_block(data[start:stop]))
        self._set(mode)  # may be ignored
        self._set(
            f":SOUR{n}:APPL:ARB {waveform.rate_hz:.12g},{record.vpp:.9g},{record.offset_v:.9g}"
        )
        return {
            f":OUTP{n}:LOAD": Near(levels.INFINITE_OHM),
            f":SOUR{n}:FUNC:ARB:MODE": "SRAT",
            f":SOUR{n}:FUNC:ARB:SRAT": levels.rate(waveform.rate_hz),
            f":SOUR{n}:VOLT": levels.amplitude(record.vpp),
            f":SOUR{n}:VOLT:OFFS": levels.offset(record.offset_v),
        }

    def _set_burst(self, n: int, trigger: Trigger, first: bool) -> dict[str, Wanted]:
        cabled = self.settings["start"] == "cable"
        follows = trigger == "follow" or (cabled and not first)
        values = {"MODE": "TRIG", "NCYC": "1", "TRIG:SOUR": "EXT" if follows else "MAN"}
        if self.settings["set_idle"]:
            values["IDLE"] = "FPT"
        if follows:
            values["TRIG:SLOP"] = "POS"
        elif first and (cabled or trigger == "lead"):
            values["TRIG:TRIGO"] = "POS"
        burst = f":SOUR{n}:BURS"
        for key, value in values.items():
            self._set(f"{burst}:{key} {value}")
        self._set(f"{burst} ON")
        wanted = {f"{burst}:{key}": value for key, value in values.items()}
        return {**wanted, f"{burst}:NCYC": Near(1), burst: True}

    def _enable(self) -> None:
        for n in self._loaded:
            self._set(f":OUTP{n} ON")
        self.clock.sleep(_RELAY_S)
        self.verify()

    def _fire(self) -> None:
        if self.settings["start"] == "common":
            self.link.write("*TRG")
        elif self.settings["start"] == "cable":
            self.link.write(f":SOUR{min(self._loaded)}:BURS:TRIG")
        else:
            self._fire_each(":SOUR{}:BURS:TRIG")

    def _is_on(self, channel: int) -> bool:
        self._wait_turn()
        header = f":OUTP{channel}"
        return levels.switch_state(self.link, header, self.link.query(f"{header}?"))

    def _off(self) -> None:
        for n in range(1, self.channels + 1):
            self._set(f":OUTP{n} OFF")
        self._confirm_off()

    def _raise_queued(self, during: str) -> None:
        self._wait_turn()
        self.link.raise_queued(during, ":SYST:ERR?")

    def _set(self, command: str, data: bytes = b"") -> None:
        self._wait_turn()
        try:
            self.link.write(command, data)
        finally:  # an interrupted write may have arrived all the same
            self._quiet_until_s = self.clock.now() + float(self.settings["settle_s"])

    def _wait_turn(self) -> None:
        if (left_s := self._quiet_until_s - self.clock.now()) > 0:
            self.clock.sleep(left_s)
