"""Looks for a burst of code in a column of raw frames.

Unlike a run's tracking it assumes nothing of the wiring, and little of the rate or the filters:
short pieces are matched one by one, so a lost packet spoils only one of them.
"""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.waveforms.stimulus import RATE_HZ

_PIECES = 5
_EARLY_S, _LATE_S = 0.05, 0.3  # how a frame's arrival may stand to its sample
_LIKENESS = 0.7  # pieces of unrelated code reach about 0.45
_MIN_SAMPLES = 20


@dataclass(frozen=True)
class Echo:
    likeness: float  # correlation; negative if it is upside down
    size: float  # against the expected codes

    @property
    def found(self) -> bool:
        return abs(self.likeness) >= _LIKENESS


def find_echo(
    codes: Floats, heard_s: Floats, expected: Floats, span_s: tuple[float, float], rate_hz: float
) -> Echo:
    """`expected` is at RATE_HZ, and it and `heard_s` count from the trigger."""
    start_s, stop_s = span_s
    during = np.flatnonzero((heard_s > start_s + _LATE_S) & (heard_s < stop_s))
    if len(during) < _PIECES * _MIN_SAMPLES:
        return Echo(0.0, 0.0)
    # The device file's rate may be wrong; the arrivals' is, wherever frames are lost.
    arrivals_hz = 1 / np.polyfit(np.arange(len(heard_s)), heard_s, 1)[0]
    echoes = []
    for hz in (rate_hz, arrivals_hz):
        pieces = [
            _match(codes[rows], float(heard_s[rows[0]]), expected, hz)
            for rows in np.array_split(during, _PIECES)
        ]
        echoes.append(Echo(*np.median(pieces, axis=0).tolist()))
    return max(echoes, key=lambda echo: abs(echo.likeness))


def _match(codes: Floats, heard_s: float, expected: Floats, rate_hz: float) -> tuple[float, float]:
    firsts_s = np.arange(heard_s - _LATE_S, heard_s + _EARLY_S, 1 / RATE_HZ)
    times_s = firsts_s[:, None] + np.arange(len(codes)) / rate_hz
    models = np.interp(times_s * RATE_HZ, np.arange(len(expected)), expected)
    models -= models.mean(axis=1, keepdims=True)
    swing = codes - codes.mean()
    products, sizes = models @ swing, np.linalg.norm(models, axis=1) + 1e-9
    likeness = products / (sizes * np.linalg.norm(swing) + 1e-9)
    # By power, not by a fit, which a wrong rate or filter would pull down.
    best = int(np.abs(likeness).argmax())
    return float(likeness[best]), float(np.linalg.norm(swing) / sizes[best])
