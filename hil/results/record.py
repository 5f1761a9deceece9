"""`record.json` and `figures.json`: everything a report needs to know about one run."""

from datetime import datetime
from enum import StrEnum
from typing import Any, Literal

from pydantic import BaseModel

FAMILIES = ("timing", "framing", "card", "rpeak", "switching", "analog", "radio")


class Verdict(StrEnum):
    PASS = "PASS"
    FAIL = "FAIL"
    ERROR = "ERROR"
    ABORTED = "ABORTED"


class Outcome(StrEnum):
    """What became of one measurement."""

    PASS = "PASS"
    FAIL = "FAIL"
    INFO = "INFO"  # recorded, with no limits
    MEETS = "MEETS"  # inside advisory limits, which never touch the verdict
    MISSES = "MISSES"  # outside them
    BLOCKED = "BLOCKED"  # a failure elsewhere left nothing to measure
    NOT_OBSERVED = "NOT_OBSERVED"  # this bench cannot see it
    MISSING = "MISSING"  # required, but never measured or not finite


class Measurement(BaseModel):
    name: str
    value: float | None
    unit: str
    low: float | None
    high: float | None
    verdict: Outcome
    source: str = ""  # of the limits: design, standard or provisional
    reason: str = ""  # for the limits
    note: str = ""  # from the check: positions, counts, or why there is no value
    look_at: str = ""  # where to start when it fails
    guard_band: float = 0.0  # already taken off `low` and `high`
    check: str = ""

    @property
    def family(self) -> str:
        return self.name.partition(".")[0]


class Check(BaseModel):
    name: str
    outcome: Literal["passed", "failed", "blocked", "not observed", "skipped", "crashed"]
    message: str = ""
    duration_s: float = 0.0


class Record(BaseModel):
    format: Literal[1] = 1
    run_id: str
    verdict: Verdict
    reason: str  # one line
    finished: bool = True  # false in the placeholder that a killed run leaves
    virtual: bool
    serial: str | None
    started_at: datetime
    duration_s: float
    stimulus_s: float
    device: str = ""
    plan: str = ""
    station: str = ""
    operator: str = ""
    lot: str = ""
    firmware: str = ""
    firmware_sha256: str = ""
    slot: str = ""
    golden: bool = False  # a check of the bench with a known-good board
    replay_of: str | None = None  # the run whose captures were judged again
    measurements: list[Measurement] = []
    checks: list[Check] = []
    errors: list[str] = []
    warnings: list[str] = []
    not_tested: list[str] = []
    instruments: dict[str, str] = {}  # name to *IDN?
    software: dict[str, str] = {}
    settings: dict[str, Any] = {}  # bench, device, plan, limits and options, as used
    captures: dict[str, str] = {}  # path in the run folder to SHA-256


class Series(BaseModel):
    label: str
    x: list[float]
    y: list[float | None]  # None breaks the line
    style: Literal["line", "dashed", "points", "crosses"] = "line"


class Span(BaseModel):
    """A shaded stretch of the x axis."""

    label: str
    start: float
    stop: float


class Plot(BaseModel):
    kind: Literal["plot"] = "plot"
    family: str
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    spans: list[Span] = []
    log_x: bool = False


class Grid(BaseModel):
    """A table of text cells."""

    kind: Literal["grid"] = "grid"
    family: str
    title: str
    columns: list[str]
    rows: list[list[str]]
    note: str = ""


Figure = Plot | Grid
