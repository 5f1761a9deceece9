"""The entries of a run's journal. They are a stored format: add to them, never change them."""

from dataclasses import dataclass, field

from hil.links.capture import Mark
from hil.links.card import Finding
from hil.waveforms.programme import Window
from hil.waveforms.stimulus import Event


@dataclass(frozen=True)
class Opened:
    instruments: dict[str, str]  # name to *IDN?
    links: list[str]
    groups: list[list[str]]  # the inputs on each generator channel
    has_card: bool
    actions: list[str]
    recorders: list[str]
    longest_s: float = 0.0  # the longest signal that plays in one piece; 0 if not known


@dataclass(frozen=True)
class Heard:
    """What one link sent during one shot."""

    start: Mark
    stop: Mark
    counters: dict[str, int] | None = None


@dataclass(frozen=True)
class ShotEntry:
    """One programme, played on one trigger."""

    file: str  # the waveforms and beats
    events: list[Event]
    windows: list[Window]
    judged: Window
    duration_s: float
    trigger_s: tuple[float, float]  # earliest and latest, in bench time
    links: dict[str, Heard] = field(default_factory=dict)
    cues_s: list[tuple[float, float]] = field(default_factory=list)  # from and to, in its time
    recordings: dict[str, str] = field(default_factory=dict)  # recorder to file
    # The other slots that got this programme, each with our links whose samples it heard too.
    neighbours: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class SavedLog:
    name: str
    size: int
    offset: int
    file: str


@dataclass(frozen=True)
class CardEntry:
    handover_s: float
    findings: list[Finding] | None
    cluster_bytes: int | None
    logs: list[SavedLog]
