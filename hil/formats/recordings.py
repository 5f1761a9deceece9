"""Reads one channel of an ECG recording, with its beat labels, from WFDB, EDF or CSV."""

import itertools
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Floats, runs
from hil.errors import InputError
from hil.formats.recording_csv import read_csv, read_label_table
from hil.formats.recording_edf import read_edf
from hil.formats.recording_parts import MV_PER_UNIT, Labels, Trace, check_length
from hil.formats.recording_wfdb import locate, read_annotations, read_wfdb

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_RATES_HZ = (50, 50_000)
_ECG_SWING_MV = (0.05, 20)
_CLOSEST_BEATS_S = 0.05


@dataclass(frozen=True, eq=False)
class Recording:
    """Times are from the first sample. `mv` is always finite."""

    name: str
    mv: Floats
    rate_hz: float
    beats_s: Floats | None  # None when unlabelled
    symbols: tuple[str, ...]  # the WFDB symbol of each beat
    vf_spans_s: list[tuple[float, float]]
    flutter_s: Floats
    gaps_s: list[tuple[float, float]]  # missing samples: bridged by a line, their beats left out
    notes: list[str]  # what was assumed or left out, for the report

    @property
    def duration_s(self) -> float:
        return len(self.mv) / self.rate_hz


def read_recording(
    path: Path, channel: int | str = 0, labels: Path | None = None, rate_hz: float | None = None
) -> Recording:
    """`labels` replaces the recording's own. `rate_hz` is for a CSV file without times."""
    if rate_hz is not None:
        _check_rate(path, rate_hz)
    name, trace = _read_trace(path, channel, labels is None, rate_hz)
    _check_rate(path, trace.rate_hz)
    check_length(path, len(trace.values))
    if rate_hz is not None and not math.isclose(rate_hz, trace.rate_hz, rel_tol=0.005):
        raise InputError(f"{path}: its rate is {trace.rate_hz:g} Hz, not the {rate_hz:g} Hz given")

    notes: list[str] = []
    missing = ~np.isfinite(trace.values)
    if missing.all():
        raise InputError(f"{path}: channel {channel!r} has no samples")
    mv = trace.values * _mv_per_unit(path, trace, notes)
    if missing.any():
        mv[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), mv[~missing])
        notes.append(f"missing samples bridged, and any beats there left out: {missing.sum():,}")

    marks = _read_labels(labels, trace) if labels else trace.labels or Labels(np.empty(0), ())
    samples = np.rint(marks.times_s * trace.rate_hz)
    outside = marks.is_beat & ((samples < 0) | (samples > len(mv)))
    if outside.any():
        raise InputError(
            f"{labels or path}: a beat at {marks.times_s[outside][0]:g} s is outside the "
            f"recording's {len(mv) / trace.rate_hz:g} s"
        )
    kept = marks.is_beat & ~missing[samples.clip(0, len(mv) - 1).astype(np.int64)]
    beats_s = marks.times_s[kept]
    if (crowded := np.diff(beats_s) < _CLOSEST_BEATS_S).any():
        raise InputError(
            f"{labels or path}: two beats within {_CLOSEST_BEATS_S:g} s at "
            f"{beats_s[crowded.argmax()]:g} s; label each beat once, and name the unit of time"
        )
    return Recording(
        name=name,
        mv=mv,
        rate_hz=float(trace.rate_hz),
        beats_s=beats_s if marks.is_beat.any() else None,
        symbols=tuple(itertools.compress(marks.symbols, kept)),
        vf_spans_s=marks.vf_spans_s(len(mv) / trace.rate_hz),
        flutter_s=marks.flutter_s,
        gaps_s=[(start / trace.rate_hz, stop / trace.rate_hz) for start, stop in runs(missing)],
        notes=notes,
    )


def _read_trace(
    path: Path, channel: int | str, with_labels: bool, rate_hz: float | None
) -> tuple[str, Trace]:
    if path.suffix.lower() in _TEXT_SUFFIXES:
        return path.stem, read_csv(path, channel, rate_hz)
    if path.suffix.lower() in (".edf", ".bdf", ".rec") and path.is_file():
        return path.stem, read_edf(path, channel)
    if (header := locate(path)[0]).is_file():
        return header.stem, read_wfdb(path, channel, with_labels)
    if re.match(r"\w\w+:[/\\]", str(path)):
        raise InputError(f"{path}: recordings are read from local files only")
    found = "not a recording" if path.exists() else "no such file"
    raise InputError(f"{path}: {found}; expected .edf, .csv, or a WFDB record with {header.name}")


def _read_labels(path: Path, trace: Trace) -> Labels:
    if path.suffix.lower() in _TEXT_SUFFIXES:
        labels = read_label_table(path, trace.rate_hz, trace.origin_s)
    else:
        labels = read_annotations(path, trace.rate_hz)
    if not labels.is_beat.any():
        raise InputError(f"{path}: none of its labels is a beat")
    return labels


def _check_rate(path: Path, rate_hz: float) -> None:
    low, high = _RATES_HZ
    if not low <= rate_hz <= high:
        raise InputError(
            f"{path}: a rate of {rate_hz:g} Hz is outside {low} to {high:,} Hz; "
            "check the channel and the unit of time"
        )


def _mv_per_unit(path: Path, trace: Trace, notes: list[str]) -> float:
    if unit := trace.unit.strip():
        if unit.casefold() not in MV_PER_UNIT:
            raise InputError(f"{path}: the channel is in {unit!r}, not in V, mV or uV")
        return MV_PER_UNIT[unit.casefold()]
    swing = float(np.ptp(np.nanpercentile(trace.values, [0.1, 99.9])))
    if not _ECG_SWING_MV[0] <= swing <= _ECG_SWING_MV[1]:
        raise InputError(
            f"{path}: the channel has no unit, and a swing of {swing:g} is not an ECG in mV; "
            'name the unit in its heading, as in "ecg_uv"'
        )
    notes.append("the channel has no unit and was taken to be in mV")
    return 1.0
