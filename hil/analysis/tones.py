"""Fits known tones to samples whose times are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats


@dataclass(frozen=True)
class ToneFit:
    peak_codes: dict[float, float]  # by frequency in Hz
    residual_codes: Floats
    slope_codes_per_s: Floats

    @property
    def jitter_s(self) -> float:
        """RMS sampling jitter. Its error grows with the slope; ordinary noise does not."""
        squared = self.slope_codes_per_s**2
        spread = squared - squared.mean()
        variance_s2 = spread @ self.residual_codes**2 / max(float(spread @ spread), 1e-9)
        return float(np.sqrt(max(variance_s2, 0.0)))


def fit_tones(time_s: Floats, codes: Floats, frequencies_hz: Sequence[float]) -> ToneFit:
    omega = 2 * np.pi * np.array(frequencies_hz)
    sines, cosines = np.sin(np.outer(time_s, omega)), np.cos(np.outer(time_s, omega))
    design = np.column_stack([sines, cosines, np.ones(len(time_s))])
    use = np.ones(len(time_s), dtype=bool)
    for _ in range(2):
        weights = np.linalg.lstsq(design[use], codes[use], rcond=None)[0]
        residual = codes - design @ weights
        # A changed digit is the link's fault, and is counted there.
        use = np.abs(residual) <= 12 * max(float(np.median(np.abs(residual))), 0.5)
    a, b = weights[:-1].reshape(2, -1)
    slope = cosines @ (a * omega) - sines @ (b * omega)
    peaks = dict(zip(frequencies_hz, np.hypot(a, b).tolist(), strict=True))
    return ToneFit(peaks, residual[use], slope[use])
