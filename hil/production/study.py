"""From runs to boards, and from boards to yield."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from hil.production.capability import Spread, spreads
from hil.production.index import Contents
from hil.production.run import Run
from hil.results.wording import counted

Board = list[Run]  # its attempts, oldest first
UNNAMED = "(no measurement named)"
GROUPINGS: dict[str, Callable[[Run], str]] = {
    "lot": lambda run: run.lot,
    "station": lambda run: run.station,
    "date": lambda run: run.day.isoformat(),
}


@dataclass(frozen=True)
class Selection:
    """Device and plan choose runs. The rest choose boards, by their first attempt."""

    include_virtual: bool = False
    device: str | None = None
    plan: str | None = None
    lot: str | None = None
    station: str | None = None
    since: date | None = None
    until: date | None = None

    def is_about(self, run: Run) -> bool:
        return self.device in (None, run.device) and self.plan in (None, run.plan)

    def covers(self, run: Run) -> bool:
        return (
            self.lot in (None, run.lot)
            and self.station in (None, run.station)
            and (self.since or date.min) <= run.day <= (self.until or date.max)
        )

    def filters(self) -> dict[str, str]:
        given = asdict(self).items()
        return {key: str(value) for key, value in given if isinstance(value, str | date)}


class Yield(NamedTuple):
    boards: int
    attempts: int
    retested: int
    first_pass_yield: float | None
    final_yield: float | None


class Cause(NamedTuple):
    """A bar of the Pareto chart."""

    name: str
    boards: int
    share: float  # of all failures; a board can have several
    cumulative: float


class Group(NamedTuple):
    name: str
    totals: Yield
    pareto: list[Cause]
    cpk: dict[str, float | None]

    @property
    def weakest(self) -> tuple[float, str] | None:
        return min(((v, name) for name, v in self.cpk.items() if v is not None), default=None)


@dataclass
class Study:
    selection: Selection
    boards: list[Board]  # in the order of their first attempts
    totals: Yield
    pareto: list[Cause]
    spreads: list[Spread]  # lowest Cpk first
    groups: dict[str, list[Group]]
    left_out: dict[str, int]
    damaged: list[str]
    virtual: bool
    warnings: list[str]


def study(contents: Contents, selection: Selection) -> Study:
    by_serial: dict[str, Board] = defaultdict(list)
    left_out: Counter[str] = Counter()
    for run in filter(selection.is_about, contents.runs):
        if why := run.left_out(selection.include_virtual):
            left_out[why] += selection.covers(run)
        else:
            by_serial[run.serial].append(run)
    # Choosing runs instead would turn a retest inside the window into a first pass.
    boards = [board for board in by_serial.values() if selection.covers(board[0])]
    measured = spreads([board[0] for board in boards])
    measured.sort(key=lambda spread: (spread.cpk is None, spread.cpk or 0, spread.spec.name))
    return Study(
        selection=selection,
        boards=boards,
        totals=_totals(boards),
        pareto=_pareto(boards),
        spreads=measured,
        groups={by: _groups(boards, measured, key) for by, key in GROUPINGS.items()},
        left_out=dict(+left_out),
        damaged=contents.damaged,
        virtual=any(run.virtual for board in boards for run in board),
        warnings=_warnings(boards, measured),
    )


def _totals(boards: Sequence[Board]) -> Yield:
    def passing(attempt: int) -> float | None:
        return sum(board[attempt].passed for board in boards) / len(boards) if boards else None

    retested = sum(len(board) > 1 for board in boards)
    return Yield(len(boards), sum(map(len, boards)), retested, passing(0), passing(-1))


def _pareto(boards: Sequence[Board]) -> list[Cause]:
    failures = (board[0] for board in boards if not board[0].passed)
    counts = Counter(name for run in failures for name in run.failed or [UNNAMED])
    causes, so_far, total = [], 0, counts.total()
    for name, count in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        so_far += count
        causes.append(Cause(name, count, count / total, so_far / total))
    return causes


def _groups(
    boards: Sequence[Board], measured: Sequence[Spread], key: Callable[[Run], str]
) -> list[Group]:
    labels = [key(board[0]) for board in boards]
    numbers = {name: number for number, name in enumerate(sorted(set(labels)))}
    members = defaultdict(list)
    for label, board in zip(labels, boards, strict=True):
        members[label].append(board)
    numbered = np.array([numbers[label] for label in labels], np.int64)
    indices = {spread.spec.name: spread.cpk_by(numbered, len(numbers)) for spread in measured}
    return [
        Group(
            name,
            _totals(members[name]),
            _pareto(members[name]),
            {measurement: each[number] for measurement, each in indices.items()},
        )
        for name, number in numbers.items()
    ]


def _warnings(boards: Sequence[Board], measured: Sequence[Spread]) -> list[str]:
    warnings = []
    for field in ("device", "plan"):
        if len(names := {getattr(run, field) for board in boards for run in board} - {""}) > 1:
            listed = ", ".join(sorted(names))
            warnings.append(f"Runs of several {field}s are mixed ({listed}); --{field} picks one.")
    if changed := sum(spread.limits_changed for spread in measured):
        what = counted(changed, "measurement")
        warnings.append(f"The limits of {what} differ between runs; Cpk uses the latest.")
    for spread in measured:
        if spread.other_units:
            name, unit = spread.spec[:2]
            what = counted(spread.other_units, "value")
            warnings.append(f'{name}: {what} in a unit other than "{unit}" left out.')
    return warnings
