"""From the injection points to ADC codes: the front end, the QRS circuit and the timer."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Complexes, Floats, Ints
from hil.virtual import circuits
from hil.virtual.circuits import GRID_HZ, Linear, PeakHold, biquad, lowpass
from hil.virtual.devices.belt.design import Design, Glitches
from hil.virtual.twin import Socket

ECG, X, Y, QRS = range(4)
CODES_PER_V = 1024 / 3.3
CODES_PER_G = 0.8 * CODES_PER_V

_CONVERSION_S = 113e-6  # the channels are converted one after another
_LAG_S = 0.002  # keeps a jittered sample inside what has been simulated
_MARK_S = 0.1
_RECOVERY_S = 0.1


@dataclass(frozen=True)
class Samples:
    time_s: Floats
    count: Ints  # of the timer's ticks
    codes: Ints  # a row a sample: ECG, X, Y, QRS

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Samples":
        return Samples(self.time_s[rows], self.count[rows], self.codes[rows])


class QrsCircuit:
    """Band-pass, half-wave rectifier, peak detector, and a 555 that fires at half the peak."""

    def __init__(self, board: Design, front_end: circuits.Transfer, faults: frozenset[str]) -> None:
        upright = np.sign(board.gain)
        self._band = Linear(
            lambda s: upright * front_end(s) * biquad(s, 17, 1, circuits.BANDPASS), 0.75
        )
        self._peak = PeakHold(1.5)
        self._floor_v = board.qrs_floor_mv * 1e-3 * abs(board.gain)
        self._delay_s, self._faults = board.qrs_delay_s, faults
        self._ready_s, self._fired = 0.0, 0
        self._marks_s = [-np.inf]

    def listen(self, time_s: Floats, volts: Floats) -> None:
        rectified = np.maximum(self._band(volts), 0)
        above_s = time_s[rectified > np.maximum(self._peak(rectified) / 2, self._floor_v)]
        self._marks_s = self._marks_s[-4:]
        while len(above_s := above_s[above_s >= self._ready_s]):
            fired_s = float(above_s[0])
            self._ready_s, self._fired = fired_s + _MARK_S + _RECOVERY_S, self._fired + 1
            self._marks_s.append(fired_s + self._delay_s)
            if "qrs-double" in self._faults and self._fired % 6 == 0:
                self._marks_s = sorted([*self._marks_s, fired_s + self._delay_s + 0.25])

    def pin(self, time_s: Floats) -> Bools:
        marks_s = np.sort(self._marks_s)
        since_s = time_s - marks_s[np.searchsorted(marks_s, time_s, side="right") - 1]
        return np.asarray((since_s < _MARK_S) | ("qrs-stuck" in self._faults))


class Sampler:
    def __init__(self, board: Design, socket: Socket, glitches: Glitches) -> None:
        self._board, self._socket, self._glitches = board, socket, glitches
        self._rng = rng = socket.rng.spawn(1)[0]
        self._amplifier = Linear(self._front_end, 0.75)
        self._qrs = QrsCircuit(board, self._front_end, socket.faults)
        self._period_s = 1 / (board.rate_hz * (1 + board.clock_error_ppm * 1e-6))
        self._first_s = socket.now_s + rng.uniform(1, 2) * self._period_s
        self._count, self._grid = 0, int(socket.now_s * GRID_HZ)
        self._past_s, self._past_v = np.empty(0), np.empty(0)
        self._offsets = rng.uniform(-1.5, 1.5, 2)
        self.sensor_connected = False  # a changeover relay: the sensor, or else the generators
        self._sensor_g = socket.rng.spawn(1)[0].uniform(-0.12, 0.12, 2)
        self._offsets[0] += 0.13 * CODES_PER_G * ("axis-offset" in socket.faults)

    def until(self, now_s: float) -> Samples:
        grid_s, amplified_v = self._amplify(now_s)
        last = int(np.floor((now_s - _LAG_S - self._first_s) / self._period_s))
        count = np.arange(self._count, max(last + 1, self._count))
        self._count += len(count)
        time_s = self._first_s + count * self._period_s
        if not len(count):
            return Samples(time_s, count, np.empty((0, 4), dtype=np.int64))
        held_s = time_s + self._rng.normal(0, self._board.jitter_us * 1e-6, len(count))
        analog = [self._board.rest_code + np.interp(held_s, grid_s, amplified_v) * CODES_PER_V]
        for turn, axis in enumerate(("accel_x", "accel_y")):
            volts = self._socket.probe(axis, held_s + (turn + 1) * _CONVERSION_S)
            if self.sensor_connected:
                volts = self._sensor_v(turn, len(count))
            if axis == "accel_y" and "axis-dead" in self._socket.faults:
                volts = np.full(len(count), 1.65)
            analog.append(volts * CODES_PER_V + self._offsets[turn])
        codes = np.column_stack([self._convert(np.column_stack(analog)), self._qrs.pin(time_s)])
        return self._as_firmware_sends(Samples(time_s, count, codes))

    def _sensor_v(self, turn: int, samples: int) -> Floats:
        """The accelerometer, lying flat."""
        faults = self._socket.faults
        zero_g = 0.4 if turn == 0 and "sensor-offset" in faults else self._sensor_g[turn]
        noise_g = 0.06 if turn == 1 and "sensor-noisy" in faults else 0.004
        powered = "sensor-dead" not in faults
        return powered * (1.65 + 0.8 * self._rng.normal(zero_g, noise_g, samples))

    def _front_end(self, s: Complexes) -> Complexes:
        board = self._board
        shape = biquad(s, board.highpass_hz, 2**-0.5, circuits.HIGHPASS)
        shape *= lowpass(s, 169.39) * lowpass(s, board.lowpass_hz)
        shape *= biquad(s, board.notch_hz, 2, circuits.NOTCH)
        return shape * board.gain * (1 + board.gain_error_pct / 100)

    def _amplify(self, now_s: float) -> tuple[Floats, Floats]:
        """The amplifier's output up to now, and for a little before the last call."""
        grid_s = np.arange(self._grid, int(now_s * GRID_HZ)) / GRID_HZ
        if len(grid_s):
            self._grid += len(grid_s)
            volts = self._socket.probe("ecg", grid_s) + self._board.pickup_v * np.sin(
                2 * np.pi * 60 * grid_s
            )
            self._qrs.listen(grid_s, volts)
            self._past_s = np.concatenate([self._past_s[-32:], grid_s])
            self._past_v = np.concatenate([self._past_v[-32:], self._amplifier(volts)])
        return self._past_s, self._past_v

    def _convert(self, analog: Floats) -> Ints:
        noise_codes = np.array([self._board.noise_codes, 0.8, 0.8])
        noisy = analog + self._rng.normal(size=analog.shape) * noise_codes
        codes: Ints = np.clip(np.rint(noisy), 0, 1023).astype(np.int64)
        return codes | ("adc-stuck-bit" in self._socket.faults)

    def _as_firmware_sends(self, samples: Samples) -> Samples:
        since_s = samples.time_s - self._board.drop_at_s
        dropped = self._glitches.strike("sample-drop", samples.count, 20)
        dropped |= (since_s >= 0) & (since_s < self._period_s)
        repeated = self._glitches.strike("sample-repeat", samples.count, 20)
        return samples[np.repeat(np.arange(len(samples)), ~dropped * (1 + repeated))]
