"""The card as it was handed over: its structure, and this run's samples in its logs."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.analysis.copies import find_copy
from hil.analysis.framing import in_range, usable
from hil.analysis.stream import Stream
from hil.analysis.tracking import Received, Track
from hil.bench.evidence import Evidence
from hil.bench.journal import CardEntry
from hil.bench.shot import Shot
from hil.bench.take import Take
from hil.config.device import Card, Device
from hil.errors import Blocked, NotObserved
from hil.formats.frames import Frames, decode
from hil.formats.template import Template
from hil.links.card import Finding

# What a sector reads as when it was never written.
_BLANK = re.compile(rb"\x00{16}|\xff{16}")


@dataclass(frozen=True)
class LogDamage:
    place: str
    lines: int
    hole: bool


class HandedCard:
    def __init__(self, entry: CardEntry, evidence: Evidence, device: Device, design: Card) -> None:
        self.entry, self._evidence, self._device, self._design = entry, evidence, device, design
        self._found: dict[str, tuple[Track, slice] | None] = {}

    def faults(self) -> list[Finding]:
        """What is wrong with the file system, beyond what a logger that never stops must leave."""
        if self.entry.findings is None:
            raise NotObserved("a mounted folder does not show the file system's structure")
        return [f for f in self.entry.findings if not f.note and not self._excused(f)]

    def holds(self, take: Take) -> bool:
        return all(self._find(shot) for shot in take.shots)

    def stream(self, take: Take) -> Stream:
        return take.stream_of(self.track)

    def track(self, shot: Shot) -> Track:
        return self._located(shot)[0]

    def damage(self, take: Take) -> list[LogDamage]:
        """Only within this run's part of the log: older damage is another run's."""
        found = []
        starts = self._frames.start[in_range(self._frames, self._device)]
        wild = self._frames.start[~in_range(self._frames, self._device)].tolist()
        for shot, window in take.parts:
            track, span = self._located(shot)
            rows = np.searchsorted(
                track.lattice.time_s(track.index), [window.start_s, window.stop_s]
            )
            first, last = starts[span][np.clip(rows + np.array([-1, 0]), 0, len(track.index) - 1)]
            for damage in self._frames.damage:
                if first < damage.offset < last:
                    blank = _BLANK.search(self._data, damage.offset, damage.offset + damage.length)
                    place = f"{damage.length} bytes at {self._place(damage.offset)}"
                    found.append(LogDamage(place, max(damage.frames, 1), bool(blank)))
            found += [LogDamage(self._place(at), 1, False) for at in wild if first < at < last]
        return found

    def unsynced_s(self, take: Take) -> float:
        """How long before the hand-over the log's last sample was taken."""
        shot = take.shots[-1]
        track, span = self._located(shot)
        later = max(len(self._received) - span.stop, 0)
        last_s = track.lattice.time_s(track.index[-1:] + later)[0] + shot.entry.trigger_s[1]
        return max(self.entry.handover_s - float(last_s), 0.0)

    @property
    def contents(self) -> str:
        listed = ", ".join(f"{log.name} ({log.size} bytes)" for log in self.entry.logs)
        return f"the card holds {listed or f'no file like {self._design.files}'}"

    def _excused(self, finding: Finding) -> bool:
        if finding.kind == "dirty-flag":
            return self._design.sets_dirty_flag
        line_bytes = len(self._data) / max(len(self._frames), 1)
        tail_bytes = self._design.unsynced_tail_s * self._device.sampling.rate_hz * line_bytes
        within_tail = finding.clusters <= math.ceil(tail_bytes / (self.entry.cluster_bytes or 1))
        if not self.entry.logs or not within_tail:
            return False
        if finding.kind == "chain-too-long":
            return any(finding.path.lstrip("/") == log.name for log in self.entry.logs)
        # A file that was never synced has no first cluster in its entry yet.
        return finding.kind == "lost-clusters" and self.entry.logs[-1].size == 0

    def _located(self, shot: Shot) -> tuple[Track, slice]:
        if found := self._find(shot):
            return found
        raise Blocked("this run's samples are not on the card")

    def _find(self, shot: Shot) -> tuple[Track, slice] | None:
        if shot.entry.file not in self._found:
            witness = shot.best_track()
            exact = not witness.received.corrected
            self._found[shot.entry.file] = find_copy(self._received, witness, shot.signed_s, exact)
        return self._found[shot.entry.file]

    @cached_property
    def _data(self) -> bytes:
        """The logs in order, since a run may go on from one file into the next."""
        return b"".join(self._evidence.path(log.file).read_bytes() for log in self.entry.logs)

    @cached_property
    def _frames(self) -> Frames:
        return decode(self._data, Template.parse(self._design.line))

    @cached_property
    def _received(self) -> Received:
        never_heard = np.full(len(self._frames), np.nan)
        return usable("card", self._frames, never_heard, self._device, self._design.counter_modulus)

    def _place(self, offset: int) -> str:
        for log in self.entry.logs:
            if offset < log.size - log.offset:
                return f"byte {log.offset + offset} of {log.name}"
            offset -= log.size - log.offset
        return "the end of the log"
