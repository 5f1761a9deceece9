"""A card's log as a stream: blocks in, good lines and the gaps between them out.

Memory does not grow with the log, and the result does not depend on where the blocks are cut.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hil.arrays import Bools, Ints
from hil.formats import frames
from hil.formats.clean_lines import CleanLines, Column
from hil.formats.template import Template

LOOKBACK_BYTES = 4096  # more than any line
_MIN_HOLE_BYTES = 8
_MAX_HOLES_IN_GAP = 1000
_BLANK = re.compile(rb"\x00\x00*|\xff\xff*")  # never written, or erased


@dataclass(frozen=True)
class LineFormat:
    template: Template
    top_codes: Mapping[str, int]  # fields that are not named here have no range
    checksum: frames.Checksum = "sum8"

    def in_range(self, values: Mapping[str, Column], lines: int) -> Bools:
        good = np.ones(lines, np.bool_)
        for name in values.keys() & self.top_codes.keys():
            column, top = values[name], self.top_codes[name]
            if lines and (column.min() < 0 or column.max() > top):
                good &= (column >= 0) & (column <= top)
        return good

    def opens_with_line(self, data: bytes) -> bool:
        """Whether `data` begins with a whole line whose values are possible."""
        found = frames.decode(data, self.template, self.checksum, starts_clean=True)
        return bool(
            len(found) and found.start[0] == 0 and self.in_range(found.values, len(found))[0]
        )


@dataclass(slots=True)
class Hole:
    offset: int
    length: int
    fill: int


@dataclass(slots=True)
class Gap:
    """Bytes that are not lines. `head` is how they begin."""

    offset: int
    length: int = 0
    head: bytes = b""
    holes: list[Hole] = field(default_factory=list)
    _run: Hole | None = None

    def extend(self, data: bytes) -> None:
        for blank in _BLANK.finditer(data):
            at, fill = self.offset + self.length + blank.start(), data[blank.start()]
            run = self._run
            if run is None or run.fill != fill or run.offset + run.length != at:
                run = self._run = Hole(at, 0, fill)
            grown = run.length + blank.end() - blank.start()
            if run.length < _MIN_HOLE_BYTES <= grown and len(self.holes) < _MAX_HOLES_IN_GAP:
                self.holes.append(run)
            run.length = grown
        self.head += data[: LOOKBACK_BYTES - len(self.head)]
        self.length += len(data)


@dataclass(frozen=True)
class Batch:
    """The well-formed lines of `data`, which lies at `offset`, and the gaps that they closed."""

    offset: int
    data: bytes
    start: Ints
    stop: Ints
    values: Mapping[str, Column]
    in_range: Bools
    gaps: list[Gap]

    def good_text(self) -> bytes:
        """The lines that are in range, as they were written."""
        start, stop = self.start[self.in_range], self.stop[self.in_range]
        if not len(start):
            return b""
        breaks = np.flatnonzero(start[1:] != stop[:-1])
        firsts, lasts = np.append(start[0], start[breaks + 1]), np.append(stop[breaks], stop[-1])
        return b"".join(self.data[a:b] for a, b in zip(firsts, lasts, strict=True))


class Scanner:
    """Reads one log. Unless it `starts_clean`, a first line with no label may be torn: a gap."""

    def __init__(self, line: LineFormat, offset: int = 0, starts_clean: bool = True) -> None:
        self._line = line
        self._clean = CleanLines(line.template)
        self._offset = offset
        self._pending = b""
        self._gap = None if starts_clean else Gap(offset)

    def feed(self, block: bytes) -> Batch:
        offset, data = self._offset, self._pending + block
        values: Mapping[str, Column]
        if self._gap is None and (clean := self._clean.parse(data)):
            stop, values = clean
            start, gaps = np.append(0, stop[:-1]), []
        else:
            start, stop, values = self._decode(data)
            gaps = self._close_gaps(data, start, stop)
        self._keep(data, int(stop[-1]) if len(stop) else 0)
        in_range = self._line.in_range(values, len(start))
        return Batch(offset, data, start, stop, values, in_range, gaps)

    def finish(self) -> Gap | None:
        """What follows the last good line."""
        gap = self._gap or Gap(self._offset)
        gap.extend(self._pending)
        return gap if gap.length else None

    def _decode(self, data: bytes) -> tuple[Ints, Ints, Mapping[str, Column]]:
        template = self._line.template
        found = frames.decode(data, template, self._line.checksum, starts_clean=self._gap is None)
        # With no line end, the last line is proven only by the next one's whole label.
        unproven = not template.end and not template.fields[-1].exact
        last = len(data) - len(template.start_label) * unproven
        kept = slice(int(np.searchsorted(found.stop, last, side="right")))
        values = {name: column[kept] for name, column in found.values.items()}
        return found.start[kept], found.stop[kept], values

    def _close_gaps(self, data: bytes, start: Ints, stop: Ints) -> list[Gap]:
        if not len(start):
            return []
        gaps = [self._gap or Gap(self._offset)]
        gaps[0].extend(data[: start[0]])
        self._gap = None
        before = np.flatnonzero(start[1:] > stop[:-1])
        for begin, end in zip(stop[before].tolist(), start[before + 1].tolist(), strict=True):
            gaps.append(Gap(self._offset + begin))
            gaps[-1].extend(data[begin:end])
        return [gap for gap in gaps if gap.length]

    def _keep(self, data: bytes, used: int) -> None:
        """Holds back what may yet become a line. Anything older is certainly a gap."""
        if (certain := len(data) - LOOKBACK_BYTES) > used:
            self._gap = self._gap or Gap(self._offset + used)
            self._gap.extend(data[used:certain])
            used = certain
        self._offset += used
        self._pending = data[used:]
