"""A link's samples, each placed on the stimulus's time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from hil.analysis.live import widened
from hil.arrays import Bools, Floats, Ints, runs

Cause = Literal["board", "damage", "packet"]

_MARK_MARGIN_S = 0.05
_LEAST_READS = 20
_TABLES = ("values", "expected", "tolerance")
_COLUMNS = ("time_s", "index", "heard_s", "substituted")


@dataclass(frozen=True)
class Slip:
    """Samples that are missing (positive) or came twice (negative), from `time_s`."""

    time_s: float
    samples: int
    cause: Cause


@dataclass(frozen=True)
class Stream:
    name: str
    time_s: Floats  # when each sample was taken, on the generator's clock
    index: Ints  # the board's own count, so it jumps where samples are missing
    heard_s: Floats  # when each arrived, on the host's clock; NaN for a card
    substituted: Bools  # where the ECG is not the live one
    values: dict[str, Floats]  # codes, by field
    expected: dict[str, Floats]  # by input: what this board gives when it is live
    tolerance: dict[str, Floats]  # how far from that an honest sample may lie
    slips: tuple[Slip, ...]
    rate_hz: float
    taken: int  # samples that the board should have taken in this time
    corrected: bool = False  # whether this link is allowed to substitute

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, field: str) -> Floats:
        return self.values[field]

    @property
    def qrs_marks(self) -> Floats:
        """Rising edges of the board's QRS mark. Those of a reference ECG are left out."""
        rising = self._rising()
        if self.corrected:
            rising &= ~widened(self.substituted, round(_MARK_MARGIN_S * self.rate_hz))
        return self._edge_times_s(rising)

    @property
    def mark_widths_s(self) -> Floats:
        """Of the QRS marks that begin and end in this stream."""
        whole = [(a, b) for a, b in runs(self["qrs"] != 0) if a > 0 and b < len(self)]
        return np.array([self.time_s[b] - self.time_s[a] for a, b in whole])

    @property
    def least_delays_s(self) -> list[float]:
        """The least delay in each third of the time in which samples were arriving.

        A host that stalls catches up at once, so a third counts only if it was read many times.
        """
        edges_s = np.linspace(self.heard_s.min(), self.heard_s.max(), 4)[1:-1]
        thirds = (np.searchsorted(edges_s, self.heard_s) == third for third in range(3))
        return [
            float((self.heard_s - self.time_s)[rows].min())
            for rows in thirds
            if len(np.unique(self.heard_s[rows])) >= _LEAST_READS
        ]

    @property
    def substituted_marks(self) -> Floats:
        """The heartbeats that the reference ECG invented."""
        return self._edge_times_s(self._rising() & self.substituted)

    @property
    def substituted_s(self) -> float:
        return sum(stop - start for start, stop in self.substituted_spans)

    @property
    def substituted_spans(self) -> list[tuple[float, float]]:
        return [
            (float(self.time_s[start]), float(self.time_s[stop - 1]) + 1 / self.rate_hz)
            for start, stop in runs(self.substituted)
        ]

    def lost(self, *causes: Cause) -> list[Slip]:
        """Gaps with any of these causes, or with any at all."""
        return [s for s in self.slips if s.samples > 0 and (not causes or s.cause in causes)]

    def repeated(self) -> list[Slip]:
        return [slip for slip in self.slips if slip.samples < 0]

    def near_a_slip(self, time_s: Floats, reach_s: float, longer_than_s: float = 0.0) -> Bools:
        near = np.zeros(len(time_s), dtype=bool)
        for slip in self.slips:
            if (length_s := abs(slip.samples) / self.rate_hz) > longer_than_s:
                near |= np.abs(time_s - slip.time_s - length_s / 2) < length_s / 2 + reach_s
        return near

    def select(self, rows: Bools) -> "Stream":
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        tables: dict[str, Any] = {
            name: {key: column[rows] for key, column in getattr(self, name).items()}
            for name in _TABLES
        }
        return replace(self, **columns, **tables)

    def _rising(self) -> Bools:
        high: Bools = self.values.get("qrs", np.zeros(len(self))) != 0
        return high & ~np.concatenate([high[:1], high[:-1]])

    def _edge_times_s(self, rising: Bools) -> Floats:
        # The edge came between two samples, which may have a lost packet between them.
        at = np.flatnonzero(rising)
        return (self.time_s[at] + self.time_s[at - 1]) / 2


def concatenated(parts: Sequence[Stream]) -> Stream:
    """Parts whose times and indices already follow on from each other."""
    first = parts[0]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(p, name) for p in parts]) for name in _COLUMNS
    }
    tables: dict[str, Any] = {
        name: {
            key: np.concatenate([getattr(p, name)[key] for p in parts])
            for key in getattr(first, name)
        }
        for name in _TABLES
    }
    return replace(
        first,
        **columns,
        **tables,
        slips=tuple(slip for part in parts for slip in part.slips),
        rate_hz=float(np.average([p.rate_hz for p in parts], weights=[p.taken for p in parts])),
        taken=sum(part.taken for part in parts),
    )


def samples_in(slips: Sequence[Slip]) -> int:
    return sum(abs(slip.samples) for slip in slips)


def positions(slips: Sequence[Slip], most: int = 8) -> str:
    """Where the slips are, for a measurement's note."""
    listed = ", ".join(f"{abs(slip.samples)} at {slip.time_s:.3f} s" for slip in slips[:most])
    return listed + (f" and {len(slips) - most} more gaps" if len(slips) > most else "")
