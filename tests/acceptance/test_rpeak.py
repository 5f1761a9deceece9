"""Does the board mark each injected beat, and nothing else?"""

import numpy as np
import pytest

from hil import Blocked, NotObserved, charts
from hil.analysis.beats import WINDOW_S, match_beats

BLINDING_GAP_S = 0.035  # a longer gap in the stream can hide a mark, or move its edge


@pytest.mark.measures(
    "rpeak.{beats,missed_beats,false_beats,sensitivity*,predictivity*}",
    "rpeak.{delay*,width_error,heart_rate_error}",
)
def test_beats_at_rest(bench, measure):
    take = bench.play("rest-72bpm")
    stream = take.stream()
    if "qrs" not in stream.values or bench.device.qrs is None:
        raise NotObserved("the device file gives no QRS mark")
    beats_s, marks_s = take.stimulus.beats, stream.qrs_marks
    hidden = stream.near_a_slip(beats_s, WINDOW_S, BLINDING_GAP_S)
    theirs = (np.abs(marks_s[:, None] - beats_s[hidden]) < 2 * WINDOW_S).any(axis=1)
    score = match_beats(beats_s[~hidden], marks_s[~theirs])
    measure.show(charts.beats(stream, take.stimulus, score))

    measure("rpeak.beats", score.beats, f"{hidden.sum()} more fell in gaps" * any(hidden))
    measure("rpeak.missed_beats", score.fn, ", ".join(f"at {t:.2f} s" for t in score.missed_s))
    measure("rpeak.false_beats", score.fp, ", ".join(f"at {t:.2f} s" for t in score.false_s))
    measure("rpeak.sensitivity", score.sensitivity_pct, f"{score.tp} of {score.beats} beats")
    measure("rpeak.sensitivity_bound", score.sensitivity_bound_pct)
    if not score.tp:
        raise Blocked("no beat was marked")
    measure("rpeak.predictivity", score.predictivity_pct)
    measure("rpeak.predictivity_bound", score.predictivity_bound_pct)
    delay_ms = 1e3 * np.median(score.delays_s)
    measure("rpeak.delay", delay_ms)
    measure("rpeak.delay_error", delay_ms - bench.device.qrs.delay_ms)
    measure("rpeak.delay_spread", 1e3 * np.ptp(score.delays_s))
    width_ms = 1e3 * np.median(stream.mark_widths_s) if len(stream.mark_widths_s) else np.nan
    error_pct = 100 * (width_ms / bench.device.qrs.width_ms - 1)
    measure("rpeak.width_error", error_pct, f"{width_ms:.0f} ms")
    measure(
        "rpeak.heart_rate_error", score.heart_rate_error_bpm, f"of {score.reference_bpm:.1f} bpm"
    )
