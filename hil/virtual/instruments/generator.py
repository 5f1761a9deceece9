"""What the simulated sources share: outputs, imperfections, trigger cables and faults."""

import math
from collections.abc import Callable

import numpy as np

from hil.arrays import Floats
from hil.virtual.instruments.output import Output, divider
from hil.virtual.instruments.scpi import Call, Hang, Instrument, ScpiError, out_of_range

_GAIN_ERROR = 0.002
_ZERO_ERROR_V = 0.0005


class SimGenerator(Instrument):
    channels = 2
    outputs: list[Output]

    def __init__(
        self, identity: str, now: Callable[[], float], rng: np.random.Generator, timebase_ppm: float
    ) -> None:
        super().__init__(identity, now)
        self.clock_error_ppm = rng.uniform(-timebase_ppm, timebase_ppm)
        self._gains = 1 + rng.uniform(-_GAIN_ERROR, _GAIN_ERROR, self.channels)
        self._zeros_v = rng.uniform(-_ZERO_ERROR_V, _ZERO_ERROR_V, self.channels)
        self._followers: list[SimGenerator] = []

    def output_on(self, channel: int) -> bool:
        return self.outputs[channel - 1].on

    def volts(self, channel: int, time_s: Floats, load_ohm: float = math.inf) -> Floats:
        """The voltage across `load_ohm` at those bench times, given the present settings."""
        output = self.outputs[channel - 1]
        if not output.on:
            return np.zeros(time_s.shape)
        ideal = output.open_circuit_v(time_s, 1 + self.clock_error_ppm * 1e-6)
        gain = float(self._gains[channel - 1]) * (-1 if output.inverted else 1)
        real = (ideal * gain + float(self._zeros_v[channel - 1])) * divider(load_ohm)
        return np.where(time_s >= output.relay_closes_s, real, 0.0)

    def connect_trigger(self, follower: "SimGenerator") -> None:
        """Lays a cable from this trigger output to every trigger input of `follower`."""
        self._followers.append(follower)

    def external_edge(self, now_s: float) -> None:
        for output in self.outputs:
            if output.source == "EXT":
                output.start(now_s)

    def pulse_trigger_output(self, now_s: float) -> None:
        for follower in self._followers:
            follower.external_edge(now_s)

    def hang_if_faulty(self) -> None:
        if "generator-hangs" in self.faults:
            raise Hang


def block_values(call: Call, dtype: str) -> Floats:
    """The numbers in a command's binary block."""
    if call.block is None or len(call.block) % np.dtype(dtype).itemsize:
        raise ScpiError(-161, "Invalid block data")
    values = np.frombuffer(call.block, dtype)
    if not np.isfinite(values).all():
        raise out_of_range()
    return values.astype(np.float64)


def values_from(call: Call, first: int, dtype: str) -> Floats:
    """A command's data: its block, or else its arguments from `first` on."""
    if call.block is not None:
        return block_values(call, dtype)
    return np.array([call.number(k) for k in range(first, len(call.args))])


def load_from(call: Call) -> float:
    if call.text().upper() in ("INF", "INFINITY") or call.number() >= 9e37:
        return math.inf
    if not 1 <= call.number() <= 10_000:
        raise out_of_range()
    return call.number()
