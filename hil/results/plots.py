"""Plots as inline SVG. Titles, labels and legends are the page's: only numbers are drawn here."""

import io
import re
import threading
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.results.record import Plot, Series

COLOURS = ("#1f66b3", "#e07b1a", "#188a5a", "#8a4fc0", "#0f97a8", "#8a6a3b", "#d0519a", "#5b6675")
CROSS_COLOURS = ("#c62828", "#7b1fa2", "#212121")
SPAN_COLOURS = ("#f2c14e", "#7fb8e6", "#b79ce0", "#8fd1a8", "#f0a0a0")
COLUMNS = 900  # about one for each pixel across

_WIDTH_IN, _HEIGHT_IN = 10.0, 2.3
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hil",
    "text.usetex": False,
    "text.parse_math": False,
    "font.size": 8,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "axes.facecolor": "none",
    "axes.edgecolor": "#aab2bd",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.01,
    "grid.color": "#e6e9ee",
    "grid.linewidth": 0.6,
    "xtick.color": "#5b6675",
    "ytick.color": "#5b6675",
    "xtick.bottom": False,
    "ytick.left": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
_MARKS: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 0.9},
    "dashed": {"linewidth": 0.9, "linestyle": (0, (4, 2.5))},
    "points": {"linestyle": "", "marker": "o", "markersize": 4, "markeredgewidth": 0},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 6, "markeredgewidth": 1.4},
}
_drawing = threading.Lock()  # matplotlib's settings are global


def warm_up() -> None:
    """Loads matplotlib, its fonts and the page's template. Safe to call from another thread."""
    from hil.results.pages import template

    line = Series(label="", x=[1, 2], y=[1, 2])
    svg(Plot(family="", title="", x_label="", y_label="", series=[line]))
    template("report.html")


def series_colours(plot: Plot) -> list[str]:
    """Crosses mark what went wrong, so they alone start with red."""
    used = {COLOURS: 0, CROSS_COLOURS: 0}
    colours = []
    for series in plot.series:
        palette = CROSS_COLOURS if series.style == "crosses" else COLOURS
        colours.append(palette[used[palette] % len(palette)])
        used[palette] += 1
    return colours


def span_colours(plot: Plot) -> dict[str, str]:
    labels = dict.fromkeys(span.label for span in plot.spans)
    return {label: SPAN_COLOURS[n % len(SPAN_COLOURS)] for n, label in enumerate(labels)}


def thin(x: Floats, y: Floats, columns: int = COLUMNS) -> tuple[Floats, Floats]:
    """Keeps each column's least and greatest value, and its first gap: no spike is lost."""
    if len(x) <= 2 * columns:
        return x, y
    width = -(-len(x) // columns)
    blocks = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    gaps = np.isnan(blocks)
    picks = (np.where(gaps, np.inf, blocks).argmin(1), np.where(gaps, -np.inf, blocks).argmax(1))
    starts = np.arange(len(blocks)) * width
    first_gaps = (starts + gaps.argmax(1))[gaps.any(1)]
    keep = np.concatenate([starts + picks[0], starts + picks[1], first_gaps, [0, len(x) - 1]])
    keep = np.unique(np.minimum(keep, len(x) - 1))
    return x[keep], y[keep]


def _distinct(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Of many marks that would cover each other, keeps one."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if len(x) <= COLUMNS:
        return x, y
    cells = [np.round(n * (v - v.min()) / (np.ptp(v) or 1)) for v, n in ((x, 300), (y, 60))]
    keep = np.unique(cells[0] + 1j * cells[1], return_index=True)[1]
    return x[keep], y[keep]


def svg(plot: Plot) -> str:
    with _drawing:
        import matplotlib
        from matplotlib.backends.backend_svg import FigureCanvasSVG
        from matplotlib.figure import Figure

        with matplotlib.rc_context(_STYLE):
            figure = Figure(figsize=(_WIDTH_IN, _HEIGHT_IN), frameon=False)
            _draw(figure.add_axes((0.055, 0.1, 0.93, 0.84)), plot)
            out = io.StringIO()
            unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            FigureCanvasSVG(figure).print_svg(out, metadata=unsigned)  # type: ignore[no-untyped-call]
    return _inline(out.getvalue())


def _draw(axes: Any, plot: Plot) -> None:
    from matplotlib import ticker

    for series, colour in zip(plot.series, series_colours(plot), strict=True):
        length = min(len(series.x), len(series.y))
        x, y = np.array(series.x[:length], float), np.array(series.y[:length], float)
        y[np.isinf(y)] = np.nan
        if plot.log_x:
            x, y = x[x > 0], y[x > 0]
        reduce = thin if series.style in ("line", "dashed") else _distinct
        axes.plot(*reduce(x, y), color=colour, **_MARKS[series.style])
    shades = span_colours(plot)
    for span in plot.spans:
        axes.axvspan(span.start, span.stop, color=shades[span.label], alpha=0.28, lw=0, zorder=0)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    if plot.log_x and 0 < axes.dataLim.x1 < np.inf:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(10, steps=[1, 2, 5, 10]))
    # A label placed by hand spares matplotlib from measuring every tick again.
    axes.xaxis.set_label_coords(0, 0)
    axes.yaxis.set_label_coords(0, 0)
    axes.set_title("", y=1)


def _inline(document: str) -> str:
    """Drops the prolog, the ids that would clash between plots, and digits finer than a pixel."""
    body = document[document.index(">", document.index("<svg")) + 1 :]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r' d="[^"]*"', lambda d: re.sub(r"(\.\d)\d+|\n", r"\1", d[0]), body)
    return f'<svg viewBox="0 0 {_WIDTH_IN * 72:g} {_HEIGHT_IN * 72:g}" aria-hidden="true">{body}'
