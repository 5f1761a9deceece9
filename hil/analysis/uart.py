"""A UART receiver that works on the times of edges, so its cost does not grow with sample rate.

It decides as sigrok's decoder does: one look at the middle of each bit, a false start bit is a
frame error, and a character with a bad stop bit is still delivered.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Format:
    data_bits: int = 8
    parity: str = "N"  # none, even, odd, mark or space
    stop_bits: float = 1

    @classmethod
    def parse(cls, text: str) -> "Format":
        if not (match := re.fullmatch(r"([5-9])-?([NEOMS])-?(1|1\.5|2)", text.strip().upper())):
            raise ValueError("5 to 9 data bits, parity N, E, O, M or S, and 1, 1.5 or 2 stop bits")
        return cls(int(match[1]), match[2], float(match[3]))

    @property
    def stop_index(self) -> int:
        """The place of the first stop bit, where the start bit is 0."""
        return 1 + self.data_bits + (self.parity != "N")

    @property
    def frame_bits(self) -> float:
        return self.stop_index + self.stop_bits

    def __str__(self) -> str:
        return f"{self.data_bits}{self.parity}{self.stop_bits:g}"


@dataclass(frozen=True)
class Line:
    """A digital line from tick 0 up to `ticks`. An edge is the first tick of a new level."""

    edges: Ints
    starts_high: bool
    ticks: int

    @property
    def falls(self) -> Ints:
        return self.edges[int(not self.starts_high) :: 2]

    def high_at(self, ticks: Ints) -> Bools:
        flipped = (np.searchsorted(self.edges, ticks, "right") & 1).astype(np.bool_)
        return flipped ^ self.starts_high

    def inverted(self) -> "Line":
        return replace(self, starts_high=not self.starts_high)

    def pulses(self, high: bool) -> Ints:
        """How long each stretch at one level lasts, those that the capture cuts off included."""
        return np.diff(self.edges, prepend=0, append=self.ticks)[int(high != self.starts_high) :: 2]


@dataclass(frozen=True)
class Frames:
    """One entry a character, and apart from those the start bits that came to nothing."""

    starts: Ints
    values: Ints
    bad_stop: Bools
    bad_parity: Bools
    false_starts: Ints

    @property
    def frame_errors(self) -> Ints:
        """The tick of each."""
        return np.sort(np.append(self.starts[self.bad_stop], self.false_starts))

    @property
    def errors(self) -> Ints:
        """The tick of each frame error and each parity error."""
        return np.sort(np.append(self.frame_errors, self.starts[self.bad_parity]))


def decode(line: Line, bit_ticks: float, form: Format, skip: int = 0) -> Frames:
    """What a receiver reads, if it is switched on after `skip` falling edges."""
    looks = np.ceil((bit_ticks - 1) / 2 + bit_ticks * np.arange(form.stop_index + 1))
    offsets = looks.astype(np.int64)
    falls = line.falls[skip:]
    falls = falls[falls + offsets[0] < line.ticks]
    false = line.high_at(falls + offsets[0])
    busy_until = falls + np.where(false, offsets[0], offsets[-1])
    taken = _follow(np.searchsorted(falls, busy_until, "right"))
    starts = falls[taken[~false[taken]]]
    starts = starts[starts + offsets[form.data_bits] < line.ticks]

    values = np.zeros(starts.size, np.int64)
    for bit in range(form.data_bits):
        values |= line.high_at(starts + offsets[1 + bit]).astype(np.int64) << bit
    bad_parity = np.zeros(starts.size, np.bool_)
    if form.parity != "N":
        odd = np.bitwise_count(values) & 1 == 1
        due = {"E": odd, "O": ~odd, "M": True, "S": False}[form.parity]
        at = starts + offsets[-2]
        bad_parity = (line.high_at(at) != due) & (at < line.ticks)
    at = starts + offsets[-1]
    bad_stop = ~line.high_at(at) & (at < line.ticks)
    return Frames(starts, values, bad_stop, bad_parity, falls[taken[false[taken]]])


def _follow(successors: Ints) -> Ints:
    """The chain from 0. Where a frame starts depends on the last one, so this is a loop."""
    following, end = successors.data, successors.size
    chain = []
    index = 0
    while index < end:
        chain.append(index)
        index = following[index]
    return np.array(chain, np.int64)


def lead_in_errors(line: Line, bit_ticks: float, form: Format, frames: Frames) -> int:
    """How many of the first errors come only from a capture that began inside a character.

    They are excused if a start at another edge of that character reads far better, up to where
    the two readings fall into step. What that reading still flags is never excused.
    """
    errors = frames.errors
    if not errors.size:
        return 0
    inside = int(np.searchsorted(line.falls, (form.stop_index - 0.5) * bit_ticks))
    excused = 0
    for skip in range(1, min(inside, form.stop_index) + 1):
        other = decode(line, bit_ticks, form, skip)
        common = np.intersect1d(frames.starts, other.starts, assume_unique=True)
        in_step = common[0] if common.size else line.ticks
        flagged, real = int((errors < in_step).sum()), int((other.errors < in_step).sum())
        if other.starts.size and 4 * real < flagged:
            excused = max(excused, flagged - real)
    return excused


def remove_glitches(line: Line, bit_ticks: float) -> tuple[Line, Ints]:
    """The line without its pulses of under half a bit, and the tick of each burst of them."""
    # Spikes go first, or one in the middle of a bit would take both halves with it.
    line, spikes = _remove_pulses(line, bit_ticks / 6)
    line, runts = _remove_pulses(line, bit_ticks / 2)
    return line, np.union1d(spikes, runts)


def _remove_pulses(line: Line, shortest_ticks: float) -> tuple[Line, Ints]:
    edges = line.edges
    first = np.flatnonzero(np.diff(edges, prepend=-np.inf) >= shortest_ticks)
    if first.size == edges.size:
        return line, edges[:0]
    counts = np.diff(first, append=edges.size)
    # An odd burst hides a real edge. The alternating sum puts it where the area is kept.
    signed = edges.copy()
    signed[1::2] *= -1
    kept = np.abs(np.add.reduceat(signed, first))[counts % 2 == 1]
    return replace(line, edges=kept), edges[first[counts > 1]]


def idle_bits(frames: Frames, bit_ticks: float, form: Format) -> Floats:
    """The idle time after each character but the last. Below zero, its stop bits were cut."""
    return np.diff(frames.starts) / bit_ticks - form.frame_bits
