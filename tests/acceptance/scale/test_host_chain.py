"""Can the scale's host find the beats in what this board sends? It has no QRS mark of its own."""

import pytest

from hil import Blocked, charts
from hil.analysis.beats import match_beats
from hil.devices.scale.chain import clean, savitzky_golay
from hil.devices.scale.special import Special
from hil.results.record import Plot


@pytest.mark.measures("analog.r_height_kept")
def test_smoothing_keeps_the_r_peak(bench, measure):
    take, settings = bench.play("rest-72bpm"), Special.of(bench.device)
    ecg, beats_s = clean(take.stream(), settings), take.stimulus.beats
    averaged = savitzky_golay(ecg.cancelled, settings.smoothing_samples, order=0)
    before, after, rival = (
        ecg.r_height(x, beats_s) for x in (ecg.cancelled, ecg.smoothed, averaged)
    )
    if not before:
        raise Blocked("the ECG is a flat line")
    note = f"a moving average as long keeps {100 * rival / before:.0f} %"
    measure("analog.r_height_kept", 100 * after / before, note)


@pytest.mark.measures("rpeak.*")
def test_sensitivity_in_motion(bench, measure):
    take = bench.play("standing")
    ecg = clean(take.stream(), Special.of(bench.device))
    score = match_beats(take.stimulus.beats, ecg.beats_s)
    measure.show(stages(ecg))

    missed = ", ".join(f"{t:.1f} s" for t in score.missed_s[:8])
    measure("rpeak.beats", score.beats)
    measure("rpeak.sensitivity", score.sensitivity_pct, missed and f"missed at {missed}")
    measure("rpeak.sensitivity_bound", score.sensitivity_bound_pct, f"{score.tp} of {score.beats}")
    if not score.tp:
        raise Blocked("no beat was found")
    measure("rpeak.predictivity", score.predictivity_pct, f"{score.fp} false beats")


def stages(ecg, first_s=7):
    shown = ecg.time_s < first_s
    return Plot(
        family="rpeak",
        title="standing: the first seconds through the host's chain",
        x_label="time (s)",
        y_label="codes from the mean",
        series=[
            charts.series("as sent", ecg.time_s[shown], ecg.raw[shown]),
            charts.series("after LMS and smoothing", ecg.time_s[shown], ecg.smoothed[shown]),
        ],
    )
