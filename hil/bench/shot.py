"""One played programme and its capture, read back from the run folder and decoded."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hil.analysis.copies import find_copy
from hil.analysis.framing import Framing, framing, in_range, usable
from hil.analysis.tracking import Received, Track, track
from hil.arrays import Floats
from hil.bench.evidence import Evidence
from hil.bench.journal import Heard, ShotEntry
from hil.config.device import Device
from hil.errors import BenchError, Blocked, NotObserved
from hil.formats.frames import Frames, decode
from hil.formats.template import Template
from hil.links.capture import READ_LOG
from hil.waveforms.code import SIGNATURE
from hil.waveforms.stimulus import Stimulus

_FULL_SCALE = 32767
# The least that an operating system buffers for a port that nobody reads.
_HOST_BUFFER_BYTES = 4000
_STALL_S = 1.5
_FRAME_BYTES = 100  # at most


def save_stimulus(path: Path, stimulus: Stimulus) -> None:
    """In 16 bits, which is as much as a generator plays."""
    peaks = [float(np.abs(values).max()) or 1.0 for values in stimulus.channels.values()]
    codes = np.stack(list(stimulus.channels.values())) / np.array(peaks)[:, None] * _FULL_SCALE
    np.savez(
        path,
        names=np.array(list(stimulus.channels)),
        peaks=np.array(peaks),
        codes=np.rint(codes).astype(np.int16),
        beats_s=stimulus.beats,
    )


class Overheard(Blocked):
    """A link carries this run's stimulus, but with some other board's noise."""


class Shot:
    def __init__(self, entry: ShotEntry, evidence: Evidence, device: Device) -> None:
        self.entry, self._evidence, self._device = entry, evidence, device
        self._frames: dict[str, Frames] = {}
        self._tracks: dict[str, Track | Blocked] = {}
        self.logged: Track | None = None  # the card's samples, if the only link's are not these

    @cached_property
    def stimulus(self) -> Stimulus:
        with np.load(self._evidence.path(self.entry.file)) as saved:
            values = saved["codes"] * (saved["peaks"][:, None] / _FULL_SCALE)
            channels = dict(zip(saved["names"].tolist(), values, strict=True))
            return Stimulus("programme", channels, saved["beats_s"], tuple(self.entry.events))

    @property
    def signed_s(self) -> list[tuple[float, float]]:
        return [(e.start_s, e.stop_s) for e in self.entry.events if e.kind == SIGNATURE]

    @property
    def links(self) -> list[str]:
        """The raw links first."""
        return sorted(self.entry.links, key=lambda name: self._device.links[name].corrected)

    def heard(self, link: str) -> Heard:
        if link not in self.entry.links:
            raise NotObserved(f"this bench has no {link} link")
        return self.entry.links[link]

    def raw(self, link: str) -> bytes:
        heard = self.heard(link)
        return self._evidence.read(f"{link}.bin", heard.start.offset, heard.stop.offset)

    def recording(self, name: str) -> Path:
        return self._evidence.path(self.entry.recordings[name])

    def reads(self, link: str) -> tuple[Floats, Floats]:
        """Where each block of `raw` ends, and when it came, in seconds from the trigger."""
        heard = self.heard(link)
        span = (mark.reads * READ_LOG.size for mark in (heard.start, heard.stop))
        log = np.frombuffer(self._evidence.read(f"{link}.reads", *span), "<f8").reshape(-1, 2)
        return log[:, 0] - heard.start.offset, log[:, 1] - np.mean(self.entry.trigger_s)

    def frames(self, link: str) -> Frames:
        if link not in self._frames:
            data, design = self.raw(link), self._device.links[link]
            if design.frame is None:
                raise NotObserved(f"the {link} link does not carry text frames")
            frames = decode(data, Template.parse(design.frame), design.checksum)
            self._refuse_host_overrun(link, [damage.offset for damage in frames.damage])
            self._frames[link] = frames
        return self._frames[link]

    def framing(self, link: str) -> Framing:
        heard = self.heard(link)
        size = heard.stop.offset - heard.start.offset
        return framing(self.frames(link), size, heard.start.offset, self._device)

    def received(self, link: str) -> Received:
        frames, design = self.frames(link), self._device.links[link]
        ends, heard_s = self.reads(link)
        heard_s = heard_s[np.searchsorted(ends, frames.stop)]
        received = usable(link, frames, heard_s, self._device, design.counter_modulus)
        return replace(received, packet=design.samples_per_packet or 1, corrected=design.corrected)

    def track(self, link: str) -> Track:
        if link not in self._tracks:
            try:
                self._tracks[link] = self._track(link)
            except Blocked as blocked:
                self._tracks[link] = blocked
        found = self._tracks[link]
        if isinstance(found, Blocked):
            raise found
        return found

    def overheard(self, link: str) -> bool:
        """Whether the wired link shows that these frames are another board's."""
        if link == self.links[0] or not self.signed_s:
            return False
        try:
            self.track(link)
        except (Blocked, NotObserved) as cause:
            return isinstance(cause, Overheard)
        return False

    def also_heard_in(self, link: str) -> list[str]:
        """The other slots that got the very same samples."""
        return [slot for slot, links in self.entry.neighbours.items() if link in links]

    def best_track(self) -> Track:
        """A raw link's if one works."""
        if self.logged:
            return self.logged
        for link in self.links[:-1]:
            try:
                return self.track(link)
            except Blocked:
                continue
        if not self.links:
            raise NotObserved("this bench has no serial link")
        return self.track(self.links[-1])

    def _track(self, link: str) -> Track:
        received = self.received(link)
        if not len(received):
            raise Blocked(f"no frame came over the {link} link")
        wired = self._wired() if link != self.links[0] else None
        if wired and (copy := find_copy(received, wired, self.signed_s, exact=True)):
            found, span = copy
        else:
            alone = track(received, self.stimulus, self._device)
            if alone is None:
                raise Blocked(f"this run's stimulus is not in the frames of the {link} link")
            if wired and (slots := self.also_heard_in(self.links[0])):
                raise BenchError(
                    f"This slot's {link} link hears another board, and its own is heard in slot"
                    f" {slots[0]}: the ports are mixed up. Run `hil doctor`."
                )
            if wired:
                raise Overheard(
                    f"the {link} link carries the stimulus, but not this board's own samples:"
                    " it may be hearing another board"
                )
            found, span = alone, slice(None)
        frames = self.frames(link)
        starts = frames.start[in_range(frames, self._device)][span]
        long_gaps = np.diff(found.index) > 0.25 * self._device.sampling.rate_hz
        self._refuse_host_overrun(link, starts[1:][long_gaps].tolist())
        return found

    def _wired(self) -> Track | None:
        try:
            return self.track(self.links[0])
        except Blocked:
            return None

    def _refuse_host_overrun(self, link: str, fault_offsets: list[int]) -> None:
        """Bytes that this computer dropped look like the board's fault, but are the bench's."""
        counters = self.heard(link).counters or {}
        ends, heard_s = self.reads(link)
        starts = np.concatenate([[0], ends[:-1]])
        stalled = (ends - starts >= _HOST_BUFFER_BYTES) & (np.diff(heard_s, prepend=0) > _STALL_S)
        if stalled.any():
            # If another link was read meanwhile, a gap just before the block is the link's silence.
            every_s = np.sort(np.concatenate([self.reads(name)[1] for name in self.links]))
            idle_s = np.diff(every_s, prepend=0)[np.searchsorted(every_s, heard_s)]
            starts = starts + _FRAME_BYTES * (idle_s <= _STALL_S)
        spoilt = any(
            start <= offset <= stop + _FRAME_BYTES
            for start, stop in zip(starts[stalled], ends[stalled], strict=True)
            for offset in fault_offsets
        )
        if spoilt or counters.get("overrun") or counters.get("buffer_overrun"):
            raise BenchError(
                f"This computer stalled and dropped bytes of the {link} link."
                " Close other programs, or use another USB port, and run again."
            )
