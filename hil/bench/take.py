"""What a check gets for a signal: the stimulus with its truth, and the board's answer."""

from collections.abc import Callable, Sequence
from functools import cached_property

from hil.analysis import marks
from hil.analysis.framing import Framing
from hil.analysis.stream import Stream, concatenated
from hil.analysis.tracking import Track
from hil.arrays import Floats
from hil.bench.shot import Shot
from hil.errors import NotObserved
from hil.links.capture import POLL_S
from hil.waveforms.programme import Window
from hil.waveforms.stimulus import Stimulus, joined, mended

_FRAMING_COUNTERS = ("frame", "parity", "break")


class _NoneOfOurs(Framing):
    @property
    def summary(self) -> str:
        return "frames came, but with another board's noise: this one is silent"


class Take:
    """Times count from the take's start, however many parts it was played in."""

    def __init__(self, name: str, parts: Sequence[tuple[Shot, Window]]) -> None:
        self.name, self.parts = name, parts

    @cached_property
    def stimulus(self) -> Stimulus:
        """As the board got it: with the run's code, and with shared channels merged."""
        whole = joined(self.name, [s.stimulus.cut(w.start_s, w.stop_s) for s, w in self.parts])
        return mended(whole) if len(self.parts) > 1 else whole

    @property
    def shots(self) -> list[Shot]:
        return [shot for shot, _ in self.parts]

    @property
    def links(self) -> list[str]:
        return self.shots[0].links

    def stream(self, link: str | None = None) -> Stream:
        """A link's samples. With no name: a raw link's if one works, else another's."""
        return self.stream_of(lambda shot: shot.track(link) if link else shot.best_track())

    def stream_of(self, track_of: Callable[[Shot], Track]) -> Stream:
        streams: list[Stream] = []
        at_s = 0.0
        for shot, window in self.parts:
            taken = sum(stream.taken for stream in streams)
            streams.append(track_of(shot).stream(window.start_s, window.stop_s, at_s, taken))
            at_s += window.stop_s - window.start_s
        return concatenated(streams)

    def marks_s(self, link: str | None = None) -> Floats:
        """The board's QRS marks, none lost or doubled where the parts meet."""
        parts, edges_s = [], [0.0]
        for shot, window in self.parts:
            track = shot.track(link) if link else shot.best_track()
            if "qrs" not in track.received.values:
                raise NotObserved("the device file gives no QRS mark")
            stream = track.stream(0.0, shot.entry.duration_s, edges_s[-1] - window.start_s)
            parts.append(marks.marks_s(stream))
            edges_s.append(edges_s[-1] + window.stop_s - window.start_s)
        return marks.stitched(parts, edges_s)

    @property
    def cues_s(self) -> list[tuple[float, float]]:
        """When each cue was begun and done."""
        shot, window = self.parts[0]
        return [(a - window.start_s, b - window.start_s) for a, b in shot.entry.cues_s]

    def framing(self, link: str) -> Framing:
        """Over all of each programme that this take is part of. Only this board's frames count."""
        if any(shot.overheard(link) for shot in self.shots):
            return _NoneOfOurs()
        return sum((shot.framing(link) for shot in self.shots), Framing())

    def driver_errors(self, link: str) -> int:
        counters = [shot.heard(link).counters for shot in self.shots]
        if None in counters:
            raise NotObserved(f"the {link} port's driver is not known to count framing errors")
        return sum(counts[name] for counts in counters if counts for name in _FRAMING_COUNTERS)

    @property
    def clock_uncertainty_s(self) -> float:
        """How far an arrival time may be off: the trigger's moment, and the reader's pace."""
        return POLL_S + max(s.entry.trigger_s[1] - s.entry.trigger_s[0] for s in self.shots) / 2
