"""Test pulses modelled on ANSI/AAMI EC13."""

from collections.abc import Callable

import numpy as np

from hil.arrays import Floats

# The triangle's corners, as parts of its width and of its peak-to-peak amplitude.
_APEX = 7 / 16
_CORNERS = (0, _APEX, 15 / 16, 1)
_LEVELS = (0, 7 / 8, -1 / 8, 0)


def triangle_qrs(
    beats_s: Floats,
    duration_s: float,
    rate_hz: float,
    amplitude_mv: float,
    width_s: float,
    t_wave_mv: float = 0.0,
    t_width_s: float = 0.18,
    qt_s: float = 0.35,
) -> Floats:
    """Triangles in mV, each with its apex on a beat.

    `amplitude_mv` is peak to peak: seven eighths above the baseline and one below. The T wave is
    half a sine that ends `qt_s` after the triangle begins.
    """
    mv = np.zeros(round(duration_s * rate_hz))
    onsets_s = beats_s - _APEX * width_s
    add_shapes(
        mv, rate_hz, onsets_s, width_s, amplitude_mv, lambda x: np.interp(x, _CORNERS, _LEVELS)
    )
    if t_wave_mv:
        t_onsets_s = onsets_s + qt_s - t_width_s
        add_shapes(mv, rate_hz, t_onsets_s, t_width_s, t_wave_mv, lambda x: np.sin(np.pi * x))
    return mv


def add_shapes(
    signal: Floats,
    rate_hz: float,
    starts_s: Floats,
    widths_s: Floats | float,
    heights: Floats | float,
    shape: Callable[[Floats], Floats],
) -> None:
    """Adds a copy of `shape`, a function over 0 to 1, at each start. Starts need not be samples."""
    start, width, height = (
        np.reshape(column, (-1, 1)) for column in (starts_s * rate_hz, widths_s * rate_hz, heights)
    )
    samples = np.ceil(start).astype(np.int64) + np.arange(int(width.max(initial=0)) + 1)
    part = (samples - start) / width
    inside = (part <= 1) & (samples >= 0) & (samples < len(signal))
    signal += np.bincount(samples[inside], (height * shape(part))[inside], len(signal))
