"""The allocation table: its copies, and who owns each cluster."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats.fat.boot import Layout, Medium
from hil.formats.fat.finding import Findings, Wrecked, counted

MAX_CLUSTERS = 1 << 24  # 512 GB in clusters of 32 KiB
_BLOCK_ENTRIES = 1 << 18


@dataclass(slots=True)
class Chain:
    """A walk along the FAT. `next` is the cluster it would take next, or None once it is over."""

    owner: int
    next: int | None
    extents: list[range] = field(default_factory=list)
    clusters: int = 0


class Table:
    """Gives each cluster to one chain only, so no walk can loop and all of them are linear."""

    def __init__(self, medium: Medium, layout: Layout, findings: Findings) -> None:
        self._findings = findings
        self._count = layout.clusters + 2
        top = (1 << min(layout.bits, 28)) - 1
        self._bad_mark = top - 8
        self._links = _best_copy(medium, layout, top, findings)
        self._owners = np.zeros(self._count, np.int32)
        self._paths = [""]
        self.dirty = layout.bits > 12 and not self._links[1] & (top + 1) >> 1
        # Loggers write long unbroken stretches, which a walk takes in one step.
        onward = self._links[:-1] == np.arange(1, self._count, dtype=np.uint32)
        ends = np.flatnonzero(onward & ~np.append(onward[1:], False)) + 1
        self._stretch_ends = ends.data

    @property
    def free(self) -> int:
        return self._count - 2 - int(np.count_nonzero(self._links[2:]))

    def start(self, path: str, cluster: int) -> Chain:
        self._paths.append(path)
        return Chain(len(self._paths) - 1, cluster or None)

    def follow(self, chain: Chain, clusters: int = MAX_CLUSTERS) -> None:
        """Claims clusters until the chain ends, breaks or has `clusters` of them."""
        while chain.next is not None and chain.clusters < clusters:
            first = chain.next
            if defect := self._defect(chain, first):
                kind, message = defect
                self._findings.add(kind, self._paths[chain.owner], message)
                chain.next = None
                return
            self._claim(chain, first, clusters - chain.clusters)

    def lost_chains(self) -> Iterator[Chain]:
        """Claims what is allocated but in no file: whole chains first, then any loops."""
        lost = self.lost()
        onward = self._links[lost]
        heads = lost.copy()
        heads[onward[onward < self._count]] = False
        for starts in (heads, lost):
            for first in np.flatnonzero(starts & (self._owners == 0)):
                chain = Chain(self.start("a lost chain", 0).owner, int(first))
                while chain.next is not None and not self._defect(chain, chain.next):
                    self._claim(chain, chain.next, MAX_CLUSTERS)
                if chain.clusters:
                    yield chain

    def lost(self) -> NDArray[np.bool_]:
        lost: NDArray[np.bool_] = (self._links != 0) & (self._links != self._bad_mark)
        lost[:2] = False
        lost &= self._owners == 0
        return lost

    def _claim(self, chain: Chain, first: int, most: int) -> None:
        stop = first + 1
        if self._links.item(first) == stop < self._count:
            # The stretch's last cluster may be free or bad, so it gets a step of its own.
            stop = min(self._stretch_ends[bisect_left(self._stretch_ends, stop)], first + most)
            # Whoever claimed part of a stretch is met within it; look in growing steps.
            stop = self._first_owned(first, stop)
        self._owners[first:stop] = chain.owner
        if chain.extents and chain.extents[-1].stop == first:
            chain.extents[-1] = range(chain.extents[-1].start, stop)
        else:
            chain.extents.append(range(first, stop))
        chain.clusters += stop - first
        link = self._links.item(stop - 1)
        chain.next = None if link > self._bad_mark else link

    def _first_owned(self, first: int, stop: int) -> int:
        step = 64
        while first < stop:
            owned = np.flatnonzero(self._owners[first : min(stop, first + step)])
            if owned.size:
                return first + int(owned[0])
            first, step = first + step, step * 4
        return stop

    def _defect(self, chain: Chain, cluster: int) -> tuple[str, str] | None:
        """Why a chain cannot go on to `cluster`."""
        if not 2 <= cluster < self._count:
            kind, what = "cluster-out-of-range", "is not on the card"
        elif (owner := self._owners.item(cluster)) == chain.owner:
            kind, what = "circular-chain", "it has already passed"
        elif owner:
            kind, what = "shared-clusters", f"belongs to {self._paths[owner]}"
        elif (link := self._links.item(cluster)) == 0:
            kind, what = "free-cluster", "is marked free"
        elif link == self._bad_mark:
            kind, what = "bad-cluster", "is marked bad"
        else:
            return None
        place = f"after {counted(chain.clusters, 'cluster')}"
        return kind, f"{place} the chain leads to cluster {cluster:,}, which {what}"


def _best_copy(medium: Medium, layout: Layout, top: int, findings: Findings) -> NDArray[np.uint32]:
    """The first copy that starts as a FAT should, compared with the other one."""
    count = layout.clusters + 2
    if layout.root_at > medium.size:
        raise Wrecked("fat-unreadable", "the image ends before the FAT does")
    if layout.clusters > MAX_CLUSTERS:
        if layout.end > medium.size:
            raise Wrecked("fat-unreadable", f"{layout.clusters:,} clusters cannot be on this card")
        raise InputError(f"{layout.clusters:,} clusters is past the limit of {MAX_CLUSTERS:,}")
    sound = [
        at for at in layout.fats_at if _entries(medium, at, layout.bits, 0, 2)[0] & top | 15 == top
    ]
    if not sound:
        findings.add("fat-corrupt", "", "no copy of the FAT starts with the media mark")
    chosen = (sound or layout.fats_at)[0]
    links = np.empty(count, np.uint32)
    differing = 0
    for first in range(0, count, _BLOCK_ENTRIES):
        stop = min(count, first + _BLOCK_ENTRIES)
        copies = {at: _entries(medium, at, layout.bits, first, stop) for at in layout.fats_at}
        links[first:stop] = copies[chosen] & top
        differing += int(np.count_nonzero(copies[layout.fats_at[0]] != copies[layout.fats_at[-1]]))
    if differing:
        message = f"the two copies of the FAT differ on {counted(differing, 'cluster')}"
        findings.add("fat-copies-differ", "", message, differing)
    return links


def _entries(medium: Medium, fat_at: int, bits: int, first: int, stop: int) -> NDArray[np.uint32]:
    """Entries `first` (an even number) to `stop` of one copy."""
    count = stop - first
    size = (count + count % 2) * bits // 8
    raw = medium.read(fat_at + first * bits // 8, size).ljust(size, b"\0")
    if bits > 12:
        return np.frombuffer(raw, f"<u{bits // 8}", count).astype(np.uint32)
    low, middle, high = np.frombuffer(raw, np.uint8).astype(np.uint32).reshape(-1, 3).T
    pairs = np.column_stack([low | (middle & 15) << 8, middle >> 4 | high << 4])
    return pairs.ravel()[:count]
