"""A Siglent SDG1000X or SDG2000X, on VXI-11.

The real ones report no errors at all. Unknown commands go to `errors` for tests to see, while
SYST:ERR? says that all is well.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.virtual.instruments.generator import SimGenerator
from hil.virtual.instruments.output import Output, divider
from hil.virtual.instruments.scpi import SERIAL, Call, ScpiError, Work, illegal

# Firmware, timebase in ppm, DAC bits, the longest table that DDS mode plays whole.
MODELS = {
    "SDG1032X": ("1.01.01.33R1", 25, 14, 1 << 14),
    "SDG2042X": ("2.01.01.23R7", 1, 16, 1 << 15),
}

_RELAY_S = 0.26
_SHAPES = {"SINE": "SIN", "SQUARE": "SQU", "DC": "DC", "ARB": "ARB"}
_DATA_MARK = b"WAVEDATA,"

Pairs = dict[str, Call]


@dataclass
class Channel(Output):
    selected: str = ""
    true_arb: bool = False
    trigger_out: str = "OFF"

    @property
    def waits_for_trigger(self) -> bool:
        return not self.true_arb and super().waits_for_trigger


def _pairs(args: list[str]) -> Pairs:
    """Arguments like `AMP,2V,OFST,0` by name, without their units."""
    if len(args) % 2:
        raise illegal()
    values = (re.sub(r"(?i)(?<=\d)(V|HZ|S|SA/S)$", "", value) for value in args[1::2])
    return {key.upper(): Call(1, [value]) for key, value in zip(args[::2], values, strict=True)}


class SimSiglent(SimGenerator):
    transport = "vxi11"

    def __init__(self, model: str, now: Callable[[], float], rng: np.random.Generator) -> None:
        firmware, timebase_ppm, self._bits, self._table_points = MODELS[model]
        super().__init__(
            f"Siglent Technologies,{model},{SERIAL},{firmware}", now, rng, timebase_ppm
        )
        self._store: dict[str, tuple[Floats, Pairs]] = {}
        self.reset()
        self.on("SYSTem:ERRor", get=lambda _: "+0, No error")
        self.on("C#:OUTPut", self._set_output, self._show_output)
        self.on("C#:BSWV", lambda c: self._set_wave(c.n, _pairs(c.args)), self._show_wave)
        self.on("C#:BTWV", self._set_burst, self._show_burst)
        self.on("C#:ARWV", self._select, self._show_selected)
        self.on("STL", get=lambda _: ",".join(["STL WVNM", *self._store]))
        if model.startswith("SDG2"):
            self.on("C#:SRATE", self._set_rate, self._show_rate)
            self.on("COUP", self._set_coupling)

    def reset(self) -> None:
        self.state = [Channel(vpp=4, source="INT") for _ in range(self.channels)]
        self.outputs = list(self.state)
        self._coupled = False

    def handle(self, message: bytes) -> Work:
        # Samples follow with no header, so only the end of the message says where they stop.
        if not re.match(rb"C[12]:WVDT ", message):
            return (yield from super().handle(message))
        self.hang_if_faulty()
        fields, _, data = message[len("C1:WVDT ") :].partition(_DATA_MARK)
        try:
            self._upload(fields.decode("latin-1").rstrip(",").split(","), data)
        except ScpiError as error:
            self.queue(error)
        return None

    def _upload(self, args: list[str], data: bytes) -> None:
        name = args[1] if len(args) > 1 and args[0] == "WVNM" else ""
        codes = np.frombuffer(data[: len(data) // 2 * 2], "<i2")  # an odd byte is the terminator
        if not (re.fullmatch(r"[\w-]{1,40}", name) and 2 <= len(codes) <= 8_000_000):
            raise illegal()
        stored = _pairs(args[2:])
        if set(stored) - {"FREQ", "AMPL", "OFST", "PHASE", "LENGTH"}:
            raise illegal()
        if "generator-rejects" not in self.faults:
            unused_bits = 16 - self._bits
            self._store[name] = ((codes >> unused_bits << unused_bits) / 32767, stored)

    def _select(self, call: Call) -> None:
        call.word("NAME")
        if (name := call.text(1)) not in self._store:
            return
        channel, (record, stored) = self.state[call.n - 1], self._store[name]
        if not channel.true_arb and len(record) > self._table_points:
            record = record[np.arange(self._table_points) * len(record) // self._table_points]
        channel.function, channel.selected, channel.record = "ARB", name, record
        channel.rate_hz = channel.frequency_hz * len(record)
        names = {"FREQ": "FRQ", "AMPL": "AMP", "OFST": "OFST", "PHASE": "PHSE"}
        self._set_wave(call.n, {names[k]: value for k, value in stored.items() if k in names})

    def _set_output(self, call: Call) -> None:
        channel, args = self.state[call.n - 1], call.args
        if len(args) % 2:
            if call.flag() and not channel.on:
                channel.relay_closes_s = self.now() + _RELAY_S
            channel.on, args = call.flag(), args[1:]
        for key, value in _pairs(args).items():
            if key == "LOAD":
                high_z = value.text().upper() == "HZ"
                channel.load_ohm = math.inf if high_z else min(max(value.number(), 50), 1e5)
            elif key == "PLRT":
                channel.inverted = value.word("NOR INVT") == "INVT"
            else:
                raise illegal()

    def _set_wave(self, n: int, pairs: Pairs) -> None:
        channel = self.state[n - 1]
        for key, value in pairs.items():
            match key:
                case "WVTP":
                    channel.function, channel.burst = _SHAPES[value.word(" ".join(_SHAPES))], False
                case "FRQ":
                    channel.frequency_hz = min(max(round(value.number(), 6), 1e-6), 40e6)
                    channel.rate_hz = channel.frequency_hz * len(channel.record)
                case "AMP":
                    channel.vpp = channel.fit_vpp(value.number() / divider(channel.load_ohm))
                case "OFST":
                    channel.offset_v = channel.fit_offset(
                        value.number() / divider(channel.load_ohm)
                    )
                case "PHSE":
                    channel.phase_deg = value.number() % 360
                case _:
                    raise illegal()

    def _set_burst(self, call: Call) -> None:
        channel = self.state[call.n - 1]
        if call.text().upper() == "MTRIG":
            self._fire(self.state if self._coupled else [channel])
            return
        for key, value in _pairs(call.args).items():
            match key:
                case "STATE":
                    allowed = not channel.true_arb and "generator-rejects" not in self.faults
                    channel.burst, channel.started_s = value.flag() and allowed, None
                case "GATE_NCYC" | "TRSR" | "TIME" | "STPS" | "TRMD" if not channel.burst:
                    pass
                case "GATE_NCYC":
                    channel.burst_mode = "TRIG" if value.word("NCYC GATE") == "NCYC" else "GAT"
                case "TRSR":
                    channel.source, channel.started_s = value.word("INT EXT MAN"), None
                case "TIME":
                    channel.cycles = max(1, round(value.number()))
                case "STPS":
                    channel.phase_deg = value.number() % 360
                case "TRMD":
                    channel.trigger_out = value.word("RISE FALL OFF")
                case _:
                    raise illegal()

    def _set_rate(self, call: Call) -> None:
        channel = self.state[call.n - 1]
        for key, value in _pairs(call.args).items():
            if key == "MODE":
                channel.true_arb = value.word("DDS TARB") == "TARB"
            elif key == "VALUE":
                channel.rate_hz = min(max(value.number(), 1e-6), 75e6)
                channel.frequency_hz = channel.rate_hz / len(channel.record)
            else:
                raise illegal()

    def _set_coupling(self, call: Call) -> None:
        call.word("TRDUCH")
        self._coupled = call.word("ON OFF", 1) == "ON"

    def _fire(self, channels: list[Channel]) -> None:
        now_s = self.now()
        for channel in channels:
            if channel.source == "MAN" and channel.start(now_s) and channel.trigger_out != "OFF":
                self.pulse_trigger_output(now_s)

    def _show_output(self, call: Call) -> str:
        channel = self.state[call.n - 1]
        load = "HZ" if math.isinf(channel.load_ohm) else f"{channel.load_ohm:g}"
        polarity = "INVT" if channel.inverted else "NOR"
        return f"C{call.n}:OUTP {'ON' if channel.on else 'OFF'},LOAD,{load},PLRT,{polarity}"

    def _show_wave(self, call: Call) -> str:
        return f"C{call.n}:BSWV {_carrier(self.state[call.n - 1])}"

    def _show_burst(self, call: Call) -> str:
        channel = self.state[call.n - 1]
        if not channel.burst:
            return f"C{call.n}:BTWV STATE,OFF"
        return (
            f"C{call.n}:BTWV STATE,ON,STPS,{channel.phase_deg:g},TRSR,{channel.source},"
            f"TRMD,{channel.trigger_out},TIME,{channel.cycles:g},"
            f"GATE_NCYC,{'NCYC' if channel.burst_mode == 'TRIG' else 'GATE'},"
            f"CARR,{_carrier(channel)}"
        )

    def _show_selected(self, call: Call) -> str:
        name = self.state[call.n - 1].selected
        return f"C{call.n}:ARWV " + (f"NAME,{name}.bin" if name else "INDEX,2,NAME,StairUp")

    def _show_rate(self, call: Call) -> str:
        channel = self.state[call.n - 1]
        mode = f"TARB,VALUE,{channel.rate_hz:.9g}Sa/s" if channel.true_arb else "DDS"
        return f"C{call.n}:SRATE MODE,{mode}"


def _carrier(channel: Channel) -> str:
    shape = next(name for name, function in _SHAPES.items() if function == channel.function)
    vpp, offset_v = (v * divider(channel.load_ohm) for v in (channel.vpp, channel.offset_v))
    return (
        f"WVTP,{shape},FRQ,{channel.frequency_hz:g}HZ,PERI,{1 / channel.frequency_hz:g}S,"
        f"AMP,{vpp:g}V,OFST,{offset_v:g}V,HLEV,{offset_v + vpp / 2:g}V,"
        f"LLEV,{offset_v - vpp / 2:g}V,PHSE,{channel.phase_deg:g}"
    )
