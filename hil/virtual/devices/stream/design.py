"""A streaming board's own constants and faults. A bench file changes them in [virtual.board]."""

import math
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from hil.errors import InputError
from hil.virtual.faults import Fault

FAULTS = (
    Fault("clock-fast", "timing", "crystal +240 ppm"),
    Fault("sample-drop", "timing", "1 sample in 10 s"),
    Fault("sample-repeat", "timing", "1 sample in 10 s"),
    Fault("baud-wrong", "framing", "+6 %"),
    Fault("frame-truncated", "framing", "1 frame in 10 s"),
    Fault("gain-low", "analog", "-13 %"),
    Fault("highpass-wrong", "analog", "corner +30 %"),
    Fault("adc-stuck-bit", "analog", "bit 2"),
    Fault("noisy", "analog", "50 uV rms at the input"),
)
GLITCH_EVERY_S = 10.0


@dataclass(frozen=True)
class Design:
    rate_hz: float = 250.0
    clock_error_ppm: float = math.nan  # from the seed
    jitter_us: float = 5.0
    drop_at_s: float = math.inf  # the bench time of one sample that is never sent

    bits: int = 10
    reference_v: float = 3.3
    rest_code: float = 512.0
    gain: float = 500.0  # negative for an inverted ECG
    noise_uv: float = 6.0  # rms, at the input
    tolerance_pct: float = 3.0  # of the gain and of each corner
    highpass_hz: float = 0.5  # 0 for none, as for the low-pass and the notch
    highpass_order: int = 1
    lowpass_hz: float = 40.0
    lowpass_order: int = 1
    notch_hz: float = 0.0
    average_samples: int = 1

    baud: int = 115200
    frame: str = "{ecg}\r\n"  # Python's str.format, with ecg, counter and skip
    counter_modulus: int = 256

    def __post_init__(self) -> None:
        spans = {
            "rate_hz": (10, 2000),
            "bits": (4, 24),
            "reference_v": (0.01, 100),
            "noise_uv": (0, 1e6),
            "jitter_us": (0, 300),
            "tolerance_pct": (0, 50),
            "highpass_hz": (0, 40),
            "highpass_order": (1, 4),
            "lowpass_hz": (0, 1000),
            "lowpass_order": (1, 2),
            "notch_hz": (0, 1000),
            "average_samples": (1, 64),
            "baud": (50, 12e6),
            "counter_modulus": (2, 2**32),
        }
        for key, (low, high) in spans.items():
            if not low <= getattr(self, key) <= high:
                raise InputError(f'"{key}" in [virtual.board] must be in {low:g} to {high:g}')


D = TypeVar("D", bound=Design)


def built(design: D, rng: np.random.Generator, faults: frozenset[str]) -> D:
    """One board off the line: with its parts' tolerances, and the faults that are wrong values."""
    gain, highpass, lowpass = 1 + rng.uniform(-1, 1, 3) * design.tolerance_pct / 100
    clock_ppm = rng.uniform(-40, 40)
    changes: dict[str, Any] = {
        "gain": design.gain * gain,
        "highpass_hz": min(design.highpass_hz * highpass, 40),
        "lowpass_hz": min(design.lowpass_hz * lowpass, 1000),
        "rest_code": design.rest_code + rng.uniform(-1, 1) * 2**design.bits / 256,
    }
    if math.isnan(design.clock_error_ppm):
        changes["clock_error_ppm"] = clock_ppm
    wrong = {
        "clock-fast": ("clock_error_ppm", 240.0),
        "gain-low": ("gain", 0.87 * design.gain),
        "highpass-wrong": ("highpass_hz", min(1.3 * design.highpass_hz, 40)),
        "noisy": ("noise_uv", 50 * math.sqrt(design.average_samples)),
    }
    changes.update(wrong[name] for name in faults & set(wrong))
    return replace(design, **changes)
