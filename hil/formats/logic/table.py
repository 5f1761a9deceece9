"""Finds the header of an analyser's CSV file, and walks its rows."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from hil.formats.logic.trace import MAX_TICK, Progress, Unreadable, blocks, parse_rate_hz

_PREAMBLE_CHARS = 1 << 20
_CHANNELS = re.compile(r"Channels \(\d+/\d+\): *(.*)")
_RATE = re.compile(r"samplerate: *([\d.]+ *[kMG]?(?:Hz)?)", re.IGNORECASE)
_REMARK = re.compile(r'\s*"?(;|#|sep=|META |FRAME-|[^,;\t]+: )')
_TIME = re.compile(r"(time|samples?|(milli|micro|nano|pico|femto)?seconds)\b", re.IGNORECASE)
_INSTANT = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[+-][\d:]+)?")
_EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class Table:
    text: str
    body: int  # the offset of the first row
    delimiter: str
    labels: list[str]
    channels: list[str]  # from sigrok's comments
    rate_hz: float | None  # likewise

    @property
    def timed(self) -> bool:
        return _TIME.match(self.labels[0]) is not None

    def rows(self, progress: Progress) -> Iterator[tuple[int, list[str]]]:
        for first_line, block in blocks(self.text, self.body, progress):
            yield from self.rows_of(block, first_line)

    def rows_of(self, block: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
        """Each row with its line number. Empty rows and a torn last one are left out."""
        lines, width = block.split("\n"), len(self.labels)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                number = first_line + reader.line_num - 1
                if len(row) == width and row[0] and row[-1]:
                    yield number, row
                elif not "".join(row).strip():
                    continue
                elif len(row) >= width and not "".join(row[width:]).strip():
                    yield number, row
                elif reader.line_num < len(lines) or len(row) > width:
                    raise Unreadable(f"line {number}: {len(row)} columns under a header of {width}")
        except csv.Error as error:
            raise Unreadable(f"line {first_line + reader.line_num - 1}: {error}") from None


def find_table(text: str) -> Table:
    channels: list[str] = []
    rate_hz = None
    offset = 0
    for line in text[:_PREAMBLE_CHARS].split("\n"):
        start, offset = offset, offset + len(line) + 1
        if _REMARK.match(line):
            if match := _CHANNELS.search(line):
                channels = [name for part in match[1].split(",") if (name := part.strip(' ";\t'))]
            elif match := _RATE.search(line):
                rate_hz = parse_rate_hz(match[1])
            continue
        delimiter = max(",;\t|", key=line.count)
        labels = [label.strip(' "') for label in line.rstrip(delimiter + " ").split(delimiter)]
        if channels and all(label.isdecimal() for label in labels) and labels != channels:
            # sigrok's label=off: this is already a row of samples.
            labels = ["Time"] * (len(labels) > len(channels)) + channels
            return Table(text, start, delimiter, labels, channels, rate_hz)
        if labels[0] and (
            channels
            or labels[0] == "logic"
            or (rate_hz and not labels[0].isdecimal())
            or (_TIME.match(labels[0]) and len(labels) > 1)
            or "start_time" in map(str.lower, labels)
        ):
            return Table(text, offset, delimiter, labels, channels, rate_hz)
    if not text.strip():
        raise Unreadable("the file is empty")
    raise Unreadable(
        "not a logic capture: expected a sigrok session (.sr), a VCD, "
        "sigrok's CSV with its comment lines, or Saleae's CSV with its header"
    )


def nanoseconds(cell: str, line: int, unit_ns: float = 1e9) -> int:
    """A time given as a number, with a decimal point or comma, or as an ISO 8601 instant."""
    try:
        if ":" in cell and (match := _INSTANT.fullmatch(cell.strip())):
            instant = datetime.fromisoformat(match[1] + (match[3] or "Z"))
            whole_s = round((instant - _EPOCH).total_seconds())
            return whole_s * 10**9 + int((match[2] or "").ljust(9, "0")[:9])
        # Past this a float no longer holds single nanoseconds.
        if abs(time_ns := float(cell.replace(",", ".")) * unit_ns) < MAX_TICK >> 7:
            return round(time_ns)
    except ValueError:
        pass
    raise Unreadable(f'line {line}: "{cell[:40]}" is not a time within a capture')
