"""What the readers of WFDB, EDF and CSV recordings have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Floats
from hil.errors import InputError, suggest

MAX_SAMPLES = 50_000_000  # a day at 500 Hz
BEAT_SYMBOLS = frozenset("NLRBAaJSjenVrEF/fQ?")
OTHER_SYMBOLS = frozenset("[]!x()ptu`'^|~+sT*D=\"@")
# What other programs call a beat, in lower case.
BEAT_WORDS = dict.fromkeys(["qrs", "beat", "normal", "r peak", "r-peak", "rpeak"], "N") | {
    "pvc": "V",
    "pac": "A",
}
# Case-folded, which turns the micro sign into a Greek mu.
MV_PER_UNIT = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "\u03bcv": 1e-3, "nv": 1e-6} | {
    "volts": 1e3,
    "millivolts": 1.0,
    "microvolts": 1e-3,
}


@dataclass(frozen=True, eq=False)
class Labels:
    """Annotations in time order, by their WFDB symbols. Not all of them are beats."""

    times_s: Floats
    symbols: tuple[str, ...]

    @classmethod
    def of(cls, times_s: Floats | Sequence[float], symbols: Sequence[str]) -> "Labels":
        order = np.argsort(times_s, kind="stable")
        return cls(np.asarray(times_s, np.float64)[order], tuple(symbols[i] for i in order))

    @property
    def is_beat(self) -> Bools:
        return np.array([symbol in BEAT_SYMBOLS for symbol in self.symbols], bool)

    @property
    def flutter_s(self) -> Floats:
        return np.compress([symbol == "!" for symbol in self.symbols], self.times_s)

    def vf_spans_s(self, end_s: float) -> list[tuple[float, float]]:
        """From each `[` to the next `]`, or to the end if there is none."""
        spans, onset_s = [], None
        for time_s, symbol in zip(self.times_s.tolist(), self.symbols, strict=True):
            if symbol == "[" and onset_s is None:
                onset_s = time_s
            elif symbol == "]" and onset_s is not None:
                spans.append((onset_s, time_s))
                onset_s = None
        return spans if onset_s is None else [*spans, (onset_s, max(onset_s, end_s))]


class Trace(NamedTuple):
    """One channel as its file holds it. Missing samples are NaN."""

    values: Floats
    unit: str
    rate_hz: float
    labels: Labels | None
    origin_s: float = 0.0  # what the file's own clock reads at the first sample


def pick_channel(path: Path, names: Sequence[str], channel: int | str) -> int:
    """The index of a channel given by its name, in any case, or its number from 0."""
    folded = [name.strip().casefold() for name in names]
    wanted = str(channel).strip().casefold()
    if isinstance(channel, str) and wanted in folded:
        if folded.count(wanted) > 1:
            raise InputError(f"{path}: several channels are called {channel!r}; give a number")
        return folded.index(wanted)
    if wanted in map(str, range(len(names))):
        return int(wanted)
    raise InputError(f"{path}: no channel {channel!r}; {suggest(str(channel), names)}")


def check_length(path: Path, samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(f"{path}: {samples:,.0f} samples is past the limit of {MAX_SAMPLES:,}")
