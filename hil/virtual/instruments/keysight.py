"""A Keysight 33500B or 33600A, on a raw socket."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hil.arrays import Floats
from hil.virtual.instruments.generator import SimGenerator, load_from, values_from
from hil.virtual.instruments.output import RAIL_V, Output, divider
from hil.virtual.instruments.scpi import (
    SERIAL,
    Call,
    ScpiError,
    conflict,
    illegal,
    out_of_range,
)

# Maker, firmware, fewest points, memory in points, fastest rate.
MODELS = {
    "33522B": ("Agilent Technologies", "2.09-1.19-2.00-52-00", 8, 1 << 20, 250e6),
    "33622A": ("Keysight Technologies", "A.02.03-3.15-03-64-02", 32, 1 << 22, 1e9),
}

# With the interpolation that follows, 3 dB down near 27 % and 13 % of the sample rate.
_FILTERS = {"NORM": (-0.75, 3, 11.5, 3, -0.75), "STEP": (1, 4, 6, 4, 1), "OFF": (0, 0, 16, 0, 0)}
_DEFAULT = "EXP_RISE"
_BLOCK_POINTS = 128
_SOURCE = "[SOURce#:]"


def _show(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return f"{min(value, 9.9e37):+.15E}" if isinstance(value, int | float) else str(value)


@dataclass
class Channel(Output):
    selected: str = _DEFAULT
    filter: str = "STEP"
    advance: str = "SRAT"
    unit: str = "VPP"
    limited: bool = False
    limits_v: dict[str, float] = field(default_factory=lambda: {"LOW": -RAIL_V, "HIGH": RAIL_V})


class SimKeysight(SimGenerator):
    def __init__(self, model: str, now: Callable[[], float], rng: np.random.Generator) -> None:
        maker, firmware, self._fewest, self._memory, self._fastest_hz = MODELS[model]
        super().__init__(f"{maker},{model},{SERIAL},{firmware}", now, rng, timebase_ppm=1)
        self._stores: list[dict[str, Floats]] = [{}, {}]
        self.reset()
        self._add_records()
        self._add_levels()
        self._add_triggers()

    def reset(self) -> None:
        self.state = [Channel(vpp=0.2, load_ohm=50) for _ in range(self.channels)]
        self.outputs = list(self.state)
        self._byte_order, self._trigger_out, self._trigger_out_from = "NORM", False, "CH1"
        self._completion_asked = False
        for n in (1, 2):
            self._stores[n - 1][_DEFAULT] = np.expm1(np.linspace(0, 1, 250)) / math.expm1(1)
            self._select(n, _DEFAULT)

    def busy(self) -> bool:
        return any(channel.playing(self.now()) for channel in self.state)

    def external_edge(self, now_s: float) -> None:
        if not self._trigger_out:  # the one socket is an input or an output
            super().external_edge(now_s)

    def _setting(self, pattern: str, name: str, parse: Callable[[Call], object]) -> None:
        def put(call: Call) -> None:
            channel = self.state[call.n - 1]
            setattr(channel, name, parse(call))
            if name in ("burst", "source"):
                channel.started_s = None
            if name == "filter":
                self._select(call.n, channel.selected)

        self.on(pattern, put, lambda call: _show(getattr(self.state[call.n - 1], name)))

    def _shared(self, pattern: str, name: str, parse: Callable[[Call], object]) -> None:
        self.on(
            pattern, lambda c: setattr(self, name, parse(c)), lambda _: _show(getattr(self, name))
        )

    def _add_records(self) -> None:
        arb, data = f"{_SOURCE}FUNCtion:ARBitrary", f"{_SOURCE}DATA"
        shapes = "SINusoid SQUare DC ARBitrary"
        self._setting(f"{_SOURCE}FUNCtion", "function", lambda c: c.word(shapes))
        self._setting(f"{_SOURCE}FREQuency", "frequency_hz", lambda c: _within(c, 1e-6, 30e6))
        self._setting(f"{arb}:SRATe", "rate_hz", self._rate)
        self._setting(f"{arb}:FILTer", "filter", lambda c: c.word("NORMal STEP OFF"))
        self._setting(f"{arb}:ADVance", "advance", lambda c: c.word("SRATe TRIGger"))
        self._shared("FORMat:BORDer", "_byte_order", lambda c: c.word("NORMal SWAPped"))
        self.on(
            arb,
            lambda c: self._select(c.n, c.text().upper()),
            lambda c: f'"{self.state[c.n - 1].selected}"',
        )
        self.on(f"{arb}:POINts", get=lambda c: f"{len(self.state[c.n - 1].record):+d}")
        self.on(f"{arb}:SYNChronize", lambda _: None)
        self.on(f"{data}:ARBitrary", lambda c: self._upload(c, "f4", 1))
        self.on(f"{data}:ARBitrary:DAC", lambda c: self._upload(c, "i2", 32767))
        self.on(f"{data}:VOLatile:CLEar", self._clear)
        self.on(f"{data}:VOLatile:FREE", get=lambda c: f"{self._free(c.n):+d}")
        self.on(
            f"{data}:VOLatile:CATalog",
            get=lambda c: ",".join(f'"{name}"' for name in self._stores[c.n - 1]),
        )

    def _add_levels(self) -> None:
        volts = f"{_SOURCE}VOLTage"
        self._setting("OUTPut#[:STATe]", "on", Call.flag)
        self._setting("OUTPut#:LOAD", "load_ohm", self._load)
        self._setting(f"{volts}:UNIT", "unit", lambda c: c.word("VPP"))
        self._setting(f"{volts}:LIMit:STATe", "limited", self._limit_state)
        self._level(volts, self._set_vpp, lambda ch: ch.vpp)
        self._level(f"{volts}:OFFSet", self._set_offset, lambda ch: ch.offset_v)
        self._level(f"{volts}:HIGH", lambda ch, v: self._span(ch, min(_low(ch), v), v), _high)
        self._level(f"{volts}:LOW", lambda ch, v: self._span(ch, v, max(_high(ch), v)), _low)
        self._limit("LOW")
        self._limit("HIGH")

    def _add_triggers(self) -> None:
        burst = f"{_SOURCE}BURSt"
        sources = "IMMediate EXTernal TIMer BUS"
        self._setting(f"{burst}:STATe", "burst", Call.flag)
        self._setting(f"{burst}:MODE", "burst_mode", lambda c: c.word("TRIGgered GATed"))
        self._setting(f"{burst}:NCYCles", "cycles", lambda c: _within(c, 1, 1e8))
        self._setting(f"{burst}:PHASe", "phase_deg", lambda c: _within(c, -360, 360))
        self._setting("TRIGger#:SOURce", "source", lambda c: c.word(sources))
        self._setting("TRIGger#:SLOPe", "slope", lambda c: c.word("POSitive NEGative"))
        self._shared("OUTPut:TRIGger[:STATe]", "_trigger_out", Call.flag)
        self._shared("OUTPut:TRIGger:SOURce", "_trigger_out_from", lambda c: c.word("CH1 CH2"))
        self.on("TRIGger#", lambda c: self._fire([c.n]))
        self.on("*TRG", self._bus_trigger)
        self.on("ABORt", self._abort)
        self.on("*OPC", lambda _: setattr(self, "_completion_asked", True))
        self.on("*ESR", get=self._event_status)

    def _rate(self, call: Call) -> float:
        unfiltered = self.state[call.n - 1].filter == "OFF"
        return _within(call, 1e-6, self._fastest_hz / (4 if unfiltered else 1))

    def _free(self, n: int) -> int:
        blocks = sum(-(-len(record) // _BLOCK_POINTS) for record in self._stores[n - 1].values())
        return self._memory - blocks * _BLOCK_POINTS

    def _clear(self, call: Call) -> None:
        self._stores[call.n - 1] = {_DEFAULT: self._stores[call.n - 1][_DEFAULT]}
        self._select(call.n, _DEFAULT)

    def _upload(self, call: Call, kind: str, full_scale: int) -> None:
        self.hang_if_faulty()
        name, store = call.text().upper(), self._stores[call.n - 1]
        values = values_from(call, 1, (">" if self._byte_order == "NORM" else "<") + kind)
        if not re.fullmatch(r"[A-Z]\w{0,11}", name):
            raise illegal()
        if name in store:
            raise ScpiError(786, "Specified arb waveform already exists")
        too_long = len(values) > self._free(call.n) or (call.block is None and len(values) > 65536)
        if too_long or "generator-rejects" in self.faults:
            raise ScpiError(-223, "Too much data")
        if len(values) < self._fewest or np.abs(values).max() > full_scale:
            raise out_of_range()
        store[name] = values / full_scale

    def _select(self, n: int, name: str) -> None:
        if (record := self._stores[n - 1].get(name)) is None:
            raise illegal()
        channel = self.state[n - 1]
        taps = np.array(_FILTERS[channel.filter]) / 16
        channel.record = np.convolve(np.pad(record, 2, mode="edge"), taps, "valid")
        channel.selected, channel.smooth = name, channel.filter != "OFF"
        channel.idle = float(record[0])

    def _load(self, call: Call) -> float:
        if self.state[call.n - 1].limited:
            raise conflict()
        return load_from(call)

    def _level(
        self, pattern: str, put: Callable[[Channel, float], None], get: Callable[[Channel], float]
    ) -> None:
        """Levels are given and shown for the load that is set, so 50 ohms doubles the real ones."""

        def share(call: Call) -> float:
            return divider(self.state[call.n - 1].load_ohm)

        self.on(
            pattern,
            lambda c: put(self.state[c.n - 1], c.number() / share(c)),
            lambda c: _show(get(self.state[c.n - 1]) * share(c)),
        )

    def _limit(self, side: str) -> None:
        self._level(
            f"{_SOURCE}VOLTage:LIMit:{side}",
            lambda channel, volts: channel.limits_v.update({side: volts}),
            lambda channel: channel.limits_v[side],
        )

    def _limit_state(self, call: Call) -> bool:
        if call.flag() and _past_limits(self.state[call.n - 1]):
            raise conflict()
        return call.flag()

    def _set_vpp(self, channel: Channel, vpp: float) -> None:
        channel.vpp = channel.fit_vpp(vpp)
        self._after_level(channel, clamped=channel.vpp != vpp)

    def _set_offset(self, channel: Channel, offset_v: float) -> None:
        channel.offset_v = channel.fit_offset(offset_v)
        self._after_level(channel, clamped=channel.offset_v != offset_v)

    def _span(self, channel: Channel, low_v: float, high_v: float) -> None:
        _place(channel, low_v, high_v)
        self._after_level(channel, clamped=max(-low_v, high_v) > RAIL_V)

    def _after_level(self, channel: Channel, clamped: bool) -> None:
        if clamped:
            self.queue(out_of_range())
        if channel.limited and _past_limits(channel):
            low_v, high_v = channel.limits_v["LOW"], channel.limits_v["HIGH"]
            _place(channel, *np.clip([_low(channel), _high(channel)], low_v, high_v))
            self.queue(conflict())

    def _bus_trigger(self, _: Call) -> None:
        if not (waiting := [n for n, ch in enumerate(self.state, 1) if ch.source == "BUS"]):
            raise ScpiError(-211, "Trigger ignored")
        self._fire(waiting)

    def _fire(self, channels: list[int]) -> None:
        now_s = self.now()
        for n in channels:
            started = self.state[n - 1].start(now_s)
            if started and self._trigger_out and self._trigger_out_from == f"CH{n}":
                self.pulse_trigger_output(now_s)

    def _abort(self, _: Call) -> None:
        for channel in self.state:
            channel.started_s = None

    def _event_status(self, _: Call) -> str:
        complete = self._completion_asked and not self.busy()
        self._completion_asked &= not complete
        return f"{complete:+d}"


def _within(call: Call, low: float, high: float) -> float:
    if not low <= call.number() <= high:
        raise out_of_range()
    return call.number()


def _low(channel: Channel) -> float:
    return channel.offset_v - channel.vpp / 2


def _high(channel: Channel) -> float:
    return channel.offset_v + channel.vpp / 2


def _past_limits(channel: Channel) -> bool:
    return _low(channel) < channel.limits_v["LOW"] or _high(channel) > channel.limits_v["HIGH"]


def _place(channel: Channel, low_v: float, high_v: float) -> None:
    channel.offset_v = 0
    channel.vpp = channel.fit_vpp(high_v - low_v)
    channel.offset_v = channel.fit_offset((low_v + high_v) / 2)
