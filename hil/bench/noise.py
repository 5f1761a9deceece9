"""Tells boards apart. Every slot gets the same stimulus, so only their noise differs."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.analysis.framing import usable
from hil.analysis.tracking import Track, track
from hil.arrays import Ints
from hil.bench.evidence import Evidence
from hil.bench.journal import CardEntry
from hil.bench.shot import Shot
from hil.config.device import Device
from hil.formats.frames import decode
from hil.formats.template import Template

_RUN = 12  # samples in a row: two boards' noise does not agree for so long
_MIN_SHARED_RUNS = 40
_MIN_SHARE = 0.25  # of the shorter stream; lost packets and a reference ECG spoil some runs
_MAX_LOG_BYTES = 1 << 24


def fingerprint(data: bytes, layout: str, device: Device) -> Ints:
    """A hash of each different run of samples, in the inputs that all the device's frames carry."""
    layouts = [link.frame for link in device.links.values() if link.frame]
    layouts += [device.card.line] if device.card else []
    names = [n for n in device.inputs if all(n in Template.parse(t).names for t in layouts)]
    frames = decode(data, Template.parse(layout))
    if len(frames) < _RUN or not names:
        return np.empty(0, dtype=np.int64)
    codes = np.column_stack([frames.values[name] for name in names]).astype(np.int64).ravel()
    runs = sliding_window_view(codes, _RUN * len(names))[:: len(names)]
    return np.unique(runs @ np.cumprod(np.full(runs.shape[1], 1_000_003, dtype=np.int64)))


def tells(prints: Ints) -> bool:
    """Whether there is enough noise in it to know the board by."""
    return len(prints) >= _MIN_SHARED_RUNS


def same_board(a: Ints, b: Ints) -> bool:
    shared = len(np.intersect1d(a, b, assume_unique=True))
    return shared >= max(_MIN_SHARED_RUNS, _MIN_SHARE * min(len(a), len(b)))


def logged_alone(card: CardEntry, shot: Shot, evidence: Evidence, device: Device) -> Track | None:
    """The card's copy of a programme, found by the stimulus and not by a link's samples."""
    assert device.card
    data = b""
    for log in reversed(card.logs):
        size = evidence.path(log.file).stat().st_size
        data = evidence.read(log.file, max(size + len(data) - _MAX_LOG_BYTES, 0), size) + data
    frames = decode(data, Template.parse(device.card.line))
    # A log has no arrival times, but its last line is from shortly before the hand-over.
    end_s = card.handover_s - shot.entry.trigger_s[1]
    near_s = end_s - np.arange(len(frames))[::-1] / device.sampling.rate_hz
    logged = usable("card", frames, near_s, device, device.card.counter_modulus)
    last_s = shot.entry.duration_s + device.card.unsynced_tail_s
    logged = logged.rows(slice(*np.searchsorted(logged.heard_s, [0.0, last_s])))
    return track(logged, shot.stimulus, device) if len(logged) else None
