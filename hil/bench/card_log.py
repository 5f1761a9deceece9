"""A card's logs as saved with a run. A day of them is never in memory at once."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.analysis.framing import in_range, usable
from hil.analysis.tracking import Received, Track
from hil.arrays import Floats, Ints
from hil.bench.evidence import Evidence
from hil.bench.journal import SavedLog
from hil.config.device import Card, Device
from hil.errors import BenchError, InputError
from hil.formats.frames import Frames, decode
from hil.formats.template import Template
from hil.links.card import open_card

_BLOCK_BYTES = 1 << 20
_SPACING = 256  # rows from one landmark to the next
_RUN = 32  # rows that make a landmark: the board's noise never repeats for so long
_WEIGHTS = np.cumprod(np.full(_RUN, 1_000_003, dtype=np.int64))


@dataclass(frozen=True)
class Stretch:
    offset: int  # in the logs, end to end
    data: bytes
    frames: Frames
    received: Received
    rows_after: int


@dataclass(frozen=True)
class _Landmarks:
    rows: Ints
    offsets: Ints
    prints: Ints
    total_rows: int


class CardLog:
    """The logs end to end, since a run may go on from one file into the next."""

    def __init__(self, logs: list[SavedLog], evidence: Evidence, device: Device, design: Card):
        self._logs, self._evidence, self._device, self._design = logs, evidence, device, design
        self._template = Template.parse(design.line)
        self._sizes = [evidence.path(log.file).stat().st_size for log in logs]
        self.size = sum(self._sizes)
        self._landmarks: dict[str, _Landmarks] = {}
        self._whole = self._stretch(0, self.size, 0) if self.size <= _BLOCK_BYTES else None

    @property
    def line_bytes(self) -> float:
        newest = self._whole or self._stretch(self.size - _BLOCK_BYTES, self.size, 0)
        return len(newest.data) / max(len(newest.frames), 1)

    def around(self, witness: Track) -> Stretch | None:
        """The part that holds the witness's programme, if any does."""
        if self._whole:
            return self._whole
        field = next((name for name in witness.inputs if name in self._template.names), None)
        if field is None or len(witness.index) < _RUN:
            return None
        marks = self._landmarks_of(field)
        prints, first, count = np.unique(
            _prints(witness.received.values[field]), return_index=True, return_counts=True
        )
        at = np.minimum(np.searchsorted(prints, marks.prints), len(prints) - 1)
        found = (prints[at] == marks.prints) & (count[at] == 1)
        if not found.any():
            return None
        begins = marks.rows[found] - witness.model_rows(witness.index[first[at[found]]])
        length = len(witness.live[field].codes)
        begins = begins[np.abs(begins - np.sort(begins)[len(begins) // 2]) < length]
        start, stop = np.searchsorted(marks.rows, [begins.min(), begins.max() + length])
        offset = int(marks.offsets[start - 2]) if start > 2 else 0
        if stop + 1 >= len(marks.rows):
            return self._stretch(offset, self.size, 0)
        rows_after = marks.total_rows - int(marks.rows[stop + 1])
        return self._stretch(offset, int(marks.offsets[stop + 1]), rows_after)

    def place(self, offset: int) -> str:
        for log, size in zip(self._logs, self._sizes, strict=True):
            if offset < size:
                return f"byte {log.offset + offset} of {log.name}"
            offset -= size
        return "the end of the log"

    def _stretch(self, start: int, stop: int, rows_after: int) -> Stretch:
        data = self._read(start, stop)
        frames = decode(data, self._template)
        never_heard = np.full(len(frames), np.nan)
        received = usable("card", frames, never_heard, self._device, self._design.counter_modulus)
        return Stretch(start, data, frames, received, rows_after)

    def _landmarks_of(self, field: str) -> _Landmarks:
        if field not in self._landmarks:
            found, offset, total_rows = [np.empty((3, 0), dtype=np.int64)], 0, 0
            while offset < self.size:
                data = self._read(offset, offset + _BLOCK_BYTES)
                frames = decode(data, self._template, starts_clean=True)
                good = in_range(frames, self._device)
                rows = np.arange(0, good.sum() - _RUN + 1, _SPACING)
                if len(rows):
                    prints = _prints(frames.values[field][good], _SPACING)
                    found.append(
                        np.stack([total_rows + rows, offset + frames.start[good][rows], prints])
                    )
                total_rows += int(good.sum())
                offset += int(frames.stop[-1]) if len(frames) else _BLOCK_BYTES
            rows, offsets, prints = np.concatenate(found, axis=1)
            self._landmarks[field] = _Landmarks(rows, offsets, prints, total_rows)
        return self._landmarks[field]

    def _read(self, start: int, stop: int) -> bytes:
        parts = []
        for log, size in zip(self._logs, self._sizes, strict=True):
            if start < size and stop > 0:
                parts.append(self._evidence.read(log.file, max(start, 0), min(stop, size)))
            start, stop = start - size, stop - size
        return b"".join(parts)


def _prints(codes: Floats | Ints, every: int = 1) -> Ints:
    return np.asarray(sliding_window_view(codes.astype(np.int64), _RUN)[::every] @ _WEIGHTS)


def copy_logs(path: Path, design: Card, rows: float, evidence: Evidence) -> list[SavedLog]:
    """Saves the card's last `rows` lines or more, a block at a time, from however many files."""
    template = Template.parse(design.line)
    line_bytes = sum(map(len, template.literals)) + sum(max(f.width, 5) for f in template.fields)
    left, logs = int(rows * line_bytes), []
    try:
        with open_card(path, fresh=True) as card:
            for file in reversed(card.logs(design.files)):
                end = min(file.size, file.allocated)
                offset, saved = max(end - left, 0), evidence.new_file("card", ".log")
                with saved.open("wb") as copy:
                    copy.writelines(file.read(offset, end))
                logs.append(SavedLog(file.path.removeprefix("/"), file.size, offset, saved.name))
                if (left := left - end) <= 0:
                    break
    except (OSError, InputError) as error:
        raise BenchError(f"The card's logs cannot be copied from {path}: {error}") from None
    return logs[::-1]
