"""Detection and rate, modelled on IEC 60601-2-27 and ANSI/AAMI EC13. All are advisory."""

from itertools import takewhile

import pytest

from hil.analysis import rates
from hil.bench.scoring import WAKING_S, delivered_marks_s, score
from hil.results.record import Grid


def parts(take):
    """Each labelled train of beats, and the time in it that counts: the circuit adapts first."""
    trains = [e for e in take.stimulus.events if e.label and e.kind in ("triangle", "ecgsyn")]
    return [(event, (event.start_s + WAKING_S, event.stop_s)) for event in trains]


def counts(take):
    whole = score(take.stimulus, delivered_marks_s(take))
    return {event: rates.counts_between(whole, *span_s) for event, span_s in parts(take)}


def cell(found):
    if not found.fn + found.fp:
        return "all"
    share = f"{found.tp} of {found.beats}" if found.tp else "none"
    return share + (f", {found.fp} false" if found.fp else "")


@pytest.mark.measures("rpeak.standard.{undetected_cells,*_pulses_counted}")
def test_detection_map(bench, measure):
    cells = {
        (event.amplitude, float(event.label.split()[0])): found
        for event, found in counts(bench.play("standard-qrs-map")).items()
    }
    sizes_mv, widths_ms = (sorted(set(side)) for side in zip(*cells, strict=True))
    measure.show(
        Grid(
            family="rpeak",
            title="Triangle pulses that were counted, by size and width",
            columns=["Peak to peak", *(f"{ms:g} ms" for ms in widths_ms)],
            rows=[
                [f"{mv:g} mV", *(cell(cells[mv, ms]) for ms in widths_ms)]
                for mv in reversed(sizes_mv)
            ],
            note="A monitor counts all from 0.5 mV and 70 ms; none of 0.15 mV, or 1 mV at 10 ms.",
        )
    )
    wrong = [
        f"{mv:g} mV {ms:g} ms"
        for (mv, ms), found in cells.items()
        if 0.5 <= mv <= 5 and 70 <= ms <= 120 and found.fn + found.fp
    ]
    measure("rpeak.standard.undetected_cells", len(wrong), ", ".join(wrong))
    small, narrow = [found for (mv, _), found in cells.items() if mv <= 0.15], cells[1, 10]
    measure("rpeak.standard.small_pulses_counted", sum(found.tp + found.fp for found in small))
    measure("rpeak.standard.narrow_pulses_counted", narrow.tp + narrow.fp, f"of {narrow.beats}")


@pytest.mark.measures("rpeak.standard.tallest_t_wave")
def test_tall_t_waves(bench, measure):
    steps = {float(e.label.split()[0]): c for e, c in counts(bench.play("standard-tall-t")).items()}
    ignored = list(takewhile(lambda mv: not steps[mv].fn + steps[mv].fp, sorted(steps)))
    measure("rpeak.standard.tallest_t_wave", max(ignored, default=0), f"tried to {max(steps):g} mV")


@pytest.mark.parametrize(
    ("signal", "name"),
    [
        ("rates", "rate_error"),
        ("interference", "rate_error_in_interference"),
        ("irregular", "irregular_rate_error"),
    ],
    ids=["regular", "interference", "irregular"],
)
@pytest.mark.measures("rpeak.standard.{name}")
def test_rate_accuracy(bench, measure, signal, name):
    take = bench.play(f"standard-{signal}")
    beats_s, marks_s = take.stimulus.beats, delivered_marks_s(take)
    shown = {e.label: rates.reading(rates.between(beats_s, *s), marks_s) for e, s in parts(take)}
    worst = rates.worst(list(shown.values()), rates.MONITOR)
    note = "; ".join(f"{label}: {each.shown_bpm:.1f}" for label, each in shown.items())
    measure(f"rpeak.standard.{name}", worst.error_pct_of(rates.MONITOR), note)


@pytest.mark.measures("rpeak.standard.response_to_*")
def test_response_time(bench, measure):
    take = bench.play("standard-rate-steps")
    marks_s = delivered_marks_s(take)
    for bpm in (120, 40, 195):
        step = take.stimulus.event(f"{bpm} bpm")
        time_s = rates.response_s(marks_s, step.start_s, step.stop_s, bpm)
        measure(f"rpeak.standard.response_to_{bpm}bpm", time_s)


@pytest.mark.measures("rpeak.standard.overload_recovery")
def test_beats_after_overload(bench, measure):
    take = bench.play("standard-overload")
    ended_s = take.stimulus.event("overload").stop_s
    found = score(take.stimulus, delivered_marks_s(take))
    wrong_s = max([ended_s, *found.missed_s, *found.false_s])
    first_s = min(found.matched_s[found.matched_s > wrong_s], default=take.stimulus.duration_s)
    measure("rpeak.standard.overload_recovery", first_s - ended_s)
