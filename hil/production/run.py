"""What yield needs to know about one run: a record without its prose."""

import math
from array import array
from datetime import date, datetime
from typing import NamedTuple

from hil.results.outline import ADVISORY
from hil.results.record import Outcome, Record, Verdict


class Spec(NamedTuple):
    """A measurement's name and the limits that it was held to."""

    name: str
    unit: str
    low: float | None
    high: float | None
    source: str
    guard_band: float


class Run(NamedTuple):
    folder: str  # relative to the store
    run_id: str
    serial: str
    started_at: datetime
    verdict: str
    reason: str
    virtual: bool
    finished: bool
    golden: bool
    replay: bool
    device: str
    plan: str
    station: str
    operator: str
    lot: str
    firmware: str
    failed: list[str]
    specs: tuple[Spec, ...]
    values: bytes  # a double for each spec, NaN where there was no value

    @property
    def day(self) -> date:
        """By the station's own clock."""
        return self.started_at.date()

    @property
    def passed(self) -> bool:
        return self.verdict == Verdict.PASS

    def measured(self) -> dict[str, float]:
        pairs = zip(self.specs, array("d", self.values), strict=True)
        return {spec.name: value for spec, value in pairs if math.isfinite(value)}

    def left_out(self, include_virtual: bool = False) -> str:
        """Why this run is not an attempt at its board; empty if it is one."""
        if not self.finished:
            return "unfinished"
        if self.replay:
            return "replayed"
        if self.golden:
            return "golden board"
        if self.virtual and not include_virtual:
            return "virtual"
        if self.verdict not in (Verdict.PASS, Verdict.FAIL):
            return self.verdict.lower()
        return "" if self.serial else "no serial"


def digest(folder: str, record: Record) -> Run:
    measurements = list({m.name: m for m in record.measurements}.values())
    specs = (
        Spec(m.name, m.unit, None, None, "", 0.0)
        if m.verdict in ADVISORY
        else Spec(m.name, m.unit, _finite(m.low), _finite(m.high), m.source, m.guard_band)
        for m in measurements
    )
    started_at = record.started_at
    return Run(
        folder=folder,
        serial=record.serial or "",
        started_at=started_at if started_at.tzinfo else started_at.astimezone(),
        verdict=record.verdict.value,
        replay=record.replay_of is not None,
        failed=sorted({m.name for m in record.measurements if m.verdict == Outcome.FAIL}),
        specs=tuple(specs),
        values=array(
            "d", (math.nan if m.value is None else m.value for m in measurements)
        ).tobytes(),
        **{key: getattr(record, key) for key in _AS_THEY_ARE},
    )


_AS_THEY_ARE = (
    *("run_id", "reason", "virtual", "finished", "golden"),
    *("device", "plan", "station", "operator", "lot", "firmware"),
)


def _finite(bound: float | None) -> float | None:
    return bound if bound is not None and math.isfinite(bound) else None
