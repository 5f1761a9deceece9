"""Yield as JSON and CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from hil.production.capability import Spread
from hil.production.run import Run
from hil.production.study import Cause, Study, Yield
from hil.results.wording import printable

_RUN_FIELDS = (
    *("serial", "verdict", "reason", "virtual", "lot", "station"),
    *("operator", "firmware", "device", "plan", "folder"),
)


def study_json(study: Study) -> dict[str, Any]:
    groups = {
        f"by_{by}": {
            group.name: group.totals._asdict()
            | {"failures": {cause.name: cause.boards for cause in group.pareto}, "cpk": group.cpk}
            for group in members
        }
        for by, members in study.groups.items()
    }
    measurements = {}
    for spread in study.spreads:
        counts, edges = spread.histogram()
        histogram = {"edges": edges.tolist(), "counts": counts.tolist()}
        measurements[spread.spec.name] = _statistics(spread) | {"histogram": histogram}
    return {
        **study.totals._asdict(),
        "virtual": study.virtual,
        "filters": study.selection.filters(),
        "left_out": study.left_out,
        "damaged": study.damaged,
        "warnings": study.warnings,
        "pareto": [cause._asdict() for cause in study.pareto],
        "cpk": {spread.spec.name: spread.cpk for spread in study.spreads},
        "measurements": measurements,
        **groups,
    }


def run_json(run: Run, include_virtual: bool) -> dict[str, Any]:
    return _facts(run, include_virtual) | {"failed": run.failed, "values": run.measured()}


def study_csv(study: Study, table: str) -> bytes:
    if table == "runs":
        runs = [run for board in study.boards for run in board]
        return runs_csv(runs, study.selection.include_virtual)
    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    if table == "pareto":
        header, rows = Cause._fields, study.pareto
    elif table == "yield":
        header = ("by", "name", *Yield._fields)
        groups = [(by, g.name, *g.totals) for by, each in study.groups.items() for g in each]
        rows = [("all", "", *study.totals), *groups]
    else:
        described = [{"name": s.spec.name} | _statistics(s) for s in study.spreads]
        header = list(described[0]) if described else ["name"]
        rows = (list(each.values()) for each in described)
    return _csv([[*header, "virtual"], *([*row, study.virtual] for row in rows)])


def runs_csv(runs: Sequence[Run], include_virtual: bool) -> bytes:
    """A row for each run and a column for each measurement and unit."""
    layouts = {id(run.specs): run.specs for run in runs}.values()
    columns = list(dict.fromkeys(spec[:2] for specs in layouts for spec in specs))

    def rows() -> Iterator[list[Any]]:
        titles = [f"{name} ({unit})" if unit else name for name, unit in columns]
        yield [*_RUN_FIELDS, "started_at", "left_out", "failed", *titles]
        for run in runs:
            measured = run.measured()
            values = {spec[:2]: measured.get(spec.name) for spec in run.specs}
            facts = _facts(run, include_virtual).values()
            yield [*facts, " ".join(run.failed), *map(values.get, columns)]

    return _csv(rows())


def _facts(run: Run, include_virtual: bool) -> dict[str, Any]:
    return {field: getattr(run, field) for field in _RUN_FIELDS} | {
        "started_at": run.started_at.isoformat(timespec="seconds"),
        "left_out": run.left_out(include_virtual) or None,
    }


def _statistics(spread: Spread) -> dict[str, Any]:
    control_low, control_high = spread.control_limits or (None, None)
    return {
        "unit": spread.spec.unit,
        "low": spread.spec.low,
        "high": spread.spec.high,
        "source": spread.spec.source,
        "n": len(spread.values),
        "mean": spread.mean,
        "sigma": spread.sigma,
        "min": float(spread.values.min()),
        "max": float(spread.values.max()),
        "cpk": spread.cpk,
        "sigma_within": spread.sigma_within,
        "cpk_within": spread.cpk_within,
        "control_low": control_low,
        "control_high": control_high,
        "out_of_control": int(spread.out_of_control.sum()),
    }


def _csv(rows: Iterable[Sequence[Any]]) -> bytes:
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_as_text(c) if isinstance(c, str) else c for c in row] for row in rows)
    return out.getvalue().encode("utf-8-sig")  # without the mark, Excel assumes a code page


def _as_text(cell: str) -> str:
    """Spreadsheets run a cell that starts like a formula, even in quotes."""
    cell = printable(cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
