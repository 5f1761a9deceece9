"""EDF+, with the QRS marks as annotations."""

import math
import warnings
from datetime import datetime
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.formats.export.recording import Recording, Signal

_TICKS_PER_S = 100_000  # a data record lasts a whole number of these
_UNKNOWN_START = datetime(1985, 1, 1)  # the format's earliest date
_LOWEST, _HIGHEST = -32768, 32767


def write_edf(recording: Recording, path: Path) -> None:
    import pyedflib

    assert recording.rate_hz
    size, ticks = _record_size(len(recording), recording.rate_hz)
    rate_hz = size * _TICKS_PER_S / ticks
    records = math.ceil(len(recording) / size)
    padding = records * size - len(recording)
    notes = [(beat, "QRS") for beat in recording.beats.tolist()]
    notes += [(len(recording), "Recording ends")] * (padding > 0)
    # Each annotation signal holds one annotation a record, and the library drops the rest.
    if (slots := math.ceil(len(notes) / records)) > 64:
        raise ValueError("the QRS marks come too fast for EDF+ to hold")
    codes, ranges = zip(*map(_digital, recording.signals), strict=True)
    headers = [
        {"label": name, "dimension": signal.unit, "sample_frequency": rate_hz, **limits}
        | {"transducer": "", "prefilter": ""}
        for name, signal, limits in zip(
            recording.ascii_names(16), recording.signals, ranges, strict=True
        )
    ]
    start = recording.started_at or _UNKNOWN_START
    with warnings.catch_warnings(), pyedflib.EdfWriter(str(path), len(headers)) as file:
        warnings.simplefilter("ignore")  # it warns of any record length that it did not choose
        file.setDatarecordDuration((ticks + 0.01) / _TICKS_PER_S)  # it rounds down to a tick
        file.set_number_of_annotation_signals(max(1, slots))
        file.setSignalHeaders(headers)
        file.setStartdatetime(start.replace(microsecond=0, tzinfo=None))
        padded = [np.pad(values, (0, padding), "edge").astype(np.int32) for values in codes]
        file.writeSamples(padded, digital=True)
        for sample, text in notes:
            file.writeAnnotation(sample / rate_hz, -1, text)


def _record_size(count: int, rate_hz: float) -> tuple[int, int]:
    """Samples and ticks a record: true to the rate, then with least padding, then near 1 s."""

    def cost(size: int) -> tuple[float, int, float]:
        ticks = size * _TICKS_PER_S / rate_hz
        return max(abs(round(ticks) / ticks - 1), 2e-6), -count % size, abs(size - rate_hz)

    size = min(range(math.ceil(rate_hz / 20), math.ceil(rate_hz * 5) + 1), key=cost)
    return size, round(size * _TICKS_PER_S / rate_hz)


def _digital(signal: Signal) -> tuple[Floats, dict[str, float]]:
    """16-bit samples and their scale. ADC codes that fit are kept as they are."""
    codes, physical = signal.codes, signal.physical
    if signal.whole and codes.min() >= _LOWEST and codes.max() < _HIGHEST:
        digital = int(codes.min()), int(codes.max()) + 1
        low, high = (_short((d - signal.zero_code) / signal.codes_per_unit) for d in digital)
    else:
        digital = _LOWEST, _HIGHEST
        margin = 1e-3 * max(np.abs(physical).max(), 0.01)  # more than `_short` can take off
        low, high = _short(physical.min() - margin), _short(physical.max() + margin)
        codes = np.round(np.interp(physical, (low, high), digital))
    keys = "digital_min", "digital_max", "physical_min", "physical_max"
    return codes, dict(zip(keys, (*digital, low, high), strict=True))


def _short(value: float) -> float:
    """The nearest number that fits a header's eight characters."""
    for decimals in range(6, -1, -1):
        if len(text := f"{value:.{decimals}f}") <= 8:
            return float(text)
    raise ValueError(f"{value:.0f} is too large for EDF+; export as CSV or WFDB")
