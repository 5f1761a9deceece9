"""The `bench` fixture. Live or replayed, it answers from the run's saved evidence."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

from hil.analysis.copies import find_copy
from hil.analysis.stream import Stream
from hil.analysis.tracking import Track
from hil.bench.card import HandedCard
from hil.bench.evidence import Evidence
from hil.bench.journal import CardEntry, Heard, Opened, ShotEntry
from hil.bench.noise import logged_alone
from hil.bench.rig import Cue, Playing, Rig
from hil.bench.shot import Shot
from hil.bench.take import Take
from hil.config.bench import BenchFile
from hil.config.device import Device
from hil.errors import BenchError, Blocked, InputError, NotObserved
from hil.inspection.uart import UartReport, inspect_uart
from hil.waveforms.render import load_stimulus
from hil.waveforms.stimulus import Stimulus

T = TypeVar("T")

_PROBE_S = 0.25


@dataclass(frozen=True)
class Deferred:
    """A stimulus that is made only when it plays, so that a replay needs none of its files."""

    name: str
    make: Callable[[], Stimulus]


Playable = str | Stimulus | Deferred


@dataclass(frozen=True)
class Rounds:
    """A signal played many times. Each take is read afresh, and its memory goes when it does."""

    name: str
    entries: list[list[ShotEntry]]
    shot: Callable[[ShotEntry], Shot]

    def __iter__(self) -> Iterator[Take]:
        return (_take(self.name, list(map(self.shot, entries))) for entries in self.entries)


def _take(name: str, shots: Sequence[Shot]) -> Take:
    return Take(name, [(s, w) for s in shots for w in s.entry.windows if w.name == name])


class Bench:
    def __init__(
        self,
        file: BenchFile,
        device: Device,
        signals: Sequence[str],
        evidence: Evidence,
        rig: Rig | None,
        rendered: Mapping[str, Stimulus] | None = None,
    ) -> None:
        """`rendered` holds signals that were made beforehand."""
        self._rendered = rendered or {}
        self.file, self.device = file, device
        self._signals, self._evidence, self._rig = signals, evidence, rig
        self._card: HandedCard | None = None
        self._latest: Shot | None = None
        self.doubt = ""  # why the samples that were judged may not be this board's
        self.opened = self.step("open", Opened, Rig.open)

    def play(
        self,
        signal: Playable,
        *,
        cues: Sequence[Cue] = (),
        record: Sequence[str] = (),
        signed: bool = True,
    ) -> Take:
        """Plays a signal. The plan's own are played once, together, and shared by all checks.

        `record` names recorders to run meanwhile. Only a signed signal can be placed in a stream.
        """
        how = Playing(tuple(cues), tuple(record), signed)
        for cue in cues:
            self._require("links" if cue.send else "actions", cue.name)
        for recorder in record:
            self._require("recorders", recorder)
        name = signal if isinstance(signal, str) else signal.name
        planned = isinstance(signal, str) and name in self._signals and how == Playing()
        shots = self._plan_shots if planned else self._shots([signal], how)
        return _take(name, shots)

    def repeat(self, signal: str, seconds: float) -> Rounds:
        """Plays a signal in equal rounds, each cut short if need be, that add up to `seconds`."""

        def play(rig: Rig) -> list[list[ShotEntry]]:
            stimulus = load_stimulus(signal, self.device)
            times = math.ceil(seconds / stimulus.duration_s)
            return rig.repeat(stimulus.cut(0.0, stimulus.between_beats(seconds / times)), times)

        entries = self.step(f"repeat {signal}", list[list[ShotEntry]], play)
        self._latest = self._shot(entries[-1][-1])
        return Rounds(signal, entries, self._shot)

    def play_plan(self) -> Take:
        """All the plan's signals as one take, for checks that want every sample."""
        if not self._signals:
            raise InputError('the plan has no "signals"')
        return Take("the plan's signals", [(shot, shot.entry.judged) for shot in self._plan_shots])

    def card(self) -> HandedCard:
        """Hands the card over and reads it, once. Mark such a check `reads_card`, to run last."""
        if self.device.card is None or not self.opened.has_card:
            raise NotObserved(f"the {'bench' if self.device.card else 'device'} file has no [card]")
        if self._card is None:
            if self._signals:
                self.play_plan()
            entry = self.step("read the card", CardEntry, Rig.take_card)
            design = self.device.card
            handed = partial(HandedCard, entry, self._evidence, self.device, design, self._latest)
            self._card = handed()
            if self._latest and self._card_overrules(self._card, self._latest):
                self._card = handed()
        return self._card

    @property
    def has_read_card(self) -> bool:
        return self._card is not None

    def copies(self, take: Take, accused: str) -> tuple[Stream, list[Stream]]:
        """One link's samples, or the card's, and every other copy of them that came through."""
        sources: dict[str, Callable[[Shot], Track]] = {
            link: lambda shot, link=link: self._against_card(shot, link)  # type: ignore[misc]
            for link in take.links
            if link == accused or not any(shot.logged for shot in take.shots)
        }
        sources["card"] = lambda shot: self.card().track(shot)
        if accused not in sources:
            raise NotObserved(f"this bench has no {accused} link")
        stream, others = take.stream_of(sources.pop(accused)), []
        for source in sources.values():
            with contextlib.suppress(Blocked, NotObserved):
                others.append(take.stream_of(source))
        if not others:
            lacking = NotObserved if len(take.links) + self.opened.has_card < 2 else Blocked
            raise lacking("there is no second copy of the samples to compare with")
        return stream, others

    def drives_alone(self, name: str) -> bool:
        """Whether an input has a generator channel to itself."""
        return [name] in self.opened.groups

    def act(self, name: str, request: str) -> None:
        """Runs one of the bench file's [actions]. An operator is shown the `request`."""
        self._require("actions", name)
        self.step(f"act {name}", type(None), lambda rig: rig.slot.act(name, request))

    def record(self, name: str, seconds: float) -> Path:
        """Runs one of the bench file's [recorders], and returns the file that it wrote."""
        self._require("recorders", name)
        saved = self.step(f"record {name}", str, lambda rig: rig.record(name, seconds))
        return self._evidence.path(saved)

    def exchange(self, link: str, send: bytes, seconds: float) -> bytes:
        """Sends some bytes, or none, and returns what the link says in the time that follows."""
        self._require("links", link)

        def talk(rig: Rig) -> Heard:
            heard = rig.slot.listen()
            rig.slot.captures[link].send(send)
            rig.wait(seconds)
            return heard()[link]

        span = self.step(f"exchange on {link}", Heard, talk)
        return self._evidence.read(f"{link}.bin", span.start.offset, span.stop.offset)

    def probe(self, link: str) -> UartReport:
        """Decodes a logic capture of a link's wire, made by the recorder of the same name."""
        path, design = self.record(link, _PROBE_S), self.device.links[link]
        try:
            line = inspect_uart(
                path, self.file.recorders[link].channel, design.baud, design.format, invert=False
            )
        except InputError as error:
            raise BenchError(f"The logic capture of {link} cannot be used: {error}") from None
        if line.measured_baud is None:
            raise BenchError(f"The logic capture of {link} shows no traffic. Check the probe.")
        return line

    def wait(self, seconds: float) -> None:
        if self._rig:
            self._rig.wait(seconds)

    def step(self, name: str, kind: type[T], do: Callable[[Rig], T]) -> T:
        """Does something on the live bench and journals its result, which a replay gets back."""
        rig = self._rig
        return self._evidence.step(name, kind, (lambda: do(rig)) if rig else None)

    def _require(self, table: str, name: str) -> None:
        if name not in getattr(self.opened, table):
            raise NotObserved(f'the bench file has no "{name}" in [{table}]')

    @cached_property
    def _plan_shots(self) -> list[Shot]:
        return self._shots(self._signals, Playing())

    def _shots(self, signals: Sequence[Playable], how: Playing) -> list[Shot]:
        def play(rig: Rig) -> list[ShotEntry]:
            return rig.play([self._made(signal) for signal in signals], how)

        names = ", ".join(s if isinstance(s, str) else s.name for s in signals)
        entries = self.step(f"play {names}", list[ShotEntry], play)
        shots = [self._shot(entry) for entry in entries]
        if how.signed:
            self._latest = shots[-1]
        return shots

    def _card_overrules(self, card: HandedCard, shot: Shot) -> bool:
        """Whether the card shows that the only link heard some other board."""
        try:
            if card.holds(Take("", [(shot, shot.entry.judged)])):
                self.doubt = ""
                return False
        except (Blocked, NotObserved):
            return False
        if (log := logged_alone(card.entry, shot, self._evidence, self.device)) is None:
            return False
        link, alone = shot.links[0], len(shot.links) == 1
        if shot.entry.neighbours and not (alone and shot.also_heard_in(link)):
            raise BenchError(
                f"This slot's card and its {link} link hold different boards' samples: ports or"
                " cards are mixed up between slots. Run `hil doctor`."
            )
        if alone and self.device.links[link].corrected:
            shot.logged = log
            self.doubt = f"The card shows that the {link} link heard another board, not this one."
        return shot.logged is not None

    def _made(self, signal: Playable) -> Stimulus:
        if isinstance(signal, Deferred):
            return replace(signal.make(), name=signal.name)
        if isinstance(signal, Stimulus):
            return signal
        made = self._rendered.get(signal)
        return load_stimulus(signal, self.device) if made is None else made

    def _shot(self, entry: ShotEntry) -> Shot:
        shot = Shot(entry, self._evidence, self.device)
        if len(shot.links) == 1 and (slots := shot.also_heard_in(shot.links[0])):
            self.doubt = self.doubt or (
                f"The {shot.links[0]} link heard the same board as slot {', '.join(slots)}, and no"
                " wire or card tells whose it is. Test these boards one at a time."
            )
        return shot

    def _against_card(self, shot: Shot, link: str) -> Track:
        """With no wired link, the card says exactly which samples the radio lost."""
        own = shot.track(link)
        if own.received.corrected and own.wired is None and not shot.logged:
            with contextlib.suppress(Blocked, NotObserved):
                copy = find_copy(own.received, self.card().track(shot), shot.signed_s, exact=True)
                return copy[0] if copy else own
        return own
