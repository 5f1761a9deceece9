"""A bench outside a run: nothing is judged or stored, and the outputs still end up off."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.bench.actions import Ask
from hil.bench.evidence import Evidence
from hil.bench.player import Player
from hil.bench.rig import Rig
from hil.config.bench import BenchFile, Calibration
from hil.config.device import Device
from hil.devices.family import provided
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
        self,
        file: BenchFile,
        path: Path,
        device: Device,
        scratch: Path,
        ask: Ask | None,
        player: Player | None = None,
    ) -> None:
        self.file, self.path, self.device, self.ask = file, path, device, ask
        evidence = Evidence(scratch)
        evidence.folder.mkdir()
        self._rig = rig = Rig(file, path, device, evidence, 0, ask, player=player)
        self.clock, self.player, self.slot = rig.clock, rig.player, rig.slot

    def await_frames(self) -> None:
        if start_streaming := provided(self.device.family, "start_streaming"):
            start_streaming(self._rig)
        self._rig.wait_until(self.slot.streaming, self.device.startup_s)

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
        self._rig.close()

    def _said(self, name: str, offsets: list[int], times_s: list[float]) -> Said:
        link = self.device.links[name]
        data = self.slot.evidence.read(f"{name}.bin", offsets[0], offsets[-1])
        if link.frame is None or link.protocol != "text":
            return Said(data, None, np.empty(0))
        frames = decode(data, Template.parse(link.frame), link.checksum)
        steps = np.searchsorted(offsets, frames.stop + offsets[0])
        return Said(data, frames, np.array(times_s)[steps])


@dataclass(frozen=True)
class Site:
    """A live bench, held for as long as the work on it lasts."""

    file: BenchFile
    path: Path
    device: Device
    interrupts: Interrupts

    @contextmanager
    def workbench(
        self, ask: Ask | None, slot: str = "", player: Player | None = None
    ) -> Iterator[Workbench]:
        file = self.file.for_slot(slot) if slot else self.file
        with (
            tempfile.TemporaryDirectory(prefix="hil-") as scratch,
            closing(
                Workbench(file, self.path, self.device, Path(scratch), _naming(slot, ask), player)
            ) as bench,
        ):
            try:
                yield bench
            finally:
                if not slot:  # with slots more work follows, which a signal must still stop
                    self.interrupts.hold()


def _naming(slot: str, ask: Ask | None) -> Ask | None:
    return (lambda request: ask(f"Slot {slot}: {request}")) if ask and slot else ask


@contextmanager
def site(options: Options, corrected: bool = True, every_slot: bool = False) -> Iterator[Site]:
    """A signal ends the program with 128 + n, once the outputs are off."""
    file, path, device = bench_and_device(options, every_slot)
    if not corrected:
        file = file.model_copy(update={"calibration": Calibration(file=file.calibration.file)})
    interrupts = Interrupts()
    interrupts.install()
    try:
        with live_bench(file, path, device.family, options, multimeter=True) as live:
            try:
                yield Site(live, path, device, interrupts)
            finally:
                interrupts.hold()
    except KeyboardInterrupt:
        if interrupts.caught is None:
            raise
        raise SystemExit(128 + interrupts.caught) from None
    finally:
        interrupts.restore()


@contextmanager
def workbench(options: Options, ask: Ask | None, corrected: bool = True) -> Iterator[Workbench]:
    """One board's place. Nothing is opened yet."""
    with site(options, corrected) as live, live.workbench(ask) as bench:
        yield bench
