"""One channel of a simulated source: its settings, and the voltage that follows from them."""

import math
from dataclasses import dataclass, field

import numpy as np

from hil.arrays import Floats

SOURCE_OHM = 50.0
RAIL_V = 10.0
MIN_VPP = 0.002

# A held point takes this long to reach the next. Sharper steps would beat against the grid on
# which the virtual bench samples them, and show as a clock error that no real bench has.
_EDGE_S = 250e-6


def divider(load_ohm: float) -> float:
    """The share of the open-circuit voltage that a load gets from a 50 ohm source."""
    return 1.0 if math.isinf(load_ohm) else load_ohm / (load_ohm + SOURCE_OHM)


@dataclass
class Output:
    """Levels are the real open-circuit ones, whatever load the instrument has been told of."""

    vpp: float
    load_ohm: float = math.inf
    offset_v: float = 0.0
    on: bool = False
    relay_closes_s: float = -math.inf
    inverted: bool = False
    function: str = "SIN"
    frequency_hz: float = 1000.0
    record: Floats = field(default_factory=lambda: np.zeros(8))  # from -1 to +1
    rate_hz: float = 40e3
    smooth: bool = False
    burst: bool = False
    burst_mode: str = "TRIG"
    cycles: float = 1
    phase_deg: float = 0.0
    idle: float | None = None  # None: where the burst starts
    source: str = "IMM"
    slope: str = "POS"
    started_s: float | None = None

    @property
    def period_s(self) -> float:
        return len(self.record) / self.rate_hz if self.function == "ARB" else 1 / self.frequency_hz

    @property
    def waits_for_trigger(self) -> bool:
        return self.burst and self.source not in ("IMM", "INT", "TIM")

    def playing(self, now_s: float) -> bool:
        if not self.waits_for_trigger or self.started_s is None:
            return False
        return now_s < self.started_s + self.cycles * self.period_s

    def start(self, now_s: float) -> bool:
        """A trigger. It is lost unless a burst is armed and not yet playing."""
        taken = self.waits_for_trigger and self.burst_mode == "TRIG" and not self.playing(now_s)
        if taken:
            self.started_s = now_s
        return taken

    def fit_vpp(self, vpp: float) -> float:
        return max(MIN_VPP, min(vpp, 2 * (RAIL_V - abs(self.offset_v))))

    def fit_offset(self, offset_v: float) -> float:
        room_v = RAIL_V - self.vpp / 2
        return max(-room_v, min(offset_v, room_v))

    def open_circuit_v(self, time_s: Floats, speed: float) -> Floats:
        """`speed` is the instrument's clock against the true one."""
        first = self.phase_deg / 360
        if not self.waits_for_trigger:
            shape = self._shape(time_s * speed / self.period_s)
        else:
            rest = self._shape(np.array([first]))[0] if self.idle is None else self.idle
            shape = np.full(time_s.shape, rest)
            if self.started_s is not None:
                turns = (time_s - self.started_s) * (speed / self.period_s)
                during = (turns >= 0) & (turns < self.cycles)
                shape[during] = self._shape(turns[during] + first)
        return self.offset_v + self.vpp / 2 * shape

    def _shape(self, turns: Floats) -> Floats:
        turns = turns - np.floor(turns)
        match self.function:
            case "ARB":
                return self._between_points(turns * len(self.record))
            case "SIN":
                return np.sin(2 * np.pi * turns)
            case "SQU":
                return np.where(turns < 0.5, 1.0, -1.0)
            case _:
                return np.zeros(turns.shape)

    def _between_points(self, position: Floats) -> Floats:
        index = position.astype(np.int64)
        part = position - index
        here, after = (self.record.take(index + k, mode="wrap") for k in (0, 1))
        if not self.smooth:
            edge = min(1.0, _EDGE_S * self.rate_hz)
            return here + (after - here) * np.maximum((part - 1) / edge + 1, 0)
        before, beyond = (self.record.take(index + k, mode="wrap") for k in (-1, 2))
        # Catmull-Rom: unlike a straight line, it does not droop within the ECG band.
        cubic = 3 * (here - after) + beyond - before
        square = 2 * before - 5 * here + 4 * after - beyond
        return here + part / 2 * (after - before + part * (square + part * cubic))
