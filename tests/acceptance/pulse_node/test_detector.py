"""Does the node learn its wearer's R wave, and then report just the beats that fit it?"""

import numpy as np
import pytest

from hil import Blocked
from hil.devices.pulse_node.answers import edges
from hil.devices.pulse_node.design import detector_of, learning_s
from hil.devices.pulse_node.trains import NO_T
from hil.devices.pulse_node.trial import BANDS, trial


def listed(values, unit):
    return ", ".join(f"{value:.0f} {unit}" for value in values)


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.measures("rpeak.band.{band}.*", "analog.band.{band}.*")
def test_amplitude_band(bench, measure, band):
    played = trial(bench, band)
    measure.show(played.chart())
    missed = played.train.r_codes[played.train.probes][~played.probes_reported]
    measure(f"rpeak.band.{band}.missed_beats", len(missed), listed(missed, "codes"))
    measure(f"analog.band.{band}.r_error", played.r_error_pct)


@pytest.mark.measures("timing.learning.*", "rpeak.learning.*")
def test_learning(bench, measure):
    played = trial(bench, "learning")
    measure.show(played.chart())
    measure("rpeak.learning.missed_beats", np.sum(~played.reported[-3:]), "of the last 3")
    if not played.reported.any():
        raise Blocked("no beat was reported")

    first, time_s = played.reported.argmax(), played.train.time_s
    earliest_s = (time_s[first - 1] if first else 0) - played.reset_s[1]
    latest_s = time_s[first] - played.reset_s[0]
    due_s, note = learning_s(bench.device), f"between {earliest_s:.2f} and {latest_s:.2f} s"
    measure("timing.learning.time", (earliest_s + latest_s) / 2, note)
    measure("timing.learning.error", np.clip(due_s, earliest_s, latest_s) - due_s, note)


@pytest.mark.measures("rpeak.window.*")
def test_window(bench, measure):
    played, design = trial(bench, "window"), detector_of(bench.device)
    measure.show(played.chart())
    reference = played.train.reference_codes
    heights_pct = 100 * played.train.r_codes[played.train.probes] / reference
    found = edges(heights_pct, played.probes_reported, *design.window_pct, step=2)

    note = "an R of {:.0f} should give {} to {}".format(reference, *design.window(round(reference)))
    measure("rpeak.window.missed_beats", len(found.missed), listed(found.missed, "%"))
    measure("rpeak.window.lower_error", found.lower_error, note)
    measure("rpeak.window.upper_error", found.upper_error, note)


@pytest.mark.measures("rpeak.gate.*")
def test_rt_gate(bench, measure):
    played = trial(bench, "gate")
    measure.show(played.chart())
    lags, reported = played.train.rt_samples[played.train.probes], played.probes_reported
    after, before = detector_of(bench.device).gate_samples
    found = edges(lags[lags != NO_T], reported[lags != NO_T], after + 0.5, before - 0.5, step=1)

    measure("rpeak.gate.missed_beats", len(found.missed), listed(found.missed, "samples"))
    measure("rpeak.gate.beats_without_t", np.sum(reported[lags == NO_T]))
    measure("rpeak.gate.lower_error", found.lower_error)
    measure("rpeak.gate.upper_error", found.upper_error)
