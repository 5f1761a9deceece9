"""A stimulus: what each input receives, and what is true of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError, suggest

RATE_HZ = 1000.0

# Kinds of event that scoring needs.
UNSCORED = "unscored"  # ventricular fibrillation, or samples that a recording lacks
FLUTTER = "flutter"  # one wave, which is no beat


def points(seconds: float) -> int:
    return round(seconds * RATE_HZ)


@dataclass(frozen=True)
class Event:
    """One component as it was rendered. Amplitudes are in the input's unit, mV or g."""

    kind: str
    input: str
    start_s: float
    stop_s: float
    label: str = ""
    amplitude: float = 0.0
    frequency_hz: float = 0.0


@dataclass(frozen=True)
class Stimulus:
    name: str
    channels: dict[str, Floats]  # mV or g from rest, at RATE_HZ
    beats: Floats = field(default_factory=lambda: np.empty(0))  # R peaks, in seconds
    events: tuple[Event, ...] = ()
    settle_s: float = 0.0
    notes: tuple[str, ...] = ()  # what reading a recording assumed or left out

    @property
    def duration_s(self) -> float:
        return len(self.channels["ecg"]) / RATE_HZ

    @property
    def time_s(self) -> Floats:
        return np.arange(len(self.channels["ecg"])) / RATE_HZ

    def at(self, name: str, time_s: Floats) -> Floats:
        """An input's value at any times."""
        return np.interp(time_s, self.time_s, self.channels[name])

    def event(self, label: str) -> Event:
        for event in self.events:
            if event.label == label:
                return event
        labels = {event.label for event in self.events} - {""}
        raise InputError(f'signal {self.name}: no label "{label}"; {suggest(label, labels)}')

    def spans_s(self, kind: str) -> list[tuple[float, float]]:
        return [(event.start_s, event.stop_s) for event in self.events if event.kind == kind]

    def between_beats(self, latest_s: float) -> float:
        """A time at or before `latest_s` that no beat, and no mark for a beat, can straddle."""
        near = self.beats[(self.beats > latest_s - 4) & (self.beats < latest_s + 0.5)]
        if not np.any(np.abs(near - latest_s) < 0.35):
            return latest_s
        middles, gaps = (near[1:] + near[:-1]) / 2, np.diff(near)
        usable = middles <= latest_s
        if not usable.any():
            return max(latest_s - 0.7, 0.0)
        # The latest gap that is about as wide as any.
        wide = usable & (gaps >= 0.8 * gaps[usable].max())
        return points(float(middles[wide][-1])) / RATE_HZ

    def cut(self, start_s: float, stop_s: float) -> "Stimulus":
        """A part, with its time counted from `start_s`."""
        beats = self.beats[(self.beats >= start_s) & (self.beats < stop_s)]
        events = tuple(
            replace(
                e, start_s=max(e.start_s, start_s) - start_s, stop_s=min(e.stop_s, stop_s) - start_s
            )
            for e in self.events
            if e.start_s < stop_s - 1e-6 and e.stop_s > start_s + 1e-6
        )
        part = slice(points(start_s), points(stop_s))
        channels = {name: values[part] for name, values in self.channels.items()}
        return Stimulus(self.name, channels, beats - start_s, events)


def mended(stimulus: Stimulus) -> Stimulus:
    """With the events that playing in parts has cut made whole again."""
    events: list[Event] = []
    latest: dict[Event, int] = {}
    for event in stimulus.events:
        alike = replace(event, start_s=0.0, stop_s=0.0)
        at = latest.get(alike)
        if at is not None and abs(events[at].stop_s - event.start_s) < 1e-4:
            events[at] = replace(events[at], stop_s=event.stop_s)
        else:
            latest[alike] = len(events)
            events.append(event)
    return replace(stimulus, events=tuple(events))


def joined(name: str, parts: Sequence[Stimulus]) -> Stimulus:
    """The parts back to back. They must have the same inputs."""
    starts_s = np.cumsum([0.0, *(part.duration_s for part in parts)]).tolist()
    placed = list(zip(parts, starts_s, strict=False))
    return Stimulus(
        name,
        {key: np.concatenate([part.channels[key] for part in parts]) for key in parts[0].channels},
        np.concatenate([part.beats + at_s for part, at_s in placed]),
        tuple(
            replace(event, start_s=event.start_s + at_s, stop_s=event.stop_s + at_s)
            for part, at_s in placed
            for event in part.events
        ),
    )
