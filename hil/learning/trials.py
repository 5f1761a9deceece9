"""Plays signals to a board whose device file is still being learnt."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.bench.actions import Ask
from hil.bench.evidence import Evidence
from hil.bench.journal import ShotEntry
from hil.bench.rig import Playing, Rig
from hil.bench.shot import Shot
from hil.bench.slot import Slot
from hil.bench.take import Take
from hil.config.device import Device
from hil.config.signal import Signal
from hil.formats.frames import decode
from hil.formats.layout.roles import counter_modulus
from hil.formats.template import Template
from hil.learning.lesson import Lesson
from hil.waveforms.render import render
from hil.waveforms.stimulus import Stimulus

Say = Callable[[str], None]  # shows what is being done
Settings = Mapping[str, Any]  # by dotted key


class Trials:
    """An open rig, driven and read by whatever the lesson holds so far."""

    def __init__(self, rig: Rig, lesson: Lesson, say: Say) -> None:
        self.rig, self.lesson, self.say = rig, lesson, say
        self.evidence: Evidence = rig.slot.evidence
        self.signed: list[ShotEntry] = []  # every shot whose samples can be placed
        self.provisional: dict[str, Any] = {}  # good enough to go on with, but not learnt

    @property
    def links(self) -> list[str]:
        """Those that send frames."""
        return list(self.rig.slot.captures)

    @property
    def axes(self) -> list[str]:
        """Those that the bench drives."""
        return [axis for axis in self.lesson.design.axes if axis in self.rig.bench.inputs]

    def device(self, trial: Settings | None = None) -> Device:
        unlearnt = {k: v for k, v in self.provisional.items() if k not in self.lesson.values}
        return self.lesson.device({**unlearnt, **(trial or {})})

    def release_ports(self) -> dict[str, str]:
        """Closes the links, so that their baud rates can be tried. Returns their ports."""
        slot = self.rig.slot
        urls = {name: capture.url for name, capture in slot.captures.items()}
        slot.close()
        slot.captures.clear()
        return urls

    def open_ports(self, links: Sequence[str], bench_path: Path, ask: Ask | None) -> None:
        rig = self.rig
        rig.slot = Slot(rig.bench, bench_path, self.device(), self.evidence, rig.clock, ask)
        for link in links:
            rig.slot.open_link(link)

    def signal(self, name: str, duration_s: float, *components: dict[str, Any]) -> Stimulus:
        """The components are those of a signal file."""
        signal = Signal.model_validate({"duration_s": duration_s, "component": list(components)})
        return render(signal, self.device(), name)

    def play(self, *stimuli: Stimulus, signed: bool = True) -> list[ShotEntry]:
        self.rig.device = self.device()
        entries = self.rig.play(stimuli, Playing(signed=signed))
        if signed:
            self.signed += entries
            self._watch_counters()
        return entries

    def shots(self, entries: Sequence[ShotEntry], trial: Settings | None = None) -> list[Shot]:
        device = self.device(trial)
        return [Shot(entry, self.evidence, device) for entry in entries]

    def _watch_counters(self) -> None:
        """A wide counter may first wrap long after the frame was learnt."""
        for name in self.links:
            link = self.device().links[name]
            template = Template.parse(link.frame or "")
            if "counter" in template.names:
                start = self.signed[0].links[name].start.offset
                data = self.evidence.path(f"{name}.bin").read_bytes()[start:]
                counts = decode(data, template, link.checksum).values["counter"]
                if (modulus := counter_modulus(counts) or 0) and modulus != link.counter_modulus:
                    self.lesson.learn(f"links.{name}.counter_modulus", modulus)
                    doubts = self.lesson.doubts
                    doubts[:] = [doubt for doubt in doubts if "not seen to wrap" not in doubt]


def take(shots: Sequence[Shot], name: str | None = None) -> Take:
    """One signal of the shots, or else all of them."""
    if name is None:
        return Take("every signal", [(shot, shot.entry.judged) for shot in shots])
    return Take(name, [(s, w) for s in shots for w in s.entry.windows if w.name == name])


def tone(frequency_hz: float, amplitude: str, **more: Any) -> dict[str, Any]:
    return {"kind": "tone", "frequency_hz": frequency_hz, "amplitude": amplitude, **more}


def level(axis: str, size_g: float, **more: Any) -> dict[str, Any]:
    return {"kind": "level", "input": axis, "amplitude": f"{size_g:.4f} g", **more}
