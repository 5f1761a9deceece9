"""Gives each received frame its sample index, by the fewest slips that explain the values."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hil.arrays import Bools, Floats, Ints

# Costs are squared errors in standard deviations. The cap keeps one wrong digit, or a stretch of
# reference ECG, from outweighing the channels that are right; a slip must earn its penalty.
_CAP = 9.0
_SLIP_PENALTY = 20.0
_END_SLACK = 48
_MAX_CELLS = 4_000_000


@dataclass(frozen=True)
class Expectation:
    """What each sample index should hold. Column 0 is the channel that is trusted most."""

    codes: Floats  # index by column
    sigma: Floats  # the same shape
    first_index: int
    # With no channel that carries code throughout, a slow wave that is a little off looks like one
    # that is a little late. Then only the anchors may say how many samples slipped.
    coded_throughout: bool = True

    def cost(self, observed: Floats, index: Ints) -> Floats:
        """Per column, for rows of observed values at a matching array of indices."""
        at = np.clip(index - self.first_index, 0, len(self.codes) - 1)
        return np.minimum(((observed - self.codes[at]) / self.sigma[at]) ** 2, _CAP)


def place(
    observed: Floats,
    expectation: Expectation,
    counted: Ints,
    anchors: tuple[Ints, Ints],
    damaged: Bools,
    packet: int = 1,
) -> Ints:
    """Sample indices for rows of `observed`.

    `counted` is each row's index if only the losses that a frame counter shows had happened.
    `anchors` holds rows whose index is known, and those indices. `damaged` marks rows that follow
    damage. A radio loses `packet` samples at a time.
    """
    rows, known = anchors
    slips = known - counted[rows]
    latest = np.maximum(np.searchsorted(rows, np.arange(len(counted)), side="right") - 1, 0)
    slip = slips[latest]
    misfit = expectation.cost(observed, counted + slip)[:, 0] >= _CAP
    ends: list[tuple[int, int | None]] = [
        (0, None),
        *zip(rows.tolist(), slips.tolist(), strict=True),
        (len(counted) - 1, None),
    ]
    for (first, before), (last, after) in pairwise(ends):
        span = slice(first, last + 1)
        if (before == after or None in (before, after)) and misfit[span].sum() < 3:
            continue
        if before == after and not expectation.coded_throughout:
            continue
        step = 1 if damaged[span].any() else packet
        states, forward_only = _states(before, after, step)
        if not expectation.coded_throughout and before is not None and after is not None:
            direction = 1 if after > before else -1
            if not forward_only:
                states, forward_only = np.arange(before, after + direction, direction), True
        if len(states) * (last + 1 - first) > _MAX_CELLS:
            continue  # too long a stretch with nothing to go by: the slip stays at its end
        index = counted[span, None] + states
        costs = expectation.cost(observed[span, None], index).sum(axis=2)
        for row, pinned in ((0, before), (-1, after)):
            if pinned is not None:
                costs[row, states != pinned] = np.inf
        slip[span] = states[_cheapest_path(costs, forward_only)]
    return counted + slip


def _states(before: int | None, after: int | None, packet: int) -> tuple[Ints, bool]:
    """The slips worth trying between two anchors, and whether they may only grow."""
    if before is None or after is None:
        reach = np.arange(0, _END_SLACK + 1, packet)
        if before is None:
            return (after or 0) - reach[::-1], True
        return before + reach, True
    if packet > 1 and after > before and (after - before) % packet == 0:
        return np.arange(before, after + 1, packet), True
    return np.arange(min(before, after) - 2, max(before, after) + 3), False


def _cheapest_path(costs: Floats, forward_only: bool) -> Ints:
    """Viterbi, with one penalty for a change of state of any size."""
    for above, row in pairwise(costs):
        jump = np.minimum.accumulate(above) if forward_only else above.min()
        row += np.minimum(above, jump + _SLIP_PENALTY)
    path = np.empty(len(costs), dtype=np.int64)
    state = int(costs[-1].argmin())
    for row in range(len(costs) - 1, -1, -1):
        path[row] = state
        above = costs[row - 1]
        rival = int((above[: state + 1] if forward_only else above).argmin())
        if above[rival] + _SLIP_PENALTY < above[state]:
            state = rival
    return path


def count_by_counter(counter: Ints, modulus: int) -> Ints:
    """Indices as a frame counter tells them. A lone wrong reading is ignored."""
    lead = (counter - np.arange(len(counter))) % modulus
    lone = np.flatnonzero((lead[1:-1] != lead[:-2]) & (lead[2:] == lead[:-2])) + 1
    lead[lone] = lead[lone - 1]
    jumps = (np.diff(lead, prepend=lead[:1]) + modulus // 2) % modulus - modulus // 2
    return np.asarray(np.arange(len(counter)) + np.cumsum(jumps))
