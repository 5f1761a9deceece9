"""A Rigol DG1000Z, on VXI-11. What it reports and what it puts out are kept apart."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.virtual.instruments.generator import SimGenerator, block_values, load_from
from hil.virtual.instruments.output import Output, divider
from hil.virtual.instruments.scpi import (
    SERIAL,
    Call,
    Hang,
    Work,
    conflict,
    find_outside_blocks,
    illegal,
    out_of_range,
)

MEMORY_POINTS = {"DG1022Z": 2_000_000, "DG1062Z": 8_000_000}

_SETTLE_S = 0.05
_RELAY_S = 0.1
_FULL_SCALE = 16383
_DEAF_AFTER_UPLOAD = 0.3  # how often the first command after END is ignored
_IDLE = {"FPT": None, "TOP": 1.0, "CENTER": 0.0, "BOTTOM": -1.0}
_SOURCE = "[SOURce#:]"


def _show(value: object) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return f"{min(value, 9.9e37):.6E}" if isinstance(value, int | float) else str(value)


@dataclass
class Channel(Output):
    arb_mode: str = "FREQ"
    idle_name: str = "FPT"
    trigger_out: str = "OFF"
    unit: str = "VPP"

    @property
    def period_s(self) -> float:
        return super().period_s if self.arb_mode == "SRATE" else 1 / self.frequency_hz


class SimRigol(SimGenerator):
    transport = "vxi11"
    error_format = '{},"{}"'

    def __init__(self, model: str, now: Callable[[], float], rng: np.random.Generator) -> None:
        super().__init__(f"Rigol Technologies,{model},{SERIAL},03.01.12  ", now, rng, 1)
        self._memory, self._rng = MEMORY_POINTS[model], np.random.default_rng(rng.integers(2**32))
        self._frozen = self._deaf = False
        self._settled_s = -math.inf
        self.reset()
        self._add_waveforms()
        self._add_burst()

    def reset(self) -> None:
        self.shown, self.real = (
            [Channel(vpp=5, rate_hz=20e6, source="INT") for _ in range(2)] for _ in range(2)
        )
        self.outputs = list(self.real)
        self._packets: list[list[Floats]] = [[], []]
        self._unsettled: list[tuple[Channel, str, object]] = []
        self.errors.clear()

    def handle(self, message: bytes) -> Work:
        self._frozen |= find_outside_blocks(message, b";") >= 0
        if self._frozen:  # until its power is cycled
            raise Hang
        if self.now() < self._settled_s:
            for channel, name, before in self._unsettled:
                setattr(channel, name, before)
        self._unsettled.clear()
        deaf, self._deaf = self._deaf, False
        if deaf and b"?" not in message[:40]:
            return None
        return (yield from super().handle(message))

    def external_edge(self, now_s: float) -> None:
        for channel in self.real:
            if channel.on and channel.source == "EXT":
                channel.start(now_s)

    def _put(self, n: int, name: str, value: object) -> None:
        shown, real = self.shown[n - 1], self.real[n - 1]
        if getattr(shown, name) == value:
            return  # so sending a lost setting again does not repair it
        setattr(shown, name, value)
        if name == "function" and real.on and real.function == "ARB":
            return  # the uploaded record plays on
        self._unsettled.append((real, name, getattr(real, name)))
        self._settled_s = self.now() + _SETTLE_S - 1e-9
        setattr(real, name, value)
        if name == "on":
            real.relay_closes_s = self.now() + _RELAY_S
        if name in ("burst", "source"):
            real.started_s = None

    def _setting(self, pattern: str, name: str, parse: Callable[[Call], object]) -> None:
        self.on(
            pattern,
            lambda call: self._put(call.n, name, parse(call)),
            lambda call: _show(getattr(self.shown[call.n - 1], name)),
        )

    def _level(self, pattern: str, name: str, fit: Callable[[Channel, float], float]) -> None:
        def put(call: Call) -> None:
            shown = self.shown[call.n - 1]
            self._put(call.n, name, fit(shown, call.number() / divider(shown.load_ohm)))

        def get(call: Call) -> str:
            shown = self.shown[call.n - 1]
            hidden = name == "offset_v" and shown.function == "DC"
            return _show(0 if hidden else getattr(shown, name) * divider(shown.load_ohm))

        self.on(pattern, put, get)

    def _add_waveforms(self) -> None:
        arb, volts = f"{_SOURCE}FUNCtion:ARBitrary", f"{_SOURCE}VOLTage"
        self._setting("OUTPut#[:STATe]", "on", Call.flag)
        self._setting("OUTPut#:LOAD", "load_ohm", load_from)
        self._setting("OUTPut#:IMPedance", "load_ohm", load_from)
        self._setting(f"{_SOURCE}FREQuency", "frequency_hz", lambda c: _clamped(c.number()))
        self._setting(f"{arb}:MODE", "arb_mode", lambda c: c.word("FREQ SRATE"))
        self._setting(f"{arb}:SRATe", "rate_hz", lambda c: _clamped(c.number()))
        self._setting(f"{volts}:UNIT", "unit", lambda c: c.word("VPP"))
        self._level(volts, "vpp", Channel.fit_vpp)
        self._level(f"{volts}:OFFSet", "offset_v", Channel.fit_offset)
        self.on(f"{_SOURCE}APPLy", get=self._summary)
        self.on(f"{_SOURCE}APPLy:ARBitrary", lambda c: self._apply(c, "ARB"))
        self.on(f"{_SOURCE}APPLy:SINusoid", lambda c: self._apply(c, "SIN"))
        self.on(f"{_SOURCE}APPLy:SQUare", lambda c: self._apply(c, "SQU"))
        self.on(f"{_SOURCE}APPLy:DC", lambda c: self._apply(c, "DC"))
        self.on(f"{_SOURCE}[TRACe:]DATA:DAC16", self._packet)
        self.on("*OPT", get=lambda _: "UNINSTALL")

    def _add_burst(self) -> None:
        burst, trigger = f"{_SOURCE}BURSt", f"{_SOURCE}BURSt:TRIGger"
        sources, edges = "INTernal EXTernal MANual", "POSitive NEGative"
        self._setting(f"{burst}[:STATe]", "burst", self._burst_state)
        self._setting(f"{burst}:MODE", "burst_mode", lambda c: c.word("TRIGgered GATed"))
        self._setting(f"{burst}:NCYCles", "cycles", lambda c: max(1, round(c.number())))
        self._setting(f"{trigger}:SOURce", "source", lambda c: c.word(sources))
        self._setting(f"{trigger}:SLOPe", "slope", lambda c: c.word(edges))
        self._setting(f"{trigger}:TRIGOut", "trigger_out", lambda c: c.word(f"{edges} OFF"))
        self.on(f"{burst}:IDLE", self._idle, lambda c: self.shown[c.n - 1].idle_name)
        self.on(f"{trigger}[:IMMediate]", lambda c: self._fire(self.real[c.n - 1 : c.n]))
        self.on("*TRG", lambda _: self._fire(self.real))
        self.on("*OPC", get=lambda _: None if any(c.waits_for_trigger for c in self.real) else "1")

    def _burst_state(self, call: Call) -> bool:
        if call.flag() and "generator-rejects" in self.faults:
            raise conflict()
        return call.flag()

    def _idle(self, call: Call) -> None:
        name = call.word(" ".join(_IDLE))
        self._put(call.n, "idle_name", name)
        self._put(call.n, "idle", _IDLE[name])

    def _apply(self, call: Call, function: str) -> None:
        arb, share = function == "ARB", divider(self.shown[call.n - 1].load_ohm)
        given = [call.number(k) for k in range(min(3, len(call.args)))]
        speed, vpp, offset_v = given + [20e6 if arb else 1e3, 5, 0][len(given) :]
        levels = Output(vpp=0)
        levels.vpp = levels.fit_vpp(vpp / share)
        self._put(call.n, "function", function)
        self._put(call.n, "rate_hz" if arb else "frequency_hz", _clamped(speed))
        self._put(call.n, "vpp", levels.vpp)
        self._put(call.n, "offset_v", levels.fit_offset(offset_v / share))

    def _summary(self, call: Call) -> str:
        shown = self.shown[call.n - 1]
        share = divider(shown.load_ohm)
        numbers = (shown.frequency_hz, shown.vpp * share, shown.offset_v * share, 0)
        name = "USER" if shown.function == "ARB" else shown.function
        return f'"{name},{",".join(map(_show, numbers))}"'

    def _packet(self, call: Call) -> None:
        self.hang_if_faulty()
        call.word("VOLATILE")
        last, codes = call.word("CON END", 1) == "END", block_values(call, "<u2")
        # A refused packet spoils those before it.
        packets, self._packets[call.n - 1] = [*self._packets[call.n - 1], codes], []
        if not 8 <= len(codes) <= 16384 or sum(map(len, packets)) > self._memory:
            raise out_of_range()
        if codes.max() > _FULL_SCALE:
            raise illegal()
        if not last:
            self._packets[call.n - 1] = packets
            return
        self.real[call.n - 1].record = np.concatenate(packets) * 2 / _FULL_SCALE - 1
        self._put(call.n, "function", "ARB")
        self._deaf = self._rng.random() < _DEAF_AFTER_UPLOAD

    def _fire(self, channels: list[Channel]) -> None:
        now_s = self.now()
        for channel in channels:
            started = channel.on and channel.source == "MAN" and channel.start(now_s)
            if started and channel.trigger_out != "OFF":
                self.pulse_trigger_output(now_s)


def _clamped(hz: float) -> float:
    return min(max(hz, 1e-6), 60e6)
