"""How far a device moves an ECG's intervals between its input and its output."""

import math
from dataclasses import dataclass

import numpy as np

from hil.analysis.delineation import delineate
from hil.analysis.delineation_beats import on_grid, slope, smooth
from hil.arrays import Floats

_MAX_DELAY_MS = 150
_REACH_MS = 1200
_FEWEST_BEATS = 3
# A high-pass rings, and its ringing looks like a wave. To count as the wave that went in, the
# output must keep this much of the slow waves' band and of the wave's size, both beside the QRS,
# and correlate this well with it somewhere near its place.
_SAME_SIZE, _SAME_SHAPE, _MAX_MOVE_MS = 0.5, 0.8, 60


@dataclass(frozen=True)
class Shift:
    """Medians over the beats measured on both sides; or NaN, and the reason in `missing`."""

    input_ms: float = math.nan
    output_ms: float = math.nan
    shift_ms: float = math.nan
    beats: int = 0
    missing: str = ""


def interval_shifts(
    sent: Floats,
    sent_rate_hz: float,
    captured: Floats,
    captured_rate_hz: float,
    beats_s: Floats | None = None,
) -> dict[str, Shift]:
    """The shifts of "pr", "qrs", "qt" and "qtc".

    The two waveforms start together, to within 150 ms. Their gain, offset and polarity may differ.
    `beats_s` are the R peaks of `sent`, where they are known.
    """
    before = delineate(sent, sent_rate_hz, beats_s)
    found = np.isfinite(before.r_peak_s)
    if found.sum() < _FEWEST_BEATS or len(captured) == 0:
        side = "output" if len(captured) == 0 else "input"
        missing = Shift(missing=f"QRS not found in the {side}")
        return dict.fromkeys(("pr", "qrs", "qt", "qtc"), missing)

    peaks_s = before.r_peak_s[found]
    went_in = _mean_beat(sent, sent_rate_hz, peaks_s)
    came_out = _mean_beat(captured, captured_rate_hz, peaks_s)
    delay_ms, gain = _align(went_in, came_out)
    went_in, came_out = gain * went_in, np.roll(came_out, -delay_ms)
    passes_slow_waves = _slow_band(came_out) > _SAME_SIZE * _slow_band(went_in)
    after = delineate(captured, captured_rate_hz, before.r_peak_s + delay_ms / 1000)

    def survives(onset_s: Floats, end_s: Floats) -> bool:
        offsets_ms = 1000 * (np.array([onset_s, end_s]) - before.r_peak_s)
        if not passes_slow_waves or np.isnan(offsets_ms).all(axis=1).any():
            return False
        start, stop = np.nanmedian(offsets_ms, axis=1).astype(int) + _REACH_MS
        return _holds(came_out[start - _MAX_MOVE_MS : stop + _MAX_MOVE_MS], went_in[start:stop])

    has_p = survives(before.p_onset_s, before.p_end_s)
    has_t = survives(before.t_onset_s, before.t_end_s)
    return {
        "pr": _shift(before.pr_s, after.pr_s, "P wave", has_p),
        "qrs": _shift(before.qrs_s, after.qrs_s, "QRS", True),
        "qt": _shift(before.qt_s, after.qt_s, "T wave", has_t),
        "qtc": _shift(before.qtc_s, after.qtc_s, "T wave", has_t),
    }


def _mean_beat(ecg: Floats, rate_hz: float, peaks_s: Floats) -> Floats:
    padded = np.pad(on_grid(ecg, rate_hz), _REACH_MS, "edge")
    total = np.zeros(2 * _REACH_MS)
    for peak_ms in np.rint(peaks_s * 1000).astype(int):
        if peak_ms + len(total) <= len(padded):
            total += padded[peak_ms : peak_ms + len(total)]
    return total / len(peaks_s)


def _align(went_in: Floats, came_out: Floats) -> tuple[int, float]:
    """The delay in ms and the signed gain that lay the one QRS best over the other."""
    qrs = slope(went_in, 4)[_REACH_MS - 60 : _REACH_MS + 60]
    reach = 60 + _MAX_DELAY_MS
    fits = np.correlate(slope(came_out, 4)[_REACH_MS - reach : _REACH_MS + reach], qrs)
    best = int(np.abs(fits).argmax())
    return best - _MAX_DELAY_MS, float(fits[best] / (qrs @ qrs))


def _slow_band(beat: Floats) -> float:
    """The amplitude around 1 to 2 Hz."""
    return float((smooth(beat, 100) - smooth(beat, 200))[400:-400].std())


def _holds(stretch: Floats, wave: Floats) -> bool:
    places = np.lib.stride_tricks.sliding_window_view(stretch, len(wave))
    common = places @ (wave - wave.mean()) / len(wave)
    needed = np.maximum(_SAME_SHAPE * places.std(axis=1), _SAME_SIZE * wave.std()) * wave.std()
    return bool((common > needed).any())


def _shift(before_s: Floats, after_s: Floats, wave: str, survives: bool) -> Shift:
    sent = np.isfinite(before_s)
    if sent.sum() < _FEWEST_BEATS:
        return Shift(missing=f"{wave} not found in the input")
    both = sent & np.isfinite(after_s)
    if not survives or both.sum() < max(_FEWEST_BEATS, sent.sum() / 2):
        return Shift(_median_ms(before_s[sent]), missing=f"{wave} not found in the output")
    before_s, after_s = before_s[both], after_s[both]
    return Shift(
        _median_ms(before_s), _median_ms(after_s), _median_ms(after_s - before_s), len(before_s)
    )


def _median_ms(values_s: Floats) -> float:
    return round(1000 * float(np.median(values_s)), 3)
