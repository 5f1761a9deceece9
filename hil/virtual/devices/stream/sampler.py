"""From a streaming board's input to its codes: amplifier, timer, ADC and moving average."""

from collections.abc import Callable

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from hil.virtual.circuits import GRID_HZ, NOTCH, Highpass, Linear, biquad, lowpass
from hil.virtual.devices.stream.design import Design
from hil.virtual.twin import Socket

_LAG_S = 0.002  # keeps a jittered sample inside what has been simulated
_KEPT_POINTS = 32


class Amplifier:
    def __init__(self, board: Design, volts_at: Callable[[Floats], Floats], now_s: float) -> None:
        self._board, self._volts_at = board, volts_at
        self._stages: list[Callable[[Floats], Floats]] = [Linear(self._fast_stages, 0.25)]
        if board.highpass_hz:
            self._stages.append(Highpass(board.highpass_hz, int(board.highpass_order)))
        self._next = int(now_s * GRID_HZ)
        self._time_s, self._volts = np.array([now_s - 1]), np.zeros(1)

    def run_to(self, now_s: float) -> None:
        time_s = np.arange(self._next, int(now_s * GRID_HZ)) / GRID_HZ
        if not len(time_s):
            return
        self._next += len(time_s)
        volts = self._volts_at(time_s)
        for stage in self._stages:
            volts = stage(volts)
        self._time_s = np.append(self._time_s[-_KEPT_POINTS:], time_s)
        self._volts = np.append(self._volts[-_KEPT_POINTS:], volts)

    def volts(self, time_s: Floats) -> Floats:
        """At the output, during the last run."""
        return np.interp(time_s, self._time_s, self._volts)

    def _fast_stages(self, s: Complexes) -> Complexes:
        board = self._board
        shape = np.full(len(s), board.gain, dtype=np.complex128)
        if board.lowpass_hz and board.lowpass_order == 2:
            shape *= biquad(s, board.lowpass_hz, 2**-0.5, (0.0, 0.0, 1.0))
        elif board.lowpass_hz:
            shape *= lowpass(s, board.lowpass_hz)
        return shape * biquad(s, board.notch_hz, 2, NOTCH) if board.notch_hz else shape


class Sampler:
    def __init__(self, board: Design, socket: Socket, volts_at: Callable[[Floats], Floats]) -> None:
        self._board, self._faults = board, socket.faults
        self._rng = socket.rng.spawn(1)[0]
        self._amplifier = Amplifier(board, volts_at, socket.now_s)
        self.period_s = 1 / (board.rate_hz * (1 + board.clock_error_ppm * 1e-6))
        self._first_s = socket.now_s + self._rng.uniform(1, 2) * self.period_s
        self._ticks = 0
        self._recent = np.full(int(board.average_samples) - 1, round(board.rest_code))

    def until(self, now_s: float) -> tuple[Floats, Ints, Ints]:
        """The time, the timer's count and the ECG code of each new sample."""
        self._amplifier.run_to(now_s)
        due = int(np.floor((now_s - _LAG_S - self._first_s) / self.period_s)) + 1
        count = np.arange(self._ticks, due)
        self._ticks += len(count)
        time_s = self._first_s + count * self.period_s
        held_s = time_s + self._rng.normal(0, self._board.jitter_us * 1e-6, len(count))
        noise_v = self._board.noise_uv * 1e-6 * abs(self._board.gain)
        return time_s, count, self._averaged(self.convert(self._amplifier.volts(held_s), noise_v))

    def convert(self, volts: Floats, noise_v: float) -> Ints:
        """`volts` are from the resting level."""
        board, levels = self._board, 2 ** int(self._board.bits)
        noisy = volts + self._rng.normal(0, noise_v, len(volts))
        codes = np.rint(board.rest_code + noisy * levels / board.reference_v)
        whole: Ints = np.clip(codes, 0, levels - 1).astype(np.int64)
        return whole | 4 if "adc-stuck-bit" in self._faults else whole

    def _averaged(self, codes: Ints) -> Ints:
        length = len(self._recent) + 1
        window = np.append(self._recent, codes)
        self._recent = window[len(codes) :]
        totals = np.cumsum(np.append(0, window))
        return np.asarray((totals[length:] - totals[:-length]) // length)
