"""How much a count of successes proves."""

import math

import numpy as np


def lower_bound(successes: int, trials: int, confidence: float = 0.95) -> float:
    """The exact (Clopper-Pearson) one-sided lower bound of a proportion; NaN without trials."""
    if successes == 0:
        return 0.0 if trials else math.nan
    failures = np.arange(trials - successes + 1)
    log_ways = np.cumsum(np.r_[0, np.log((trials - failures[:-1]) / failures[1:])])
    low, high = 0.0, 1.0
    for _ in range(48):
        p = (low + high) / 2
        as_good = np.exp(log_ways + failures * math.log1p(-p) + (trials - failures) * math.log(p))
        low, high = (p, high) if as_good.sum() < 1 - confidence else (low, p)
    return low
