"""Undoes what a terminal or an editor adds to a serial log: encoding, line ends, time stamps."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.arrays import Floats, Ints
from hil.text import marked_encoding

Progress = Callable[[float, float], None]

_BLOCK_BYTES = 1 << 21
_SAMPLE_BYTES = 1 << 15
_NOT_LOGS = {
    b"PK\x03\x04": "a workbook or ZIP archive; save or unpack it as CSV or text",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b\x08": "gzip-compressed; unpack it first",
    b"{\\rtf": "rich text; save it as plain text",
}
_TERMINAL_CODE = re.compile(rb"\x1b\[[0-9;]{0,16}[mHJK]")
# CR CR LF is CR LF written in text mode; LF CR is firmware with the two the wrong way round.
_LINE_END = re.compile(rb"\r{1,2}\n|\n\r(?!\n)|\r")

# Dates are passed over, not read: 01/02 is ambiguous, and a rate needs only the time of day.
_DATE = (
    rb"(?:\d{1,4}[-/.] ?(?:\d\d?|[A-Za-z]{3})[-/.] ?\d{1,4}\.?"
    rb"|(?:[A-Za-z]{3},? )?(?:[A-Za-z]{3,9} +\d\d?|\d\d? [A-Za-z]{3,9})(?:,? \d{4})?"
    rb"|\d{1,3}(?= ))"
)
_KOREAN_PM = ["오후".encode(encoding) for encoding in ("utf-8", "cp949")]
CLOCK = (
    rb"(?:" + _DATE + rb'"?[ T_,;\t] ?"?)?(?:(?P<korean>[\x80-\xff]{4,6}) )?'
    rb"(?:(?P<h>\d\d?):)?(?P<m>\d\d):(?P<s>\d\d(?:\.\d{1,9}|,\d{1,9}(?=[;\t\]\" ]))?)"
    rb"(?:(?: |\xe2\x80\xaf)?(?P<half>[AaPp])[Mm]\b)?(?:Z| UTC| ?[+-]\d\d:?\d\d| \d{4}(?=\]))?"
)
_PREFIX = re.compile(
    rb"[ \"\[']{0,4}" + CLOCK + rb'(?:\] ?| -> ?|"? {0,8}(?P<delimiter>[,;\t|])|: | )'
)


@dataclass(frozen=True)
class LogText:
    body: bytes  # the file's own lines, with LF ends and without their stamps
    line_end: bytes  # the commonest in the file
    stamps_s: Floats | None  # each line's time of day; NaN where it has none
    delimiter: bytes  # what followed the stamps, where they were a table's first column

    @cached_property
    def line_starts(self) -> Ints:
        return np.insert(np.flatnonzero(np.frombuffer(self.body, np.uint8) == 10) + 1, 0, 0)

    def lines_at(self, offsets: Ints) -> Ints:
        """The line of each offset into `body`, counted from 0."""
        return np.searchsorted(self.line_starts, offsets, side="right") - 1


def unwrap(data: bytes, progress: Progress | None = None) -> LogText:
    """Raises ValueError for a file that is plainly something other than a log."""
    for magic, kind in _NOT_LOGS.items():
        if data.startswith(magic):
            raise ValueError(f"this is {kind}")
    if encoding := marked_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    data = data.replace("\ufeff".encode(), b"").replace("\u2212".encode(), b"-").rstrip(b"\x1a")
    data = _TERMINAL_CODE.sub(b"", data.replace("\u00a0".encode(), b" "))
    if not data.strip():
        raise ValueError("the file is empty")
    ends = re.findall(rb"\r\n|\n\r(?!\n)|[\r\n]", sample_of(data)) or [b"\n"]
    line_end = max(sorted(set(ends)), key=ends.count)
    body = b"".join(_LINE_END.sub(b"\n", block) for _, block in blocks(data, after=line_end))
    lines = [line for line in sample_of(body).split(b"\n") if line.strip(b',;\t" ')]
    stamped = [match for line in lines if (match := _PREFIX.match(line))]
    if sum(len(match.string) for match in stamped) * 2 <= sum(map(len, lines)):
        return LogText(body, line_end, None, b"")
    body, stamps_s = _without_stamps(body, progress)
    return LogText(body, line_end, stamps_s, stamped[len(stamped) // 2]["delimiter"] or b"")


def sample_of(data: bytes) -> bytes:
    """Enough to judge a layout by: the start and the middle, in case one of them is garbled."""
    if len(data) <= 2 * _SAMPLE_BYTES:
        return data
    return data[:_SAMPLE_BYTES] + data[len(data) // 2 :][:_SAMPLE_BYTES]


def blocks(
    data: bytes, progress: Progress | None = None, after: bytes = b"\n"
) -> Iterator[tuple[int, bytes]]:
    """Whole lines, a few megabytes at a time, with their offset."""
    start = 0
    while start < len(data):
        found = data.find(after, start + _BLOCK_BYTES)
        stop = found + len(after) if found >= 0 else len(data)
        yield start, data[start:stop]
        start = stop
        if progress:
            progress(stop, len(data))


def seconds_of(clock: re.Match[bytes]) -> float:
    """The time of day in a match of CLOCK."""
    hours = int(clock["h"] or 0)
    if clock["half"] or clock["korean"]:
        hours = hours % 12 + 12 * (clock["half"] in (b"P", b"p") or clock["korean"] in _KOREAN_PM)
    return hours * 3600 + int(clock["m"]) * 60 + float(clock["s"].replace(b",", b"."))


def _without_stamps(body: bytes, progress: Progress | None) -> tuple[bytes, Floats]:
    texts, stamps_s = [], []
    for _, block in blocks(body, progress):
        lines = block.split(b"\n")
        seconds = np.full(len(lines), np.nan)
        for index, line in enumerate(lines):
            if match := _PREFIX.match(line):
                lines[index], seconds[index] = line[match.end() :], seconds_of(match)
        texts.append(b"\n".join(lines))
        stamps_s.append(seconds[:-1] if block.endswith(b"\n") else seconds)
    return b"".join(texts), np.concatenate(stamps_s)
