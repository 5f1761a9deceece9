"""The yield page. Its two hundred small charts are laid out here: matplotlib would take 10 s."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.production.capability import CAPABLE, Spread
from hil.production.study import Board, Study
from hil.production.terminal import VIRTUAL_NOTICE, cpk_text
from hil.results import pages
from hil.results.plots import thin

# In the units of each chart's viewBox, which the template sets.
_TOP, _BOTTOM = 14, 122
_HISTOGRAM_X = (24, 316)
_CONTROL_X = (52, 626)
_MAX_DOTS = 150


class Rule(NamedTuple):
    kind: str
    at: float
    value: float


def page(study: Study) -> bytes:
    return pages.render(
        "yield.html",
        package="hil.production",
        study=study,
        notice=VIRTUAL_NOTICE,
        capable=CAPABLE,
        cpk_text=cpk_text,
        histogram=histogram,
        control_chart=lambda spread: control_chart(spread, study.boards),
    )


def histogram(spread: Spread) -> dict[str, Any]:
    """Bars with the limits beside them, so that the room left can be seen."""
    counts, edges = spread.histogram()
    limits = [bound for bound in (spread.spec.low, spread.spec.high) if bound is not None]
    ends = _ends([edges[0], edges[-1], *limits])
    x = _place(edges, ends, _HISTOGRAM_X)
    heights = np.maximum(counts / counts.max() * (_BOTTOM - _TOP), 1.5).round(1)
    bars = [
        (x[n], _BOTTOM - heights[n], max(round(x[n + 1] - x[n] - 0.4, 1), 1), heights[n], counts[n])
        for n in np.flatnonzero(counts)
    ]
    rules = [Rule("limit", _place([bound], ends, _HISTOGRAM_X)[0], bound) for bound in limits]
    return {"bars": bars, "rules": rules, "ends": ends}


def control_chart(spread: Spread, boards: Sequence[Board]) -> dict[str, Any]:
    """An individuals chart: each board in turn, the mean, and three sigmas either side of it."""
    values = spread.values
    marks = [("mean", spread.mean), *(("control", each) for each in spread.control_limits or ())]
    ends = _ends([values.min(), values.max(), *(value for _, value in marks)])
    bounds = (spread.spec.low, spread.spec.high)
    marks += [("limit", b) for b in bounds if b is not None and ends[0] <= b <= ends[1]]
    x = np.linspace(*_CONTROL_X, len(values)).round(1)
    y = _place(values, ends, (_BOTTOM, _TOP))
    beyond = spread.out_of_control
    if len(values) <= _MAX_DOTS:
        dotted = np.arange(len(values))
    else:
        farthest = np.argsort(-np.abs(values - spread.mean))[:_MAX_DOTS]
        dotted = farthest[beyond[farthest]]
    first, last = (boards[spread.positions[end]][0].day for end in (0, -1))
    return {
        "trace": " ".join(f"{a:g},{b:g}" for a, b in zip(*thin(x, y, 280), strict=True)),
        "dots": [
            (x[n], y[n], beyond[n], boards[spread.positions[n]][0], values[n]) for n in dotted
        ],
        "rules": [Rule(kind, _place([v], ends, (_BOTTOM, _TOP))[0], v) for kind, v in marks],
        "ends": ends,
        "days": (first, last),
    }


def _ends(values: Sequence[float]) -> tuple[float, float]:
    least, most = float(min(values)), float(max(values))
    room = 0 if most > least else abs(most) or 1
    return least - room, most + room


def _place(
    values: Floats | list[float], ends: tuple[float, float], onto: tuple[int, int]
) -> Floats:
    return np.asarray(np.interp(values, ends, onto), float).round(1)
