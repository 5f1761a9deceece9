"""The card as it was handed over: its structure, and this run's samples in its logs."""

import math
import re
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from hil.analysis.copies import find_copy
from hil.analysis.framing import in_range
from hil.analysis.stream import Stream
from hil.analysis.tracking import Track
from hil.bench.card_log import CardLog, Stretch
from hil.bench.evidence import Evidence
from hil.bench.journal import CardEntry
from hil.bench.shot import Shot
from hil.bench.take import Take
from hil.config.device import Card, Device
from hil.errors import Blocked, NotObserved
from hil.links.card import Finding
from hil.waveforms.programme import Window

# What a sector reads as when it was never written.
_BLANK = re.compile(rb"\x00{16}|\xff{16}")


@dataclass(frozen=True)
class LogDamage:
    place: str
    lines: int
    hole: bool


@dataclass(frozen=True)
class _Copy:
    """One programme's samples: rows `span` of a stretch of the log."""

    track: Track
    stretch: Stretch
    span: slice


class HandedCard:
    def __init__(
        self,
        entry: CardEntry,
        evidence: Evidence,
        device: Device,
        design: Card,
        latest: Shot | None = None,
    ) -> None:
        """`latest` is the last signed programme that played before the hand-over."""
        self.entry, self._device, self._design, self._latest = entry, device, design, latest
        self._log = CardLog(entry.logs, evidence, device, design)
        self._found: WeakKeyDictionary[Shot, _Copy | None] = WeakKeyDictionary()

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
        return self._located(shot).track

    def damage(self, take: Take) -> list[LogDamage]:
        """Only within this run's part of the log: older damage is another run's."""
        found = []
        for shot, window in take.parts:
            stretch = self._located(shot).stretch
            first, last = self._bytes_of(shot, window)
            for damage in stretch.frames.damage:
                if first < damage.offset < last:
                    end = damage.offset + damage.length
                    blank = _BLANK.search(stretch.data, damage.offset, end)
                    place = self._log.place(stretch.offset + damage.offset)
                    lines = max(damage.frames, 1)
                    found.append(LogDamage(f"{damage.length} bytes at {place}", lines, bool(blank)))
            for at in stretch.frames.start[~in_range(stretch.frames, self._device)].tolist():
                if first < at < last:
                    found.append(LogDamage(self._log.place(stretch.offset + at), 1, False))
        return found

    def bytes_per_s(self, take: Take) -> float:
        """How fast the log grew."""
        size = sum(int(np.ptp(self._bytes_of(shot, window))) for shot, window in take.parts)
        return size / sum(window.stop_s - window.start_s for _, window in take.parts)

    def unsynced_s(self, take: Take) -> float:
        """How long before the hand-over the log's last sample was taken."""
        # Counting on from an early programme would add hours of the clocks' errors.
        shot = self._latest if self._latest and self._shows(self._latest) else take.shots[-1]
        copy = self._located(shot)
        later = max(len(copy.stretch.received) - copy.span.stop, 0) + copy.stretch.rows_after
        last_s = copy.track.lattice.time_s(copy.track.index[-1:] + later)[0]
        return max(self.entry.handover_s - shot.entry.trigger_s[1] - float(last_s), 0.0)

    @property
    def contents(self) -> str:
        listed = ", ".join(f"{log.name} ({log.size} bytes)" for log in self.entry.logs)
        return f"the card holds {listed or f'no file like {self._design.files}'}"

    def _excused(self, finding: Finding) -> bool:
        if finding.kind == "dirty-flag":
            return self._design.sets_dirty_flag
        tail_lines = self._design.unsynced_tail_s * self._device.sampling.rate_hz
        tail_bytes = tail_lines * self._log.line_bytes
        within_tail = finding.clusters <= math.ceil(tail_bytes / (self.entry.cluster_bytes or 1))
        if not self.entry.logs or not within_tail:
            return False
        if finding.kind == "chain-too-long":
            return any(finding.path.lstrip("/") == log.name for log in self.entry.logs)
        # A file that was never synced has no first cluster in its entry yet.
        return finding.kind == "lost-clusters" and self.entry.logs[-1].size == 0

    def _bytes_of(self, shot: Shot, window: Window) -> tuple[int, int]:
        """Where the lines just outside a window begin, in its stretch of the log."""
        copy = self._located(shot)
        frames, track = copy.stretch.frames, copy.track
        starts = frames.start[in_range(frames, self._device)][copy.span]
        rows = np.searchsorted(track.lattice.time_s(track.index), [window.start_s, window.stop_s])
        first, last = starts[np.clip(rows + np.array([-1, 0]), 0, len(track.index) - 1)]
        return int(first), int(last)

    def _shows(self, shot: Shot) -> bool:
        try:
            return self._find(shot) is not None
        except Blocked:
            return False

    def _located(self, shot: Shot) -> _Copy:
        if found := self._find(shot):
            return found
        raise Blocked("this run's samples are not on the card")

    def _find(self, shot: Shot) -> _Copy | None:
        if shot not in self._found:
            witness, copy = shot.best_track(), None
            if stretch := self._log.around(witness):
                exact = not witness.received.corrected
                if found := find_copy(stretch.received, witness, shot.signed_s, exact):
                    copy = _Copy(found[0], stretch, found[1])
            self._found[shot] = copy
        return self._found[shot]
