"""The EC57 table, and plots of what went wrong in it."""

import math
from collections.abc import Sequence

import numpy as np

from hil.analysis.beats import Counts, average, gross
from hil.analysis.rates import between
from hil.arrays import Floats
from hil.bench.scoring import Scored
from hil.charts import Style, series
from hil.results.record import Figure, Grid, Plot

_MOST_EXCERPTS = 8
_COLUMNS = ["Record", "From", "Beats", "TP", "FN", "FP", "Se %", "+P %"]
_SECOND_COLUMNS = ["XQRS Se %", "XQRS +P %", "FN: circuit", "FN: signal"]
_LEGEND = (
    "XQRS is a second opinion on the waveform that the board captured. A miss is the circuit's"
    " if XQRS found that beat, and the signal's if it did not."
)


def figures(title: str, records: Sequence[Scored], note: str) -> list[Figure]:
    faulty = [r for r in records if r.board.fn + r.board.fp]
    worst = sorted(faulty, key=lambda r: r.board.fn + r.board.fp, reverse=True)[:_MOST_EXCERPTS]
    overview = [_overview(title, records)] if faulty else []
    excerpts = [_excerpt(record) for record in worst if len(record.worst)]
    return [_table(title, records, note), *overview, *excerpts]


def percent(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2f}"


def _table(title: str, records: Sequence[Scored], note: str) -> Grid:
    def row(name: str, start: str, among: Sequence[Scored]) -> list[str]:
        board, second = gross(r.board for r in among), gross(r.second for r in among)
        blame = sum(r.circuit_misses for r in among), sum(r.signal_misses for r in among)
        counts = board.beats, board.tp, board.fn, board.fp
        return [name, start, *map(str, counts), *_ratios(board), *_ratios(second), *map(str, blame)]

    means = [*average([r.board for r in records]), *average([r.second for r in records])]
    rows = [row(f"{n}. {r.name}", f"{r.start_s:g} s", [r]) for n, r in enumerate(records, 1)]
    rows += [row("Gross", "", records), ["Average", *[""] * 5, *map(percent, means), "", ""]]
    columns = _COLUMNS + _SECOND_COLUMNS
    return Grid(family="rpeak", title=title, columns=columns, rows=rows, note=f"{note} {_LEGEND}")


def _ratios(counts: Counts) -> list[str]:
    return [percent(counts.sensitivity_pct), percent(counts.predictivity_pct)]


def _overview(title: str, records: Sequence[Scored]) -> Plot:
    drawn = []
    for label, lift, lists in (
        ("missed", 0.15, [r.board.missed_s for r in records]),
        ("false", -0.15, [r.board.false_s for r in records]),
    ):
        rows = np.repeat(np.arange(len(lists)) + 1 + lift, [len(times_s) for times_s in lists])
        if len(rows):
            drawn.append(series(label, np.concatenate(lists), rows, "crosses"))
    return Plot(
        family="rpeak",
        title=f"{title}: every missed and false beat",
        x_label="time (s)",
        y_label="row of the table",
        series=drawn,
    )


def _excerpt(record: Scored) -> Plot:
    time_s, codes = record.worst.time_s, record.worst["ecg"]
    step = max(float(np.ptp(codes)), 20.0) / 10
    rows: list[tuple[str, Floats, int, Style]] = [
        ("found", record.board.matched_s, 1, "points"),
        ("XQRS", record.second_marks_s, 2, "points"),
        ("missed", record.board.missed_s, 1, "crosses"),
        ("false", record.board.false_s, 1, "crosses"),
    ]
    drawn = [series("captured ECG", time_s, codes)]
    for label, times_s, height, style in rows:
        shown_s = between(times_s, time_s[0], time_s[-1])
        drawn.append(
            series(label, shown_s, np.full(len(shown_s), codes.max() + height * step), style)
        )
    return Plot(
        family="rpeak",
        title=f"{record.name}: the worst ten seconds",
        x_label="time (s)",
        y_label="ADC code",
        series=drawn,
    )
