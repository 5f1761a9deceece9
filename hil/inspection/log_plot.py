"""Draws a log: one panel a channel, with its beats and its damage."""

import warnings
from pathlib import Path

import numpy as np

from hil.arrays import Floats, Ints
from hil.errors import InputError
from hil.inspection.log import Log

SUFFIXES = (".png", ".svg", ".pdf")
_MAX_PANELS = 8
_MAX_POINTS = 8000


def plot_log(log: Log, title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    channels = list(log.reading.channels.items())[:_MAX_PANELS]
    per_sample = 1 / (log.rate_hz or 1)
    figure = Figure(figsize=(12, 2 + 1.3 * len(channels)), layout="constrained")
    panels = figure.subplots(len(channels), sharex=True, squeeze=False)[:, 0]
    beats, source = log.beats()
    damage = np.array([flaw.before for flaw in log.flaws[:_MAX_POINTS]]) * per_sample
    for panel, (name, values) in zip(panels, channels, strict=True):
        shown = _extremes(values)
        panel.plot(shown * per_sample, values[shown], linewidth=0.6)
        panel.set_ylabel(name, parse_math=False)
        panel.margins(x=0)
        if len(damage):
            across = panel.get_xaxis_transform()
            panel.vlines(damage, 0, 1, "tab:red", transform=across, label="damage", linewidth=0.8)
        if name == log.reading.roles.get("ecg") and 0 < len(beats) < _MAX_POINTS:
            height = np.full(len(beats), values.max())
            panel.plot(beats * per_sample, height, "kv", markersize=3, label=f"beats ({source})")
    for panel in panels:
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
            break
    panels[0].set_title(title, loc="left", parse_math=False)
    panels[-1].set_xlabel("time (s)" if log.rate_hz else "sample")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _extremes(values: Floats) -> Ints:
    """Each stretch's lowest and highest sample, so that a long log keeps its peaks."""
    size = len(values) * 2 // _MAX_POINTS
    if size < 2:
        return np.arange(len(values))
    stretches = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    within = np.sort([stretches.argmin(axis=1), stretches.argmax(axis=1)], axis=0)
    return np.asarray((within + np.arange(len(stretches)) * size).T.ravel(), np.int64)
