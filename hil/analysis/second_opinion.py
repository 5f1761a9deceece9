"""An established software detector, run on the waveform that the board itself captured."""

import warnings

import numpy as np

from hil.analysis.stream import Stream
from hil.arrays import Floats

_LEAST_S = 2.0


def xqrs_marks_s(stream: Stream, codes_per_mv: float) -> Floats:
    """Beats by wfdb's XQRS. Lost samples and a reference ECG are bridged with a line."""
    from wfdb.processing import xqrs_detect

    live = stream.select(~stream.substituted) if stream.corrected else stream
    if len(live) < _LEAST_S * stream.rate_hz or not np.ptp(live["ecg"]):
        return np.empty(0)
    rate_hz = round(stream.rate_hz)
    time_s = np.arange(live.time_s[0], live.time_s[-1], 1 / rate_hz)
    mv = np.interp(time_s, live.time_s, live["ecg"] - np.median(live["ecg"])) / codes_per_mv
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # it divides by the size of flat stretches
        found = xqrs_detect(mv, rate_hz, verbose=False)
    return np.asarray(time_s[np.asarray(found, dtype=np.int64)], dtype=np.float64)
