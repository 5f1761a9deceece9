"""A bench outside a run: nothing is judged or stored, and the outputs still end up off."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.bench.actions import Ask
from hil.bench.evidence import Evidence
from hil.bench.player import Player
from hil.bench.slot import Slot
from hil.clock import Clock, HostClock, SteppedClock
from hil.config.bench import BenchFile
from hil.config.device import Device
from hil.formats.frames import Frames, decode
from hil.formats.template import Template
from hil.running.interrupts import Interrupts
from hil.running.options import Options
from hil.running.setup import bench_and_device
from hil.running.simulator import live_bench

_STEP_S = 0.0531


@dataclass(frozen=True)
class Said:
    """What one link sent. Only a text link has frames."""

    data: bytes
    frames: Frames | None
    heard_s: Floats  # of each frame, in bench time, up to a step late


class Workbench:
    def __init__(
        self, file: BenchFile, path: Path, device: Device, scratch: Path, ask: Ask | None
    ) -> None:
        self.file, self.path, self.device, self.ask = file, path, device, ask
        self.clock: Clock = SteppedClock(file.clock_port) if file.clock_port else HostClock()
        evidence = Evidence(scratch)
        evidence.folder.mkdir()
        self.player = Player(file, device, self.clock)
        self.slot = Slot(file, path, device, evidence, self.clock, ask)

    def await_frames(self) -> None:
        deadline_s = self.clock.now() + self.device.startup_s
        while not self.slot.streaming() and self.clock.now() < deadline_s:
            self.listen(_STEP_S)

    def listen(self, seconds: float) -> dict[str, Said]:
        captures = self.slot.captures
        times_s = [self.clock.now()]
        offsets = {name: [capture.mark().offset] for name, capture in captures.items()}
        while (left_s := times_s[0] + seconds - self.clock.now()) > 1e-6:
            self.clock.sleep(min(_STEP_S, left_s))
            times_s.append(self.clock.now())
            for name, capture in captures.items():
                offsets[name].append(capture.mark().offset)
        return {name: self._said(name, offsets[name], times_s) for name in captures}

    def close(self) -> None:
        with ExitStack() as closers:
            if isinstance(self.clock, SteppedClock):
                closers.callback(self.clock.close)
            closers.callback(self.slot.close)
            self.player.close()

    def _said(self, name: str, offsets: list[int], times_s: list[float]) -> Said:
        link = self.device.links[name]
        data = self.slot.evidence.read(f"{name}.bin", offsets[0], offsets[-1])
        if link.frame is None or link.protocol != "text":
            return Said(data, None, np.empty(0))
        frames = decode(data, Template.parse(link.frame), link.checksum)
        steps = np.searchsorted(offsets, frames.stop + offsets[0])
        return Said(data, frames, np.array(times_s)[steps])


@contextmanager
def workbench(options: Options, ask: Ask | None) -> Iterator[Workbench]:
    """Nothing is opened yet. A signal ends the program with 128 + n, once the outputs are off."""
    file, path, device = bench_and_device(options)
    interrupts = Interrupts()
    interrupts.install()
    try:
        with (
            live_bench(file, path, device.family, options, multimeter=True) as live,
            tempfile.TemporaryDirectory(prefix="hil-") as scratch,
            closing(Workbench(live, path, device, Path(scratch), ask)) as bench,
        ):
            try:
                yield bench
            finally:
                interrupts.hold()
    except KeyboardInterrupt:
        if interrupts.caught is None:
            raise
        raise SystemExit(128 + interrupts.caught) from None
    finally:
        interrupts.restore()
