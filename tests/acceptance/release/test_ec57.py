"""Beat by beat, as ANSI/AAMI EC57 scores it, with a second opinion on every miss."""

from functools import partial

import pytest

from hil import Blocked, NotObserved
from hil.analysis.beats import average, gross
from hil.analysis.rates import mean_bpm
from hil.bench.bench import Deferred
from hil.bench.score_figures import figures
from hil.bench.scoring import with_second_opinion
from hil.results.record import Grid

RHYTHMS = ["sinus", "bigeminy", "pauses", "irregular", "slow", "fast"]


def measure_gross(measure, group, records):
    total = gross(record.board for record in records)
    measure(f"rpeak.{group}.sensitivity", total.sensitivity_pct, f"{total.tp} of {total.beats}")
    measure(f"rpeak.{group}.sensitivity_bound", total.sensitivity_bound_pct)
    measure(f"rpeak.{group}.circuit_misses", sum(record.circuit_misses for record in records))
    measure(f"rpeak.{group}.signal_misses", sum(record.signal_misses for record in records))
    if not total.tp + total.fp:
        raise Blocked("no beat was marked")
    measure(f"rpeak.{group}.predictivity", total.predictivity_pct, f"{total.fp} false")
    measure(f"rpeak.{group}.predictivity_bound", total.predictivity_bound_pct)


@pytest.mark.measures("rpeak.rhythms.*")
def test_built_in_rhythms(bench, measure, asked):
    records = [with_second_opinion(n, bench.play(f"rhythm-{n}"), bench.device) for n in RHYTHMS]
    only = "" if asked.records else " No recording was given, so no real ECG was played."
    for figure in figures("Built-in rhythms", records, f"These are synthetic.{only}"):
        measure.show(figure)

    deafest = min(records, key=lambda record: record.board.sensitivity_pct)
    measure("rpeak.rhythms.worst_sensitivity", deafest.board.sensitivity_pct, deafest.name)
    measure_gross(measure, "rhythms", records)
    marking = [record for record in records if record.board.tp + record.board.fp]
    wildest = min(marking, key=lambda record: record.board.predictivity_pct)
    measure("rpeak.rhythms.worst_predictivity", wildest.board.predictivity_pct, wildest.name)


@pytest.mark.takes("record")
@pytest.mark.measures("rpeak.records.*")
def test_recordings(bench, measure, asked):
    if not asked.records:
        why = "no --record was given: only built-in synthetic rhythms were played"
        raise measure.not_asked(why, "rpeak.records.*", "rpeak.records.sensitivity")
    records = []
    for source in asked.records:
        take = bench.play(Deferred(f"record {source.name}", partial(source.stimulus, bench.device)))
        records.append(with_second_opinion(source.name, take, bench.device))
    if unlabelled := [record for record in records if not record.board.beats]:
        measure.show(rates_only(unlabelled))
    if not (records := [record for record in records if record.board.beats]):
        raise NotObserved("no recording has labelled beats in its test period")
    notes = " ".join(f"{s.name}: {note}." for s in asked.records for note in s.notes)
    for figure in figures("Recordings", records, notes):
        measure.show(figure)

    scores = [record.board for record in records]
    measure("rpeak.records.beats", gross(scores).beats, f"in {len(scores)} records")
    measure("rpeak.records.missed_beats", gross(scores).fn)
    measure("rpeak.records.false_beats", gross(scores).fp)
    measure("rpeak.records.average_sensitivity", average(scores).sensitivity_pct)
    measure_gross(measure, "records", records)
    measure("rpeak.records.average_predictivity", average(scores).predictivity_pct)


def rates_only(records):
    return Grid(
        family="rpeak",
        title="Recordings without labels",
        columns=["Record", "Board (bpm)", "XQRS (bpm)"],
        rows=[
            [r.name, f"{mean_bpm(r.board_marks_s):.1f}", f"{mean_bpm(r.second_marks_s):.1f}"]
            for r in records
        ],
        note="These cannot be scored, so each has only its mean rate.",
    )
