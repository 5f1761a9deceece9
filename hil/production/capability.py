"""The spread of each measurement over many boards: Cpk, histogram and control limits."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.arrays import Bools, Floats, Ints
from hil.production.run import Run, Spec

CAPABLE = 1.33  # the customary least Cpk
_D2 = 1.128  # the mean range of two normal values, in sigmas
_MAX_BINS = 30


@dataclass
class Spread:
    """One measurement's values, in the order that the boards were tested."""

    spec: Spec  # from the latest run that has a value
    values: Floats
    positions: Ints  # of each value's run in the list that was given
    limits_changed: bool
    other_units: int  # values left out because they are in another unit

    @cached_property
    def mean(self) -> float:
        return float(self.values.mean())

    @cached_property
    def sigma(self) -> float | None:
        """The overall sample standard deviation. Equal values give 0, not rounding's residue."""
        if len(self.values) < 2:
            return None
        return float(self.values.std(ddof=1)) if np.ptp(self.values) else 0.0

    @cached_property
    def sigma_within(self) -> float | None:
        """From the mean moving range, which a slow drift does not inflate."""
        return float(np.abs(np.diff(self.values)).mean() / _D2) if len(self.values) > 1 else None

    @property
    def cpk(self) -> float | None:
        return cpk(self.spec, self.mean, self.sigma)

    @property
    def cpk_within(self) -> float | None:
        return cpk(self.spec, self.mean, self.sigma_within)

    @property
    def control_limits(self) -> tuple[float, float] | None:
        if not self.sigma_within:
            return None
        return self.mean - 3 * self.sigma_within, self.mean + 3 * self.sigma_within

    @property
    def out_of_control(self) -> Bools:
        low, high = self.control_limits or (-math.inf, math.inf)
        return (self.values < low) | (self.values > high)

    def histogram(self) -> tuple[Ints, Floats]:
        """Counts and edges. Whole numbers get a bin each, so that no bin is empty by rounding."""
        least, most = self.values.min(), self.values.max()
        if most - least < _MAX_BINS and abs(most) < 1e12 and not (self.values % 1).any():
            edges = np.arange(least - 0.5, most + 1)
        else:
            bins = min(_MAX_BINS, math.ceil(math.sqrt(len(self.values)))) if most > least else 1
            edges = np.linspace(least, most, bins + 1)
        return np.histogram(self.values, edges)[0], edges

    def cpk_by(self, groups: Ints, count: int) -> list[float | None]:
        """The Cpk of each of `count` groups, given the group of each run."""
        member = groups[self.positions]
        sizes = np.bincount(member, minlength=count)
        # Measured from one of the group's own values, equal values have exactly no spread.
        origins = np.zeros(count)
        origins[member] = self.values
        offsets = self.values - origins[member]
        means = np.bincount(member, offsets, count) / np.maximum(sizes, 1)
        squares = np.bincount(member, (offsets - means[member]) ** 2, count)
        sigmas = np.sqrt(squares / np.maximum(sizes - 1, 1))
        pairs = zip((origins + means).tolist(), sigmas.tolist(), strict=True)
        return [cpk(self.spec, mean, sigma) for mean, sigma in pairs]


def cpk(spec: Spec, mean: float, sigma: float | None) -> float | None:
    """The distance to the nearer limit in units of three sigmas; None without a limit or spread."""
    above = math.inf if spec.high is None else spec.high - mean
    below = math.inf if spec.low is None else mean - spec.low
    index = min(above, below) / (3 * sigma) if sigma else math.nan
    return index if math.isfinite(index) else None


def spreads(runs: Sequence[Run]) -> list[Spread]:
    """Each measurement that has a value in any of the runs, which come oldest first."""
    sharing = defaultdict(list)  # the index gives runs with like limits the same tuple
    for position, run in enumerate(runs):
        sharing[id(run.specs)].append(position)
    parts: dict[str, list[tuple[Spec, Ints, Floats]]] = defaultdict(list)
    for members in sharing.values():
        specs, positions = runs[members[0]].specs, np.array(members, np.int64)
        table = np.frombuffer(b"".join(runs[n].values for n in members))
        for spec, column in zip(specs, table.reshape(len(members), len(specs)).T, strict=True):
            # Also drops NaN, and another tool's "huge" that would overflow when squared.
            if (usable := np.abs(column) < 1e100).any():
                parts[spec.name].append((spec, positions[usable], column[usable]))
    return [_joined(each) for each in parts.values()]


def _joined(parts: list[tuple[Spec, Ints, Floats]]) -> Spread:
    latest = max(parts, key=lambda part: part[1][-1])[0]
    specs, positions, values = zip(*(p for p in parts if p[0].unit == latest.unit), strict=True)
    joined = np.concatenate(positions)
    order = joined.argsort(kind="stable")
    return Spread(
        spec=latest,
        values=np.concatenate(values)[order],
        positions=joined[order],
        limits_changed=len({(spec.low, spec.high) for spec in specs}) > 1,
        other_units=sum(len(part[1]) for part in parts) - len(joined),
    )
