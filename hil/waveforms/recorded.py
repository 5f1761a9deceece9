"""A recording, made ready for a generator."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.config.signal import MAX_DURATION_S, FromFile
from hil.waveforms.stimulus import FLUTTER, RATE_HZ, UNSCORED, Event, points

_CUT_OFF_S = 0.2  # a beat this near the end is cut short, and its mark would come too late
_NORMAL = frozenset("NLRBaJSAjen")  # conducted from above the ventricles


@dataclass(frozen=True)
class Excerpt:
    """Times are from its own start."""

    mv: Floats  # at RATE_HZ, about a baseline of 0
    beats_s: Floats
    normal_beats_s: Floats
    events: list[Event]
    notes: list[str]


def excerpt(part: FromFile, folder: Path, most_s: float | None) -> Excerpt:
    """From the part's `from_s`, for `most_s` or to the recording's end."""
    from hil.formats.recordings import read_recording

    assert part.path
    labels = located(part.labels, folder) if part.labels else None
    found = read_recording(located(part.path, folder), part.channel, labels, part.rate_hz)
    first = round(part.from_s * found.rate_hz)
    last = None if most_s is None else first + round(most_s * found.rate_hz) + 1
    mv = found.mv[first:last]
    if len(mv) < found.rate_hz:
        raise ValueError(
            f"under 1 s is left of {found.name} from {part.from_s:g} s:"
            f" it lasts {found.duration_s:g} s"
        )
    if len(mv) > (MAX_DURATION_S + 1) * found.rate_hz:
        raise ValueError(
            f"{found.name} lasts {found.duration_s:.0f} s, past the limit of {MAX_DURATION_S:g} s;"
            ' play a part of it from a signal file, with "from_s" and "duration_s"'
        )
    # An electrode's offset would use up the generator's range, and no ECG input passes it.
    played, stretch = resampled(mv - np.median(mv), found.rate_hz)
    played = played[: None if most_s is None else points(most_s)]
    duration_s = len(played) / RATE_HZ

    def moved(times_s: object) -> Floats:
        return (np.asarray(times_s, np.float64) - first / found.rate_hz) * stretch

    beats_s = moved(() if found.beats_s is None else found.beats_s)
    inside = (beats_s >= 0) & (beats_s < duration_s)
    normal = np.array([symbol in _NORMAL for symbol in found.symbols], dtype=bool)
    spans = [(UNSCORED, a, b) for a, b in moved(found.vf_spans_s + found.gaps_s).tolist()]
    spans.append((UNSCORED, duration_s - _CUT_OFF_S, duration_s))
    spans += [(FLUTTER, at_s, at_s) for at_s in moved(found.flutter_s).tolist()]
    events = [
        Event(kind, part.input, max(start_s, 0.0), min(stop_s, duration_s))
        for kind, start_s, stop_s in spans
        if start_s < duration_s and stop_s > 0
    ]
    return Excerpt(played, beats_s[inside], beats_s[inside & normal], events, found.notes)


def located(name: str, folder: Path) -> Path:
    """A lone ~ is the home folder; any other is part of a file's name."""
    path = Path(name)
    return folder / (path.expanduser() if path.parts[:1] == ("~",) else path)


def resampled(values: Floats, rate_hz: float) -> tuple[Floats, float]:
    """At RATE_HZ, and by how much time was stretched, where the rates have no simple ratio."""
    from scipy.signal import resample_poly

    ratio = Fraction(RATE_HZ / rate_hz).limit_denominator(2000)
    out = resample_poly(values, *ratio.as_integer_ratio(), window=("kaiser", 8.0), padtype="edge")
    return np.asarray(out, dtype=np.float64), float(ratio) * rate_hz / RATE_HZ
