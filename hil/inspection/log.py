"""Reads a saved serial log and says whether it is sound."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats, Ints
from hil.config.device import Device
from hil.errors import InputError
from hil.formats.export.recording import rising_edges
from hil.formats.logtext import Progress, unwrap
from hil.inspection.log_beats import find_beats, heart_rate_bpm
from hil.inspection.log_damage import Flaw, find_flaws, without_suspects
from hil.inspection.log_readings import Reading, read_known, read_unknown
from hil.inspection.log_timing import Timing, measure_timing
from hil.text import read_bytes

MAX_LOG_BYTES = 128_000_000
_LISTED_FLAWS = 100
_LINE_ENDS = {b"\n": "LF", b"\r\n": "CRLF", b"\r": "CR", b"\n\r": "LFCR"}


@dataclass(frozen=True)
class Log:
    reading: Reading
    flaws: list[Flaw]
    timing: Timing | None
    rate_hz: float | None  # as given, or else by the stamps, or else the device's
    lost_samples: int | None  # by the frames' counter, if they have one
    out_of_range: int | None  # samples past the ADC's codes, if the device is known
    notes: list[str]

    def __len__(self) -> int:
        return len(self.reading.start)

    @property
    def bad_frames(self) -> int:
        return sum(max(1, flaw.frames) for flaw in self.flaws)

    @property
    def findings(self) -> list[str]:
        counts = {
            "bad frames": self.bad_frames,
            "samples missing by the counter": self.lost_samples,
            "samples out of range": self.out_of_range,
        }
        return [f"{what}: {count:,}" for what, count in counts.items() if count]

    def column(self, role: str) -> Floats | None:
        return self.reading.columns.get(self.reading.roles.get(role, ""))

    def beats(self) -> tuple[Ints, str]:
        """Sample numbers, and what they were taken from."""
        marks, ecg = self.column("qrs"), self.column("ecg")
        if marks is not None and marks.any():
            return rising_edges(marks), "QRS marks"
        if ecg is not None and self.rate_hz:
            return find_beats(ecg, self.rate_hz), "ECG"
        return np.zeros(0, np.int64), ""


def read_log(
    path: Path,
    device: Device | None = None,
    rate_hz: float | None = None,
    link: str | None = None,
    progress: Progress | None = None,
) -> Log:
    try:
        text = unwrap(read_bytes(path, MAX_LOG_BYTES), progress)
        found = read_known(text, device, link, progress) if device else read_unknown(text, progress)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    reading = without_suspects(found)
    if not len(reading.start):
        raise InputError(f"{path}: found no whole sample")
    flaws, notes = find_flaws(reading)
    destroyed = np.zeros(len(reading.start) + 1, np.int64)
    destroyed[[flaw.before for flaw in flaws]] = [flaw.frames for flaw in flaws]
    skipped, lost = _skipped(reading, destroyed[1:-1])
    timing = measure_timing(reading, np.cumsum(np.insert(skipped + 1, 0, 0)))
    if timing and timing.pauses:
        notes.append(f"jumps in the time stamps, left out of the rate: {timing.pauses}")
    nominal_hz = device.sampling.rate_hz if device else None
    if timing and nominal_hz and abs(timing.rate_hz / nominal_hz - 1) > 0.01:
        notes.append(f"the stamps give {timing.rate_hz:.1f} Hz; the device file has {nominal_hz:g}")
    return Log(
        reading,
        flaws,
        timing,
        rate_hz or (timing.rate_hz if timing else nominal_hz),
        lost,
        _out_of_range(reading, device) if device else None,
        [*reading.notes, *notes],
    )


def _skipped(reading: Reading, destroyed: Ints) -> tuple[Ints, int | None]:
    """The samples missing between each two that were read, and the counter's total of them."""
    if "counter" not in reading.roles:
        return destroyed, None
    steps = np.diff(reading.columns[reading.roles["counter"]]).astype(np.int64)
    if reading.counter_modulus:
        steps %= reading.counter_modulus
    # A count that stalls or goes back is a break, but of a size that cannot be known.
    breaks = (steps < 1) | (steps > (reading.counter_modulus or np.inf) * 0.75)
    skipped = np.where(breaks, destroyed, steps - 1)
    return skipped, int(np.where(breaks, 1, skipped).sum())


def _out_of_range(reading: Reading, device: Device) -> int:
    outside = np.zeros(len(reading.start), np.bool_)
    for name, column in reading.channels.items():
        top = device.sampling.max_code if name in device.inputs else 1
        outside |= (column < 0) | (column > top)
    return int(outside.sum())


def summary(log: Log) -> dict[str, Any]:
    """What `--json` prints."""
    reading = log.reading
    beats, source = log.beats()
    bpm = heart_rate_bpm(beats, log.rate_hz) if log.rate_hz else None
    timing = asdict(log.timing) if log.timing else {}
    return {
        "ok": not log.findings,
        "samples": len(log),
        "bad_frames": log.bad_frames,
        "lost_samples": log.lost_samples,
        "out_of_range": log.out_of_range,
        "rate_hz": timing.pop("rate_hz", None),
        "timing": timing or None,
        "duration_s": round(len(log) / log.rate_hz, 3) if log.rate_hz else None,
        "channels": {name: _range(column) for name, column in reading.channels.items()},
        "roles": reading.roles,
        "beats": len(beats) if source else None,
        "heart_rate_bpm": round(bpm, 1) if bpm else None,
        "heart_rate_from": source if bpm else None,
        "layout": reading.description,
        "line_end": _LINE_ENDS[reading.text.line_end] if b"\n" in reading.text.body else None,
        "header_lines": reading.text.body.count(b"\n", 0, reading.start[0]),
        "findings": log.findings,
        "damage": [asdict(flaw) for flaw in log.flaws[:_LISTED_FLAWS]],
        "notes": log.notes,
    }


def _range(column: Floats) -> dict[str, float]:
    figures = {"min": column.min(), "max": column.max(), "sum": column.sum()}
    whole = (column == np.round(column)).all()
    return {key: int(x) if whole else float(f"{x:.14g}") for key, x in figures.items()}
