"""Times the scorer on 24 hours of beats, beside wfdb's `compare_annotations`."""

import time

import numpy as np
from wfdb.processing import compare_annotations

from hil.analysis.beats import match_beats, match_samples

RATE_HZ = 360


def a_day_of_beats():
    """About 72 bpm; the detector jitters by 20 ms, misses 1 % and invents 1 %."""
    rng = np.random.default_rng(0)
    beats_s = np.cumsum(rng.uniform(0.6, 1.067, 103_680))
    found_s = rng.normal(beats_s, 0.02)[rng.random(len(beats_s)) > 0.01]
    marks_s = np.r_[found_s, rng.uniform(1, beats_s[-1], len(beats_s) // 100)]
    return (np.unique(np.rint(times * RATE_HZ).astype(np.int64)) for times in (beats_s, marks_s))


def main():
    beats, marks = a_day_of_beats()
    scorers = {
        "wfdb compare_annotations": lambda: compare_annotations(beats, marks, 55),
        "match_samples": lambda: match_samples(beats, marks, RATE_HZ),
        "match_beats": lambda: match_beats(beats / RATE_HZ, marks / RATE_HZ),
    }
    print(f"{len(beats):,} beats in {beats[-1] / RATE_HZ / 3600:.1f} h; CPU time, best of 5")
    peer_s = None
    for name, scorer in scorers.items():
        times_s = []
        for _ in range(5):
            began = time.process_time()
            score = scorer()
            times_s.append(time.process_time() - began)
        peer_s = peer_s or min(times_s)
        print(
            f"{name:<26}{1000 * min(times_s):7.1f} ms {peer_s / min(times_s):6.1f} x"
            f"   TP {score.tp}  FN {score.fn}  FP {score.fp}"
        )


if __name__ == "__main__":
    main()
