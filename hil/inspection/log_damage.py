"""Tells a log's damage from what any saved log has: banners, blank lines and torn ends."""

import re
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Floats
from hil.formats.frames import destroyed
from hil.inspection.log_readings import Reading

_MAX_BANNER_BYTES = 4096
_NEIGHBOURS = 20
_BLANK = re.compile(rb'[\s,;|"]*')
_COMMENT = re.compile(rb"(?m)^(#|//) ?[A-Za-z][^\n]*")
_PUTTY = b"=~=~=~=~=~"
_NUMERIC = b'0123456789-+.,;|" \t'
_DATE_OR_TIME = re.compile(rb"\d[-/.]\d\d?[-/.]\d|\d:\d\d")
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f\x7f-\xff]")


@dataclass(frozen=True)
class Flaw:
    """A stretch of the file that should be samples and is not."""

    line: int
    column: int
    before: int  # index of the next good sample
    frames: int  # 0 for stray bytes between whole frames
    text: str


def without_suspects(reading: Reading) -> Reading:
    """Drops samples that parsed but cannot be trusted; they then count like any other text."""
    kept = np.ones(len(reading.start), np.bool_)
    text, template = reading.text, reading.template
    stamped = text.stamps_s is not None
    if text.stamps_s is not None and not (template and template.start_label):
        kept &= np.isfinite(text.stamps_s[text.lines_at(reading.start)])
    for column in reading.channels.values():
        whole = column == np.round(column)
        if whole.mean() > 0.99:
            kept &= whole
    notes = list(reading.notes)
    columns = list(reading.columns.values())
    opens_bare = not (stamped or reading.header or (template and template.start_label))
    if opens_bare and _looks_torn(columns[0][: _NEIGHBOURS + 1]):
        kept[0] = False
        notes.append("the first line looks torn, and was left out")
    end = text.body[reading.stop[-1] - 1 :]
    if end.isalnum() and not (template and template.end.strip(b"\n")):
        last = columns[-1][: -_NEIGHBOURS - 2 : -1]
        if _looks_torn(last) or _lost_decimals(text.body):
            kept[-1] = False
            notes.append("the last line looks torn, and was left out")
    return replace(reading.only(kept), notes=notes)


def _looks_torn(values: Floats) -> bool:
    """Whether the first value has fewer digits than all the rest, and is out of step with them."""
    if len(values) < 4:
        return False
    digits = np.floor(np.log10(np.maximum(np.abs(values), 1)))
    steps = np.abs(np.diff(values))
    return bool(digits[0] < digits[1:].min() and steps[0] > 1.5 * steps[1:].max())


def _lost_decimals(body: bytes) -> bool:
    """Whether the last line stops short of the decimals that the lines before it all have."""
    lines = body[-2048:].split(b"\n")[1:]
    *others, last = (
        len(re.sub(rb".*?(\.\d*)?$", rb"\1", line, count=1)) for line in lines or [b""]
    )
    return len(others) > 3 and len(set(others)) == 1 and last < others[0]


def find_flaws(reading: Reading) -> tuple[list[Flaw], list[str]]:
    """The damage, and notes on text that is not samples but is no fault of the board's."""
    body, count = reading.text.body, len(reading.start)
    begins, ends = np.insert(reading.stop, 0, 0), np.append(reading.start, len(body))
    frame_bytes = float(np.mean(reading.stop - reading.start))
    flaws, notes = [], []
    for index in np.flatnonzero(ends > begins).tolist():
        begin = int(begins[index])
        raw = body[begin : ends[index]]
        gap = _COMMENT.sub(b"", raw.replace(reading.header, b"") if reading.header else raw)
        if _BLANK.fullmatch(gap) and (reading.template is None or b"\n" in gap or gap == b'"'):
            continue
        begin += len(raw) - len(raw.lstrip(b"\n"))
        line = int(reading.text.lines_at(np.array([begin]))[0])
        excerpt = repr(gap.strip(b"\n")[:40] or gap[:40])[2:-1]
        if index in (0, count) or _PUTTY in gap:
            frames = _frames_at_edge(gap, reading, frame_bytes, index)
            if frames is None:
                place = {0: "ahead of the first sample", count: "after the last sample"}
                where = place.get(index, "where PuTTY began a new session")
                notes.append(f"passed over {where}, from line {line + 1}: {excerpt}")
                continue
        elif reading.template:
            frames = destroyed(gap, reading.template, frame_bytes)
        else:
            frames = sum(not _BLANK.fullmatch(row) for row in gap.split(b"\n"))
        column = begin - int(reading.text.line_starts[line])
        flaws.append(Flaw(line + 1, column + 1, index, frames, excerpt))
    return flaws, notes


def _frames_at_edge(gap: bytes, reading: Reading, frame_bytes: float, index: int) -> int | None:
    """The frames lost where logging began or ended. None for a banner and a torn frame."""
    label = reading.template.start_label.strip() if reading.template else b""
    if label:
        pieces = len(re.findall(re.escape(label) + rb" *[-0-9A-Fa-f]", gap))
    else:
        pieces = sum(map(_mostly_numbers, gap.split(b"\n")))
    at_end = index == len(reading.start)
    # Noise is usual while a board powers up, but not once it has been sending.
    garbled = at_end and len(_NOT_TEXT.findall(gap)) > max(2 * frame_bytes, 0.3 * len(gap), 32)
    if len(gap) > _MAX_BANNER_BYTES or garbled:
        return max(1, round(len(gap) / frame_bytes))
    torn = 1 if index in (0, len(reading.start)) else 2
    if index == 0 and reading.header and reading.header in reading.text.body[: reading.start[0]]:
        # Logging began with the header, so nothing after it was torn.
        rows = reading.text.body[: reading.start[0]].rpartition(reading.header)[2].split(b"\n")
        return sum(bool(re.search(rb"\d", row)) for row in rows) or None
    return pieces - torn if pieces > torn else None


def _mostly_numbers(line: bytes) -> bool:
    wordy = len(line.translate(None, _NUMERIC)) > len(line) / 4
    return not (wordy or _BLANK.fullmatch(line) or _DATE_OR_TIME.search(line))
