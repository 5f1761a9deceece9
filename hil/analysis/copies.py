"""Finds one copy of the samples in another by content: the board's noise is its fingerprint."""

from dataclasses import replace

import numpy as np

from hil.analysis.placing import Expectation
from hil.analysis.tracking import Received, Track, place_against
from hil.arrays import Floats, Ints

_RUN = 12  # samples that must be equal in a row
_MIN_SIGNED_RUNS = 8
_EXACT_SIGMA = 0.3
_SPACING = 16


def _fingerprints(codes: Floats) -> Ints:
    """A hash of each run of samples, by its first row. It wraps round, as hashes do."""
    whole = codes.astype(np.int64)
    total = np.zeros(max(len(whole) - _RUN + 1, 0), dtype=np.int64)
    for offset in range(_RUN):
        total = total * 1_000_003 + whole[offset : offset + len(total)]
    return total


def find_copy(
    received: Received,
    witness: Track,
    signed_s: list[tuple[float, float]],
    exact: bool,
) -> tuple[Track, slice] | None:
    """Places the rows of `received` that hold the witness's programme, and says which they are.

    With `exact` the witness is a raw, nearly complete copy, and its values decide where each slip
    lies; otherwise the stimulus does.
    """
    field = next((name for name in witness.inputs if name in received.values), None)
    if field is None:
        return None
    rows, known = _matches(_fingerprints(received.values[field]), witness, field)
    time_s = witness.lattice.time_s(known)
    signed = np.zeros(len(rows), dtype=bool)
    for start_s, stop_s in signed_s:
        signed |= (time_s >= start_s) & (time_s < stop_s)
    if signed.sum() < _MIN_SIGNED_RUNS:
        return None
    # An earlier run of the same plan may share some samples, but never the code.
    length = len(next(iter(witness.live.values())).codes)
    begins = int(np.median((rows - (known - witness.first_index))[signed]))
    near = np.abs(rows - (known - witness.first_index) - begins) < length // 2
    near &= (known >= witness.first_index) & (known < witness.first_index + length)
    rows, known = rows[near], known[near]
    # On a quiet board a tone repeats exactly, and a witness with gaps may hold only one of the two.
    _, which, count = np.unique(known, return_inverse=True, return_counts=True)
    rows, known = _thinned(rows[count[which] == 1], known[count[which] == 1])
    if not len(rows):
        return None
    first = max(int(rows[0] - (known[0] - witness.first_index)), 0)
    span = slice(first, int(rows[-1] + length - (known[-1] - witness.first_index)))
    part = received.rows(span)
    found = replace(witness, received=part, index=part.counted, wired=witness if exact else None)
    expectation = found.expectation(found.inputs)
    if exact:
        expectation = _sharpened(expectation, witness, found.inputs)
    return replace(found, index=place_against(found, expectation, rows - first, known)), span


def _matches(prints: Ints, witness: Track, field: str) -> tuple[Ints, Ints]:
    """Middle rows of the runs that the witness holds once, whole and live, with their indices."""
    theirs = _fingerprints(witness.received.values[field])
    starts = np.arange(len(theirs))
    index = witness.index
    usable = index[starts + _RUN - 1] - index[starts] == _RUN - 1
    if witness.received.corrected:
        usable &= ~witness.substituted[starts + _RUN // 2]
    unique, first, count = np.unique(theirs, return_index=True, return_counts=True)
    once = (count == 1) & usable[first]
    unique, first = unique[once], first[once]
    if not len(unique):
        return first, first
    at = np.minimum(np.searchsorted(unique, prints), len(unique) - 1)
    rows = np.flatnonzero(unique[at] == prints)
    return rows + _RUN // 2, index[first[at[rows]] + _RUN // 2]


def _thinned(rows: Ints, known: Ints) -> tuple[Ints, Ints]:
    """Drops chance matches, which no neighbours bear out, and all but a few of the rest."""
    slip = known - rows
    backed = np.zeros(len(rows), dtype=bool)
    backed[2:-2] = (slip[2:-2] == slip[:-4]) & (slip[2:-2] == slip[4:])
    rows, known = rows[backed], known[backed]
    keep = np.unique(rows // _SPACING, return_index=True)[1]
    return rows[keep], known[keep]


def _sharpened(model: Expectation, witness: Track, names: list[str]) -> Expectation:
    codes, sigma = model.codes.copy(), model.sigma.copy()
    for column, name in enumerate(names):
        if name in witness.received.values:
            seen = witness.by_index(name)
            there = ~np.isnan(seen)
            codes[there, column], sigma[there, column] = seen[there], _EXACT_SIGMA
    return Expectation(codes, sigma, model.first_index)
