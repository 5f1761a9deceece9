"""Finds the fields in a run of digits with no separators, such as `0512049805150`.

A signal changes little from frame to frame, and a cut in the wrong place makes it jump. So the
best cuts are those whose fields take the fewest bits to describe as steps.
"""

from itertools import pairwise

import numpy as np

from hil.arrays import Ints
from hil.formats.layout.roles import counter_modulus, is_clock
from hil.formats.template import MAX_DIGITS

_MAX_WIDTH = 6
_MAX_UNCUT = 8
_FIELD_BITS = 2.0  # the price of a cut, or every digit would be a field
_LABEL_BITS = 1.0


def cut_points(cells: list[bytes], base: int) -> list[int]:
    """The offsets at which fields begin in equally long cells, and then their length."""
    size = len(cells[0])
    if size < 4 or size > 64 or any(b"-" in cell for cell in cells):
        return [0, size]
    chars = np.frombuffer(b"".join(cells).upper(), np.uint8).reshape(-1, size).astype(np.int64)
    digits = np.where(chars >= ord("A"), chars - ord("A") + 10, np.maximum(chars - ord("0"), 0))

    def value(start: int, stop: int) -> Ints:
        return digits[:, start:stop] @ base ** np.arange(stop - start - 1, -1, -1)

    if size <= MAX_DIGITS and _ticks(value(0, size)):
        return [0, size]
    costs = {
        (start, stop): _cost(value(start, stop), stop - start, base)
        for stop in range(1, size + 1)
        for start in range(max(0, stop - _MAX_WIDTH), stop)
    }
    _, cuts = min(_cheapest(costs, size, width) for width in (3, 4, 5))
    if size > _MAX_UNCUT:
        return cuts
    # One wide number, from a 16- or 24-bit ADC, gains nothing by being cut.
    parts = sum(_step_bits(value(*span)) for span in pairwise(cuts))
    return cuts if parts + 1.3 < _step_bits(value(0, size)) else [0, size]


def _ticks(values: Ints) -> bool:
    """A device's clock, as against a counter with other fields after it."""
    steps = np.diff(values)
    return is_clock(values) and bool(np.median(steps) < 1e5) and _step_bits(steps) < 5


def _step_bits(values: Ints) -> float:
    return float(np.mean(np.log2(1 + np.abs(np.diff(values)))))


def _cost(values: Ints, width: int, base: int) -> tuple[float, bool]:
    """Bits a frame for one field, and whether it is a signal."""
    top = np.percentile(values, 99)
    if (modulus := counter_modulus(values)) is not None:
        # A flag ahead of a counter would pass for its top digit: one that jumps, or is never used.
        jumps = float(np.mean(np.diff(values) % (modulus or base**width) != 1))
        return 0.5 + min(1.5, 100 * jumps) + 3 * (0 < modulus <= base ** (width - 1)), False
    if width == 1 and top <= 1 and values.any():
        return 0.5 + _step_bits(values), False
    if width == 1 and values.min() == values.max() > 9:
        return _LABEL_BITS, False
    return _FIELD_BITS + _step_bits(values) + 3 * (top > 1023) + 3 * (top > 4095), True


def _cheapest(
    costs: dict[tuple[int, int], tuple[float, bool]], size: int, usual_width: int
) -> tuple[float, list[int]]:
    """The best cuts, given that a frame's signals tend to share one width."""
    best = {0: (0.0, [0])}
    for (start, stop), (bits, signal) in costs.items():
        total = best[start][0] + bits + 0.6 * (signal and stop - start != usual_width)
        if stop not in best or total < best[stop][0]:
            best[stop] = (total, [*best[start][1], stop])
    return best[size]
