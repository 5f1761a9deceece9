"""A WFDB record: header, samples, and the QRS marks as the annotator `qrs`."""

import re
from pathlib import Path

import numpy as np

from hil.arrays import Ints
from hil.formats.export.recording import Recording, Signal


def write_wfdb(recording: Recording, path: Path) -> None:
    import wfdb

    if not re.fullmatch(r"[A-Za-z0-9_-]+", path.stem):
        raise ValueError("a WFDB record's name may hold only letters, digits, - and _")
    codes, gains, baselines = zip(*map(_digital, recording.signals), strict=True)
    samples = np.column_stack(codes)
    start = recording.started_at
    wfdb.wrsamp(
        path.stem,
        fs=recording.rate_hz,
        units=[signal.unit or "NU" for signal in recording.signals],
        sig_name=recording.ascii_names(40),
        d_signal=samples,
        fmt=["16" if np.abs(samples).max() < 1 << 15 else "32"] * len(codes),
        adc_gain=list(gains),
        baseline=list(baselines),
        base_datetime=start and start.replace(microsecond=0, tzinfo=None),
        write_dir=str(path.parent),
    )
    if len(beats := recording.beats):
        symbols = ["N"] * len(beats)
        wfdb.wrann(path.stem, "qrs", beats, symbols, fs=recording.rate_hz, write_dir=path.parent)


def _digital(signal: Signal) -> tuple[Ints, float, int]:
    """Samples, gain and baseline. ADC codes are kept as they are, but a gain must be positive."""
    peak = float(np.abs(signal.codes).max())
    scale = 1.0 if signal.whole and peak < 1 << 31 else 10 ** np.floor(np.log10(2e9 / peak))
    scale *= np.sign(signal.codes_per_unit)
    samples = np.round(signal.codes * scale).astype(np.int64)
    return samples, float(signal.codes_per_unit * scale), round(signal.zero_code * scale)
