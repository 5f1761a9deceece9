"""The live bench: plays programmes and saves what comes back. It interprets nothing."""

import math
import shutil
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.bench.actions import Ask
from hil.bench.card_log import copy_logs
from hil.bench.evidence import Evidence
from hil.bench.journal import CardEntry, Heard, Opened, ShotEntry
from hil.bench.player import Player, input_groups
from hil.bench.shot import save_stimulus
from hil.bench.slot import Slot
from hil.clock import Clock, HostClock, SteppedClock
from hil.config.bench import BenchFile, beside
from hil.config.device import Device
from hil.devices.family import provided
from hil.errors import BenchError, InputError, NotObserved
from hil.waveforms.programme import Programme, longest_piece_s, programmes, refuse_unsafe
from hil.waveforms.stimulus import Stimulus

OnPlay = Callable[[str, float, float], None]  # the signal, seconds played, seconds in all

# Not multiples of a sample or USB period, so that some step ends just after a frame arrives.
_STEP_S = 0.1931
_LONG_STEP_S = 1.1931
_LONG_WAIT_S = 120.0
_SETTLE_S = 0.1  # for the step as the outputs go on
_CATCH_UP_S = 2.0
_RECORDER_MARGIN_S = 0.5
_LONGEST_FRAME_BYTES = 64
_LONG_RUN_S = 600.0  # past this, the card's logs are copied without being held in memory


@dataclass(frozen=True)
class Cue:
    """Something to do while a signal plays: an action of the bench file, or bytes to send."""

    at_s: float  # from the start of the take
    name: str  # the action, or the link
    request: str = ""  # what an operator is asked to do
    send: bytes = b""
    restores: bool = False  # an action that is run even if the signal is cut short


@dataclass(frozen=True)
class Playing:
    cues: Sequence[Cue] = ()
    record: Sequence[str] = ()
    signed: bool = True


_PLAINLY = Playing()


def bench_clock(bench: BenchFile) -> Clock:
    return SteppedClock(bench.clock_port) if bench.clock_port else HostClock()


