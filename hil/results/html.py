"""`report.html`: one page that needs no network and runs no script."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hil.results import outline, pages, plots, wording
from hil.results.compare import Comparison, signed
from hil.results.record import Figure, Measurement, Record
from hil.results.store import write_atomic

_LOW_PCT, _HIGH_PCT = 20.0, 80.0


class Gauge(NamedTuple):
    """The allowed band and the value, in percent of the gauge's width."""

    start: float
    stop: float
    at: float


def write_report(folder: Path, record: Record, figures: Sequence[Figure]) -> None:
    write_atomic(folder / "report.html", report(record, figures))


def report(record: Record, figures: Sequence[Figure]) -> bytes:
    measured = outline.by_family(outline.binding(record))
    families = outline.in_order([*measured, *(figure.family for figure in figures)])
    return pages.render(
        "report.html",
        record=record,
        families={family: measured.get(family, []) for family in families},
        figures=figures,
        settings=json.dumps(record.settings, indent=2, ensure_ascii=False, default=str),
        gauge=gauge,
        plots=plots,
    )


def gauge(m: Measurement) -> Gauge | None:
    """A value outside its limits is always drawn clear of the band, however near it is."""
    if (reach := outline.reach(m)) is None:
        return None
    start = 0.0 if m.low is None else _LOW_PCT
    stop = 100.0 if m.high is None else _HIGH_PCT
    at = _LOW_PCT + reach * (_HIGH_PCT - _LOW_PCT)
    if m.low == m.high:
        start, stop = 46.0, 54.0
    if beyond := wording.side(m.value, m.low, m.high):
        at = min(at, start - 4) if beyond < 0 else max(at, stop + 4)
    return Gauge(start, stop, round(min(max(at, 3.0), 97.0), 1))


def comparison_page(comparison: Comparison) -> bytes:
    return pages.render("compare.html", comparison=comparison, gauge=gauge, signed=signed)
