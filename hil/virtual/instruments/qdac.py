"""A QDAC-II, on a raw socket: 24 outputs that are always on, and play lists of volts."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hil.arrays import Floats
from hil.virtual.instruments.generator import SimGenerator, block_values, values_from
from hil.virtual.instruments.output import Output
from hil.virtual.instruments.scpi import SERIAL, Call, ScpiError, illegal, out_of_range

_RANGES_V = {"LOW": 2.0, "HIGH": 10.0}
_LONGEST_LIST = 65_536
# The faults spare lists this short, which only set a level.
_LEVEL_POINTS = 8
_SOURCES = " ".join(["IMMediate BUS HOLD", *(f"INT{k}" for k in range(1, 15))])


@dataclass
class Channel:
    """What the next trigger will play."""

    values: Floats = field(default_factory=lambda: np.zeros(0))
    dwell_s: float = 0.001
    count: int = 1
    mode: str = "FIX"
    range: str = "HIGH"
    source: str = "IMM"
    delay_s: float = 0.0
    direction: str = "UP"
    stepping: str = "AUTO"
    armed: bool = False
    rearms: bool = False


def _steady(volts: float) -> Output:
    return Output(vpp=2, on=True, function="DC", offset_v=volts)


class SimQdac(SimGenerator):
    channels = 24
    error_format = '{}, "{}"'

    def __init__(self, model: str, now: Callable[[], float], rng: np.random.Generator) -> None:
        super().__init__(f"QDevil, {model}, {SERIAL}, 13-1.57", now, rng, timebase_ppm=2)
        self.reset()
        self.traces: dict[str, Floats] = {}
        self._add_lists()
        self._add_triggers()
        self.on("SOURce#[:DC]:VOLTage", self._set_level, lambda c: f"{self._level_v(c.n):.7g}")
        self._setting("RANGe", "range", lambda c: c.word("LOW HIGH"))
        for name, limit_v in _RANGES_V.items():
            self._constant(f"SOURce#:RANGe:{name}:MINimum", -limit_v)
            self._constant(f"SOURce#:RANGe:{name}:MAXimum", limit_v)
        self.on("TRACe:DEFine", self._define_trace)
        self.on("TRACe:DATA", self._fill_trace)
        self.on("TRACe:REMove:ALL", lambda _: self.traces.clear())
        self.on("TRACe:CATalog", get=lambda _: ",".join(f'"{name}"' for name in self.traces))
        self.on("SYSTem:ERRor:ALL", get=self._all_errors)
        self.on("SYSTem:ERRor:COUNt", get=lambda _: str(len(self.errors)))

    def reset(self) -> None:
        self.state = [Channel() for _ in range(self.channels)]
        self.outputs = [_steady(0) for _ in range(self.channels)]

    def output_on(self, channel: int) -> bool:
        """There is no switch: an output counts as off while it sits at 0 V, unarmed."""
        playing = self.outputs[channel - 1].playing(self.now())
        return playing or self.state[channel - 1].armed or self._level_v(channel) != 0

    def _constant(self, pattern: str, value: float) -> None:
        self.on(pattern, get=lambda _: f"{value:g}")

    def _setting(self, pattern: str, name: str, parse: Callable[[Call], object]) -> None:
        self.on(
            f"SOURce#[:DC]:{pattern}",
            lambda call: setattr(self.state[call.n - 1], name, parse(call)),
            lambda call: str(getattr(self.state[call.n - 1], name)),
        )

    def _add_lists(self) -> None:
        self._setting("VOLTage:MODE", "mode", lambda c: c.word("FIXed LIST"))
        self._setting("LIST:DWELl", "dwell_s", lambda c: max(1e-6, round(c.number(), 6)))
        self._setting("LIST:COUNt", "count", lambda c: max(1, round(c.number())))
        self._setting("LIST:DIRection", "direction", lambda c: c.word("UP"))
        self._setting("LIST:TMODe", "stepping", lambda c: c.word("AUTO"))
        self._setting("DELay", "delay_s", Call.number)
        self.on(
            "SOURce#[:DC]:LIST:VOLTage",
            self._set_list,
            lambda c: ",".join(f"{volts:.7g}" for volts in self.state[c.n - 1].values),
        )
        self.on("SOURce#[:DC]:LIST:POINts", get=lambda c: str(len(self.state[c.n - 1].values)))

    def _add_triggers(self) -> None:
        self._setting("TRIGger:SOURce", "source", lambda c: c.word(_SOURCES))
        self.on("SOURce#:DC:INITiate", self._arm)
        self.on("SOURce#:DC:INITiate:CONTinuous", self._arm_always)
        self.on("SOURce#:DC:ABORt", lambda c: self._abort(c.n))
        self.on("SOURce#:ALL:ABORt", lambda c: self._abort(c.n))
        self.on("ABORt", lambda _: self._abort(*range(1, self.channels + 1)))
        self.on("TINT", lambda c: self._fire(f"INT{c.number():g}"))
        self.on("*TRG", lambda _: self._fire("BUS"))

    def _level_v(self, n: int) -> float:
        return float(self.outputs[n - 1].open_circuit_v(np.array([self.now()]), 1)[0])

    def _in_range(self, n: int, volts: Floats) -> None:
        if not volts.size or np.abs(volts).max() > _RANGES_V[self.state[n - 1].range]:
            raise out_of_range()

    def _set_level(self, call: Call) -> None:
        self._in_range(call.n, np.array([call.number()]))
        self.outputs[call.n - 1] = _steady(call.number())

    def _set_list(self, call: Call) -> None:
        values = values_from(call, 0, "<f4")
        if len(values) > _LEVEL_POINTS:
            self.hang_if_faulty()
        if len(values) > (_LEVEL_POINTS if "generator-rejects" in self.faults else _LONGEST_LIST):
            raise ScpiError(-223, "Too much data")
        self._in_range(call.n, values)
        self.state[call.n - 1].values = values

    def _arm(self, call: Call) -> None:
        self.state[call.n - 1].armed = True
        self._fire("IMM")

    def _arm_always(self, call: Call) -> None:
        self.state[call.n - 1].rearms = call.flag()
        if call.flag():
            self._arm(call)

    def _abort(self, *channels: int) -> None:
        """An output stays wherever its list had got to."""
        for n in channels:
            self.outputs[n - 1] = _steady(self._level_v(n))
            self.state[n - 1].armed = self.state[n - 1].rearms = False

    def _fire(self, source: str) -> None:
        now_s = self.now()
        for index, channel in enumerate(self.state):
            if not (channel.armed and channel.source == source):
                continue
            channel.armed = channel.rearms
            if channel.mode == "LIST" and channel.values.size:
                self.outputs[index] = Output(
                    vpp=2,
                    on=True,
                    function="ARB",
                    record=channel.values,
                    rate_hz=1 / channel.dwell_s,
                    burst=True,
                    cycles=channel.count,
                    idle=float(channel.values[-1]),
                    source=source if source != "IMM" else "BUS",
                    started_s=now_s + channel.delay_s,
                )

    def _define_trace(self, call: Call) -> None:
        if not 1 <= call.number(1) <= 1 << 23:
            raise out_of_range()
        self.traces[call.text()] = np.zeros(int(call.number(1)))

    def _fill_trace(self, call: Call) -> None:
        values = block_values(call, "<f4")
        if call.text() not in self.traces or len(self.traces[call.text()]) != len(values):
            raise illegal()
        self.traces[call.text()] = values

    def _all_errors(self, _: Call) -> str:
        return ",".join([self.next_error() for _ in range(max(1, len(self.errors)))])
