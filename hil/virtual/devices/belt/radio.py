"""The radio hop, and the receiver board that may send its reference ECG instead."""

import numpy as np

from hil.arrays import Bools, Floats, Ints
from hil.virtual.devices.belt.design import Design
from hil.virtual.devices.belt.sampler import CODES_PER_G, ECG, QRS, Samples, X, Y

_NEVER = -(1 << 60)


class Air:
    """Packs samples into packets, and loses some."""

    def __init__(self, board: Design, rng: np.random.Generator) -> None:
        self._board, self._rng = board, rng
        self._waiting: Samples | None = None

    def carry(self, samples: Samples) -> tuple[Samples, Floats]:
        """What gets through, and when each sample reaches the receiver."""
        if held := self._waiting:
            samples = Samples(
                *map(np.concatenate, zip(vars(held).values(), vars(samples).values(), strict=True))
            )
        size = int(self._board.samples_per_packet)
        packets = len(samples) // size
        whole, self._waiting = samples[: packets * size], samples[packets * size :]
        heard = np.repeat(self._rng.random(packets) >= self._board.radio_loss_pct / 100, size)
        backoff_s = self._rng.uniform(0, 0.002, packets)
        sent_s = whole.time_s[size - 1 :: size] + self._board.radio_latency_s + backoff_s
        return whole[heard], np.repeat(sent_s, size)[heard]


class Corrector:
    """While an axis and the ECG are both past their thresholds, and for a while after."""

    def __init__(self, board: Design, rng: np.random.Generator, faults: frozenset[str]) -> None:
        self._board, self._rng, self._faults = board, rng, faults
        self._last_met = self._spell_began = _NEVER
        self._template = _one_beat(round(board.reference_period_s * board.rate_hz), board.rate_hz)

    def correct(self, samples: Samples) -> Samples:
        if not len(samples):
            return samples
        count, met = samples.count, self._condition(samples.codes)
        hold = self._board.hold_s * self._board.rate_hz
        last_met = np.maximum.accumulate(
            np.concatenate([[self._last_met], np.where(met, count, _NEVER)])
        )
        begins = met & (count - last_met[:-1] > hold)
        began = np.maximum(
            np.maximum.accumulate(np.where(begins, count, _NEVER)), self._spell_began
        )
        self._last_met, self._spell_began = int(last_met[-1]), int(began[-1])
        slow = 0.2 * self._board.rate_hz * ("switch-slow" in self._faults)
        replaced = (count - last_met[1:] <= hold) & (count - began >= slow)
        codes = samples.codes.copy()
        step = (count - began)[replaced] % len(self._template)
        codes[replaced, ECG], codes[replaced, QRS] = self._template[step].T
        if "switch-garbled" in self._faults:
            codes[replaced, ECG] += self._rng.integers(-4, 5, len(step))
        return Samples(samples.time_s, count, codes)

    def _condition(self, codes: Ints) -> Bools:
        axes = [X] if "switch-ignores-y" in self._faults else [X, Y]
        motion = (np.abs(codes[:, axes] - 512) > self._board.motion_threshold_g * CODES_PER_G).any(
            axis=1
        )
        level = codes[:, ECG] >= self._board.level_threshold_code
        motion |= "switch-on-level-alone" in self._faults
        level |= "switch-on-motion-alone" in self._faults
        return np.asarray(motion & level & ("switch-never" not in self._faults))


def _one_beat(length: int, rate_hz: float) -> Ints:
    time_s = np.arange(length) / rate_hz - 0.3 * length / rate_hz
    waves = ((-0.16, 6, 0.02), (0.0, 70, 0.009), (0.03, -45, 0.012), (0.24, 10, 0.04))
    ecg = 512 + sum(size * np.exp(-(((time_s - at) / width) ** 2) / 2) for at, size, width in waves)
    return np.column_stack([np.rint(ecg), (time_s >= 0.03) & (time_s < 0.13)]).astype(np.int64)