class Rig:
    def __init__(
        self,
        bench: BenchFile,
        bench_path: Path,
        device: Device,
        evidence: Evidence,
        code: int,
        ask: Ask | None = None,
        on_play: OnPlay | None = None,
        player: Player | None = None,
    ) -> None:
        """With no `player` to share, it owns the generators."""
        self.bench, self.device, self._bench_path = bench, device, bench_path
        self.player = player or Player(bench, device, bench_clock(bench))
        self.clock = self.player.clock
        self.slot = Slot(bench, bench_path, device, evidence, self.clock, ask)
        self.played_s = 0.0
        self._rng = np.random.default_rng(code)
        self._on_play = on_play
        self._overall_s: tuple[float, float] | None = None  # played before a soak, and its length
        self._opened_s = self._logged_by_s = self.clock.now()

    def open(self) -> Opened:
        self.player.open()
        self.slot.open()
        return Opened(
            self.identities,
            list(self.bench.links),
            input_groups(self.bench),
            self.bench.card is not None,
            [name for name, action in self.bench.actions.items() if action != "none"],
            list(self.bench.recorders),
            longest_piece_s(self.device, self.player.max_s),
        )

    @property
    def identities(self) -> dict[str, str]:
        return self.player.identities

    def close(self) -> None:
        try:
            self.player.close()
        finally:
            self.slot.close()
            if isinstance(self.clock, SteppedClock):
                self.clock.close()

    def wait(self, seconds: float, each_step: Callable[[], None] | None = None) -> None:
        """Lets bench time pass while the links are read."""
        start_s, step_s = self.clock.now(), _LONG_STEP_S if seconds > _LONG_WAIT_S else _STEP_S
        while (left_s := start_s + seconds - self.clock.now()) > 1e-6:
            self.clock.sleep(min(step_s, left_s))
            self.slot.poll()
            if each_step:
                each_step()

    def wait_until(self, done: Callable[[], bool], timeout_s: float) -> None:
        deadline_s = self.clock.now() + timeout_s
        while not done() and self.clock.now() < deadline_s:
            self.wait(0.02)

    def play(self, stimuli: Sequence[Stimulus], how: Playing = _PLAINLY) -> list[ShotEntry]:
        """Every part is checked against the board and the generators before any output goes on."""
        return [self._shoot(part, self._save(part), how) for part in self._prepare(stimuli, how)]

    def repeat(self, stimulus: Stimulus, times: int) -> list[list[ShotEntry]]:
        """Plays the same programmes over and over, saving them once. Stops if the board does."""
        parts = [(part, self._save(part)) for part in self._prepare([stimulus], _PLAINLY)]
        total_s = times * sum(part.stimulus.duration_s for part, _ in parts)
        self._require_disk_for(total_s)
        self._overall_s = self.played_s, total_s
        rounds: list[list[ShotEntry]] = []
        for _ in range(times):
            rounds.append([self._shoot(part, file, _PLAINLY) for part, file in parts])
            if all(heard.start == heard.stop for heard in rounds[-1][-1].links.values()):
                break
        self._overall_s = None
        return rounds

    def draw(self) -> int:
        """A seed from the run's code, for a check that makes its own random stimulus."""
        return int(self._rng.integers(1 << 53))

    def record(self, name: str, seconds: float) -> str:
        with self.slot.recording(name, seconds, self.wait) as file:
            return file

    def take_card(self) -> CardEntry:
        assert self.bench.card and self.device.card
        self.wait(self._logged_by_s - self.clock.now())
        if self.clock.now() - self._opened_s < _LONG_RUN_S:
            return self.slot.take_card(self.bench.card, self.device.card, self._opened_s)
        entry = self.slot.take_card(self.bench.card, self.device.card, self.clock.now())
        for log in entry.logs:
            self.slot.evidence.path(log.file).unlink()
        if not entry.logs:
            return entry
        rows = (self.clock.now() - self._opened_s) * self.device.sampling.rate_hz * 1.1
        path = beside(self._bench_path, self.bench.card.path)
        return replace(entry, logs=copy_logs(path, self.device.card, rows, self.slot.evidence))

    def _prepare(self, stimuli: Sequence[Stimulus], how: Playing) -> list[Programme]:
        for stimulus in stimuli:
            refuse_unsafe(stimulus, self.device, list(self.bench.inputs))
        groups, max_s = input_groups(self.bench), self.player.max_s
        parts = list(programmes(stimuli, self.device, groups, max_s, self._rng, how.signed))
        if how.cues and len(parts) > 1:
            raise NotObserved(f"the generator cannot play {stimuli[0].name} in one piece")
        for part in parts:
            try:
                self.player.check(part.stimulus)
            except InputError as error:
                if len(stimuli) > 1:
                    raise
                raise InputError(f"signal {stimuli[0].name}: {error}") from None
        return parts

    def _require_disk_for(self, seconds: float) -> None:
        """Each link at its full rate, and as much again as the fastest for the card's copy."""
        rates = [self.device.links[name].bytes_per_s for name in self.bench.links]
        frames = self.device.sampling.rate_hz * _LONGEST_FRAME_BYTES
        needed = seconds * sum(min(rate, frames) for rate in [*rates, max(rates, default=0)])
        folder = self.slot.evidence.folder
        if needed > (free := shutil.disk_usage(folder).free):
            raise BenchError(
                f"The captures need up to {needed / 1e9:.1f} GB, and {folder} has"
                f" {free / 1e9:.1f} GB free. Name another disk with --out."
            )

    def _save(self, programme: Programme) -> str:
        saved = self.slot.evidence.new_file("played", ".npz")
        save_stimulus(saved, programme.stimulus)
        return saved.name

    def _shoot(self, programme: Programme, file: str, how: Playing) -> ShotEntry:
        stimulus = programme.stimulus
        if start_streaming := provided(self.device.family, "start_streaming"):
            start_streaming(self)
        self.player.arm(stimulus)
        self.wait(_SETTLE_S)
        # A board may restart when its port opens. One that stays silent is judged as it is.
        self.wait_until(self.slot.streaming, self.device.startup_s)
        self.player.muster()
        with ExitStack() as recorders:
            seconds = math.ceil(stimulus.duration_s + _RECORDER_MARGIN_S)
            recordings = {
                name: recorders.enter_context(self.slot.recording(name, seconds, self.wait))
                for name in how.record
            }
            heard = self.slot.listen()
            trigger_s = self.player.trigger()
            cues_s = self._follow(programme, how.cues, trigger_s[1])
            self.player.verify()
            judged_s = trigger_s[1] + programme.judged.stop_s
            self.wait_until(lambda: self.slot.caught_up(trigger_s[1], judged_s + 0.5), _CATCH_UP_S)
            links = heard()
            neighbours = self._end_shot(links)
        if self.device.card:
            self._logged_by_s = judged_s + self.device.card.unsynced_tail_s + 0.1
        return ShotEntry(
            file,
            list(stimulus.events),
            list(programme.windows),
            programme.judged,
            stimulus.duration_s,
            trigger_s,
            links,
            cues_s,
            recordings,
            neighbours,
        )

    def _end_shot(self, links: dict[str, Heard]) -> dict[str, list[str]]:
        """Switches off, and says which other slots heard the same. Here there are none."""
        self.player.off()
        return {}

    def _follow(
        self, programme: Programme, cues: Sequence[Cue], began_s: float
    ) -> list[tuple[float, float]]:
        """Waits while the programme plays, and gives each cue when it is due."""
        before_s, duration_s = self.played_s, programme.stimulus.duration_s

        def progress() -> None:
            at_s = min(self.clock.now() - began_s, duration_s)
            self.played_s = before_s + at_s
            if self._on_play:
                playing = [w.name for w in programme.windows if w.start_s <= at_s < w.stop_s]
                from_s, total_s = self._overall_s or (before_s, duration_s)
                self._on_play("".join(playing), self.played_s - from_s, total_s)

        given_s: list[tuple[float, float]] = []
        try:
            for cue in cues:
                due_s = began_s + programme.windows[0].start_s + cue.at_s
                self.wait(due_s - self.clock.now(), progress)
                from_s = self.clock.now() - began_s
                if cue.send:
                    self.slot.captures[cue.name].send(cue.send)
                else:
                    self.slot.act(cue.name, cue.request)
                given_s.append((from_s, self.clock.now() - began_s))
        finally:
            for cue in cues[len(given_s) :]:
                if cue.restores and self.bench.actions[cue.name] != "prompt":
                    with suppress(BenchError):
                        self.slot.act(cue.name, cue.request)
        self.wait(began_s + duration_s - self.clock.now(), progress)
        self.played_s = before_s + duration_s
        return given_s
