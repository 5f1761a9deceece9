"""What the readers of logic captures return, and what they share."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Bools, Floats, Ints

MAX_EDGES = 20_000_000
MAX_TICK = 1 << 60
_BLOCK_CHARS = 1 << 20
_RATE = re.compile(r"\s*(\d{1,13}(?:[.,]\d{1,12})?)\s*([kMG]?)(?:Hz)?\s*", re.IGNORECASE)

Progress = Callable[[float, float], None]


class Unreadable(Exception):
    """The place and the cause; `read_channel` adds the file's name."""


@dataclass(frozen=True)
class Trace:
    """One digital channel. Time runs in ticks, from 0 at the start of the capture."""

    edges: Ints  # the first tick of each new level
    starts_high: bool
    ticks: int
    tick_hz: float


@dataclass(frozen=True)
class Characters:
    """What an analyser's own UART decoder exported. No edges are left in it."""

    times_s: Floats
    values: Ints
    bad_stop: Bools
    bad_parity: Bools
    others: list[str]  # the names of the file's other analysers


def trace_of_changes(ticks: ArrayLike, levels: ArrayLike, end: int, tick_hz: float) -> Trace:
    """From levels and the ticks at which they were set. Of several at one tick, the last holds."""
    at, high = np.asarray(ticks, np.int64), np.asarray(levels, np.bool_)
    if not at.size:
        raise Unreadable("the channel has no samples")
    last = np.append(at[1:] != at[:-1], True)
    at, high = at[last], high[last]
    edges = at[1:][high[1:] != high[:-1]] - at[0]
    return Trace(edges, bool(high[0]), end - int(at[0]), tick_hz)


class EdgeFinder:
    """Turns evenly spaced samples into a trace a block at a time, so that memory stays small."""

    def __init__(self) -> None:
        self._edges: list[Ints] = []
        self._edge_count = self._samples = 0
        self._first = self._last = False

    def add(self, high: Bools) -> None:
        if not high.size:
            return
        if not self._samples:
            self._first = self._last = bool(high[0])
        edges = np.flatnonzero(np.diff(high, prepend=self._last)) + self._samples
        self._edges.append(edges)
        self._edge_count += edges.size
        self._samples += high.size
        self._last = bool(high[-1])
        check_edge_count(self._edge_count)

    def trace(self, rate_hz: float) -> Trace:
        if not self._samples:
            raise Unreadable("the channel has no samples")
        return Trace(np.concatenate(self._edges), self._first, self._samples, rate_hz)


def check_edge_count(count: int) -> None:
    if count > MAX_EDGES:
        raise Unreadable(f"the channel is past the limit of {MAX_EDGES:,} edges")


def find_channel(wanted: str, names: Sequence[str]) -> int:
    """By its exact name, or else by its name in another case."""
    found = [i for i, name in enumerate(names) if name == wanted] or [
        i for i, name in enumerate(names) if name.casefold() == wanted.casefold()
    ]
    if len(found) > 1:
        raise Unreadable(f'{len(found)} channels are called "{wanted}"; rename all but one')
    if not found:
        known = ", ".join(name[:40] for name in names[:32])
        raise Unreadable(
            f'no channel "{wanted}"; ' + (f"it has: {known}" if known else "it has none")
        )
    return found[0]


def parse_rate_hz(text: str) -> float:
    """A rate as sigrok writes it: "625 kHz", "1.5 MHz", "8000000"."""
    if match := _RATE.fullmatch(text):
        scale = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[match[2].lower()]
        if rate_hz := round(float(match[1].replace(",", ".")) * scale):
            return float(rate_hz)
    raise Unreadable(f'"{text[:40]}" is not a sample rate')


def blocks(text: str, start: int, progress: Progress) -> Iterator[tuple[int, str]]:
    """Runs of whole lines from offset `start` on, each with the number of its first line."""
    line = text.count("\n", 0, start) + 1
    while start < len(text):
        stop = text.find("\n", start + _BLOCK_CHARS) + 1 or len(text)
        block = text[start:stop]
        yield line, block
        line += block.count("\n")
        start = stop
        progress(start, len(text))
