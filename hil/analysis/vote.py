"""A changed digit is still a valid frame. Only the other copies of the sample can expose it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis.live import widened
from hil.analysis.stream import Stream
from hil.arrays import Floats

_SLIP_MARGIN = 16
_SWITCH_MARGIN = 12  # samples either side of a substitution, whose ends are not sharp
_REPLACED = ("ecg", "qrs")  # the axes stay live


@dataclass(frozen=True)
class Blame:
    """The samples in which one copy is wrong."""

    time_s: Floats
    compared: int
    outvoted: int  # the rest had one other copy, and were further from the stimulus than it

    @property
    def count(self) -> int:
        return len(self.time_s)

    @property
    def note(self) -> str:
        note = f"{self.compared} samples compared"
        if self.count:
            note += "; wrong at " + ", ".join(f"{t:.3f}" for t in self.time_s[:8]) + " s"
        if self.outvoted < self.count:
            note += "; with no third copy to vote, the one further from the stimulus is blamed"
        return note


def blame(accused: Stream, others: Sequence[Stream]) -> Blame:
    """All streams must come from one take and share their sample indices."""
    wrong = np.zeros(len(accused), dtype=bool)
    outvoted, compared = wrong.copy(), wrong.copy()
    for field in accused.values:
        mine = _beside(accused, accused, field)
        theirs = np.stack([_beside(other, accused, field) for other in others])
        witnesses = (~np.isnan(theirs)).sum(axis=0) * ~np.isnan(mine)
        alone = (witnesses > 0) & ~(theirs == mine).any(axis=0)
        agreed = (witnesses > 1) & (np.fmax.reduce(theirs) == np.fmin.reduce(theirs))
        likely = accused.expected.get(field, _neighbours(accused[field]))
        further = np.abs(mine - likely) >= np.fmin.reduce(np.abs(theirs - likely))
        if field not in accused.expected and _never_changes(mine) != _never_changes(theirs):
            further[:] = _never_changes(mine)  # or a dead column would always look the smoother
        wrong |= alone & (agreed | further)
        if field in accused.tolerance and not accused.corrected:
            # A sample that no other copy holds is compared with the stimulus.
            far = np.abs(mine - likely) > 1.5 * accused.tolerance[field]
            wrong |= far & (witnesses == 0)
        outvoted |= alone & agreed
        compared |= witnesses > 0
    for slip in (slip for stream in (accused, *others) for slip in stream.slips):
        # Copies may place the board's own slip a little differently. It fails under timing.
        if slip.cause == "board" and slip.samples < _SLIP_MARGIN:
            near = np.abs(accused.time_s - slip.time_s) * accused.rate_hz < _SLIP_MARGIN
            wrong[near] = outvoted[near] = False
    return Blame(accused.time_s[wrong], int(compared.sum()), int(outvoted.sum()))


def _beside(stream: Stream, rows_of: Stream, field: str) -> Floats:
    """One stream's raw values at another's samples, with NaN where it has none."""
    if field not in stream.values or not len(stream):
        return np.full(len(rows_of), np.nan)
    values = stream[field]
    if stream.corrected and field in _REPLACED:
        values = np.where(widened(stream.substituted, _SWITCH_MARGIN), np.nan, values)
    if stream is rows_of:
        return values
    order = np.argsort(stream.index, kind="stable")
    at = order[np.minimum(np.searchsorted(stream.index[order], rows_of.index), len(stream) - 1)]
    return np.where(stream.index[at] == rows_of.index, values[at], np.nan)


def _never_changes(values: Floats) -> bool:
    return len(np.unique(values[~np.isnan(values)])) == 1


def _neighbours(values: Floats) -> Floats:
    return (np.roll(values, 1) + np.roll(values, -1)) / 2
