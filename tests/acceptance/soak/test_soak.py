"""Does the board keep its time, its samples and its gain for hours on end?"""

from functools import lru_cache

import numpy as np
import pytest

from hil import Blocked, NotObserved, charts
from hil.analysis.beats import gross
from hil.bench.soak import summarise

DAY_S = 86400
NOT_ASKED = "no soak was asked for with --soak DURATION"

pytestmark = pytest.mark.takes("soak")


@lru_cache(maxsize=1)
def played(bench, soak_s):
    if soak_s is None:
        raise NotObserved(NOT_ASKED)
    return bench.repeat("soak", soak_s)


@lru_cache(maxsize=1)
def rounds(bench, soak_s):
    takes = played(bench, soak_s)
    card = bench.card() if bench.opened.has_card and bench.device.card else None
    began_s = takes.entries[0][0].trigger_s[0]
    return [summarise(take, card, began_s) for take in takes]


def found(bench, asked):
    if good := [r for r in rounds(bench, asked.soak_s) if r.judged_s]:
        return good
    raise Blocked("no round came through on every link")


def count(measure, name, among, faults_in):
    first = next(filter(faults_in, among), None)
    note = f"first in the round from {first.start_s / 3600:.2f} h" if first else ""
    measure(name, sum(map(faults_in, among)), note)


def trend(measure, family, title, unit, good, values):
    hours = np.array([r.start_s for r in good]) / 3600
    measure.show(charts.curves(family, f"Soak: {title}", "hours", unit, hours, {title: values}))


@pytest.mark.measures("timing.soak.duration")
def test_soak_plays(bench, measure, asked):
    if asked.soak_s is None:
        raise measure.not_asked(NOT_ASKED, "*.soak.*", "timing.soak.duration")
    entries = played(bench, asked.soak_s).entries
    hours = sum(entry.duration_s for shots in entries for entry in shots) / 3600
    measure("timing.soak.duration", hours, f"{len(entries)} rounds")


@pytest.mark.reads_card
@pytest.mark.measures("timing.soak.*", "framing.soak.*")
def test_time_and_samples(bench, measure, asked):
    every = rounds(bench, asked.soak_s)
    count(measure, "timing.soak.lost_rounds", every, lambda r: not r.judged_s)
    count(measure, "framing.soak.damaged_frames", every, lambda r: r.framing.damaged_frames)
    count(measure, "framing.soak.out_of_range", every, lambda r: r.framing.out_of_range)
    count(measure, "framing.soak.stray_bytes", every, lambda r: r.framing.stray_bytes)
    good = found(bench, asked)
    count(measure, "timing.soak.lost_samples", every, lambda r: r.lost)
    count(measure, "timing.soak.repeated_samples", every, lambda r: r.repeated)
    judged_s = sum(r.judged_s for r in good)
    measure("timing.soak.coverage", 100 * judged_s / every[-1].stop_s)

    errors = np.array([r.rate_hz for r in good]) / bench.device.sampling.rate_hz - 1
    measure("timing.soak.drift", DAY_S * errors.mean(), f"{1e6 * errors.mean():+.1f} ppm")
    measure("timing.soak.wander", 1e6 * np.ptp(errors))
    trend(measure, "timing", "sample rate error", "ppm", good, 1e6 * errors)


@pytest.mark.reads_card
@pytest.mark.measures("radio.soak.*")
def test_radio(bench, measure, asked):
    good = found(bench, asked)
    if "radio" not in bench.opened.links:
        raise NotObserved("this bench has no radio link")
    loss_pct = np.array([r.radio.loss_pct for r in good])
    measure("radio.soak.loss", loss_pct.mean(), f"{loss_pct.max():.2f} % in the worst round")
    measure("radio.soak.lost_per_day", loss_pct.mean() / 100 * DAY_S)
    measure("radio.soak.longest_gap", 1e3 * max(r.radio.gap_s for r in good))
    trend(measure, "radio", "radio loss", "%", good, loss_pct)
    if len(bench.opened.links) < 2:
        raise NotObserved("there is no wired link to compare with")
    count(measure, "radio.soak.corrupt_samples", good, lambda r: r.radio.corrupt)


@pytest.mark.reads_card
@pytest.mark.measures("analog.soak.*", "rpeak.soak.*")
def test_gain_and_beats(bench, measure, asked):
    good = found(bench, asked)
    sizes = np.array([r.tone_codes for r in good])
    change_pct = 100 * (sizes / sizes[0] - 1)
    measure("analog.soak.gain_drift", max(change_pct, key=abs))
    trend(measure, "analog", "change in gain", "%", good, change_pct)
    if good[0].beats is None:
        raise NotObserved("the device file gives no QRS mark")
    beats = gross(r.beats for r in good)
    measure("rpeak.soak.sensitivity", beats.sensitivity_pct, f"{beats.fn} of {beats.beats} missed")
    measure("rpeak.soak.predictivity", beats.predictivity_pct, f"{beats.fp} false")


@pytest.mark.reads_card
@pytest.mark.measures("card.soak.*")
def test_card(bench, measure, asked):
    good, card = found(bench, asked), bench.card()
    count(measure, "card.soak.missing_rounds", good, lambda r: r.card is None)
    if not (logged := [r for r in good if r.card]):
        raise Blocked(card.contents)
    count(measure, "card.soak.missing_samples", logged, lambda r: r.card.missing)
    count(measure, "card.soak.extra_samples", logged, lambda r: r.card.extra)
    count(measure, "card.soak.wrong_samples", logged, lambda r: r.card.wrong)
    count(measure, "card.soak.damaged_lines", logged, lambda r: r.card.damaged_lines)
    per_day = DAY_S * np.mean([r.card.bytes_per_s for r in logged])
    measure("card.soak.growth", per_day / 1e6, card.contents)
    faults = card.faults()
    measure("card.soak.fs_faults", len(faults), "; ".join(f.message for f in faults[:3]))
