"""The simulated belt's own constants. A bench file changes them in [virtual.board]."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.arrays import Bools, Ints
from hil.errors import InputError

DRAWN = math.nan  # taken from the seed


@dataclass(frozen=True)
class Design:
    rate_hz: float = 200.0
    clock_error_ppm: float = DRAWN
    jitter_us: float = 5.0
    boot_s: float = 0.6  # from power to the first frame
    drop_at_s: float = math.inf  # the bench time of one sample that is never sent

    gain: float = 203.8  # negative for an inverted ECG
    gain_error_pct: float = DRAWN
    rest_code: float = 512.0
    highpass_hz: float = 5.3
    lowpass_hz: float = 39.88
    notch_hz: float = 60.0
    noise_codes: float = 0.8
    pickup_v: float = 20e-6  # the peak of the bench's 60 Hz, at the ECG input
    qrs_floor_mv: float = 0.08  # after the band-pass, referred to the input
    qrs_delay_s: float = 0.04

    baud: int = 57600
    frame: str = "@ECG{ecg};x_d{accel_x};y_d{accel_y};QRS:{qrs}#"  # Python's str.format
    counter_modulus: int = 256
    samples_per_packet: int = 4
    radio_loss_pct: float = 0.1
    radio_latency_s: float = 0.01  # from a packet's last sample to the receiver's UART

    motion_threshold_g: float = 1.0
    level_threshold_code: float = 1000.0
    hold_s: float = 1.0
    reference_period_s: float = 1.0

    card_line: str = "{ecg} {accel_x} {accel_y} {qrs}\r\n"
    card_sync_s: float = 1.0
    card_fat_bits: int = 16
    card_mbr: bool = False

    def __post_init__(self) -> None:
        positive = ("rate_hz", "highpass_hz", "lowpass_hz", "notch_hz", "baud", "card_sync_s")
        for key in (*positive, "counter_modulus", "samples_per_packet", "reference_period_s"):
            if not getattr(self, key) > 0:
                raise InputError(f'"{key}" in [virtual.board] must be above 0')


def built(design: Design, rng: np.random.Generator, faults: frozenset[str]) -> Design:
    """One board off the line: with its parts' tolerances, and the faults that are wrong values."""

    def within(pct: float) -> float:
        return 1 + rng.uniform(-pct, pct) / 100

    clock_ppm, gain_pct = rng.uniform(-40, 40), rng.uniform(-3, 3)
    wrong: dict[str, dict[str, Any]] = {
        "clock-fast": {"clock_error_ppm": 230.0},
        "timer-jitter": {"jitter_us": 160.0},
        "radio-late": {"radio_latency_s": design.radio_latency_s + 0.085},
        "qrs-deaf": {"qrs_floor_mv": 1.0},
        "qrs-late": {"qrs_delay_s": design.qrs_delay_s + 0.075},
        "switch-threshold": {"motion_threshold_g": design.motion_threshold_g * 0.78},
        "switch-level-low": {"level_threshold_code": design.level_threshold_code - 55},
        "switch-stuck": {"hold_s": 1e9},
        "gain-low": {"gain_error_pct": -12.0},
        "notch-off": {"notch_hz": design.notch_hz * 1.05},
        "highpass-wrong": {"highpass_hz": design.highpass_hz * 0.85},
        "noisy": {"noise_codes": 4.0},
        "ecg-inverted": {"gain": -design.gain},
        "radio-loss": {"radio_loss_pct": 2 * design.radio_loss_pct + 2.2},
        "radio-dead": {"radio_loss_pct": 100.0},
        "radio-crosstalk": {"radio_loss_pct": 100.0},
    }
    board = replace(
        design,
        clock_error_ppm=clock_ppm if math.isnan(design.clock_error_ppm) else design.clock_error_ppm,
        gain_error_pct=gain_pct if math.isnan(design.gain_error_pct) else design.gain_error_pct,
        rest_code=design.rest_code + rng.uniform(-4, 4),
        highpass_hz=design.highpass_hz * within(2),
        lowpass_hz=design.lowpass_hz * within(2),
        notch_hz=design.notch_hz * within(0.5),
    )
    for name in sorted(faults & set(wrong)):
        board = replace(board, **wrong[name])
    return board


@dataclass(frozen=True)
class Glitches:
    """When the faults that strike now and then do so."""

    faults: frozenset[str]
    rate_hz: float
    phase: int

    def strike(self, fault: str, count: Ints, every_s: float) -> Bools:
        if fault not in self.faults:
            return np.zeros(len(count), dtype=bool)
        return np.asarray((count + self.phase) % round(every_s * self.rate_hz) == 0)

    def rows(self, fault: str, count: Ints, every_s: float) -> list[int]:
        return np.flatnonzero(self.strike(fault, count, every_s)).tolist()
