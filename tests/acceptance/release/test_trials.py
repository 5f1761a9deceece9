"""The thesis's trials on a wearer, as signals: is the heart rate right, and each interval?"""

import numpy as np
import pytest

from hil import Blocked, charts
from hil.analysis import rates
from hil.bench.scoring import WAKING_S, delivered_marks_s, score

AT_REST = ["lying", "sitting", "abdomen", "over-clothes", "loose-contact"]
MOVING = ["sit-stand", "walking", "running"]


@pytest.mark.parametrize("trial", AT_REST + MOVING)
@pytest.mark.measures("rpeak.trial.{trial}.*")
def test_trial(bench, measure, trial):
    take = bench.play(f"trial-{trial}")
    stimulus, marks_s = take.stimulus, delivered_marks_s(take)
    beats = score(stimulus, marks_s)
    if beats.fn + beats.fp:
        measure.show(charts.beats(take.stream(take.links[-1]), stimulus, beats))

    every = rates.readings(stimulus.beats[stimulus.beats > WAKING_S], marks_s)
    worst = rates.worst(every, rates.CHEST_STRAP)
    note = f"at worst {worst}; {beats.fn} missed and {beats.fp} false in {beats.beats} beats"
    measure(f"rpeak.trial.{trial}.rate_error", worst.error_pct_of(rates.CHEST_STRAP), note)
    if not len(beats.rr_errors_s):
        raise Blocked("no two beats in a row were marked")
    errors_ms = 1e3 * beats.rr_errors_s
    note = f"at most {np.abs(errors_ms).max():.0f} ms"
    measure(f"rpeak.trial.{trial}.rr_error", np.sqrt(np.mean(errors_ms**2)), note)
