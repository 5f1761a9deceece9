"""Judges the logs on a card line by line, and the joins between them."""

import re
from codecs import BOM_UTF8
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hil.config.device import Card as CardSettings
from hil.config.device import Device
from hil.formats.cardlog import LOOKBACK_BYTES, Batch, Gap, LineFormat, Scanner
from hil.formats.fat import Findings, counted
from hil.formats.fat.boot import SECTOR_BYTES
from hil.formats.template import Template
from hil.links.card import CardFile, natural_order
from hil.text import marked_encoding

Progress = Callable[[float, float], None]

_MAX_LISTED_HOLES = 1000
_USUAL_MODULI = {2**bits for bits in range(4, 33)} | {10**digits for digits in range(1, 11)}
_LINE_END = re.compile(rb"\r*\n|\r")
_NUMBERED = re.compile(r"(.*?)([0-9]+)([^0-9/]*)")
_DATE = re.compile(r"(19|20)?[0-9]{2}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])([0-9]{2})*")


@dataclass
class Log:
    path: str
    bytes: int
    samples: int = 0


@dataclass
class LogsReport:
    logs: list[Log] = field(default_factory=list)
    channels: dict[str, dict[str, int]] = field(default_factory=dict)
    torn_lines: int = 0
    out_of_range: int = 0
    holes: list[dict[str, int | str]] = field(default_factory=list)

    @property
    def samples(self) -> int:
        return sum(log.samples for log in self.logs)


def line_format(device: Device, card: CardSettings) -> LineFormat:
    """The card has no checksum setting of its own: one firmware writes it and the links."""
    checksums = [
        link.checksum for link in device.links.values() if "checksum" in link.model_fields_set
    ]
    top_codes = dict.fromkeys(device.inputs, device.sampling.max_code) | {"qrs": 1}
    return LineFormat(Template.parse(card.line), top_codes, checksums[0] if checksums else "sum8")


def in_recording_order(logs: list[CardFile]) -> list[CardFile]:
    """Numbered names beat dates, which a logger may lack and a copy changes."""
    numbered = len({re.sub("[0-9]+", "0", log.path.upper()) for log in logs}) == 1
    return sorted(logs, key=lambda log: natural_order(log.path)) if numbered else logs


class LogJudge:
    def __init__(self, device: Device, card: CardSettings, findings: Findings) -> None:
        self._card, self._findings = card, findings
        self._line = line_format(device, card)
        self._moduli = _USUAL_MODULI | {link.counter_modulus for link in device.links.values()}
        self._report = LogsReport()
        self._last_count: int | None = None
        self._top_count = 0

    def judge(self, files: list[CardFile], progress: Progress) -> LogsReport:
        if not files:
            self._findings.add("no-logs", "", f'no file on the card matches "{self._card.files}"')
        self._check_numbering([file.path for file in files])
        total, done = sum(min(file.size, file.allocated) for file in files), 0
        carried = b""
        for place, file in enumerate(files, start=1):
            log = Log(file.path, file.size)
            self._report.logs.append(log)
            # An editor that saved a copied log may have put a byte-order mark before it.
            skip = len(BOM_UTF8) * (b"".join(file.read(0, len(BOM_UTF8))) == BOM_UTF8)
            scanner = Scanner(self._line, offset=skip - len(carried))
            for block in file.read(skip, file.size):
                self._judge_batch(log, scanner.feed(carried + block))
                carried, done = b"", done + len(block)
                progress(done, total)
            following = files[place] if place < len(files) else None
            carried = self._judge_end(log, scanner.finish(), following)
        return self._report

    def _judge_batch(self, log: Log, batch: Batch) -> None:
        for gap in batch.gaps:
            if gap.offset <= len(BOM_UTF8) and self._is_heading(gap):
                self._findings.add(
                    "heading", log.path, f"it opens with {_quote(gap.head)}", note=True
                )
            else:
                self._judge_gap(log, gap)
        if not len(batch.start):
            return
        if "counter" in batch.values:
            self._check_counter(log, batch)
        good = int(np.count_nonzero(batch.in_range))
        log.samples += good
        if good < len(batch.start):
            self._report_out_of_range(log, batch)
        for name, column in batch.values.items():
            if good and name in self._line.top_codes:
                kept = column if good == len(column) else column[batch.in_range]
                low, high = int(kept.min()), int(kept.max())
                seen = self._report.channels.setdefault(name, {"min": low, "max": high})
                seen.update(min=min(seen["min"], low), max=max(seen["max"], high))

    def _judge_end(self, log: Log, gap: Gap | None, following: CardFile | None) -> bytes:
        """Returns the start of a line that goes on in the `following` file."""
        if not log.bytes:
            self._findings.add("empty-log", log.path, "it is empty, as when it is never synced")
        if gap is None:
            return b""
        unfinished = self._is_unfinished(gap)
        if unfinished and following:
            rest = b"".join(following.read(0, min(following.size, LOOKBACK_BYTES)))
            if self._line.opens_with_line(gap.head + rest):
                return gap.head
        if gap.length >= log.bytes - len(BOM_UTF8) and not gap.holes:
            self._report_foreign(log, gap)
        elif unfinished:
            excused = following is None and self._card.unsynced_tail_s > 0
            cause = "the logger had not synced it" if excused else "nothing completes it"
            message = f"its last line stops at {_quote(gap.head)}; {cause}"
            self._findings.add("torn-tail", log.path, message, note=excused)
            self._report.torn_lines += not excused
        else:
            self._judge_gap(log, gap)
        return b""

    def _judge_gap(self, log: Log, gap: Gap) -> None:
        for hole in gap.holes:
            sector, within = divmod(hole.offset, SECTOR_BYTES)
            message = (
                f"{hole.length:,} bytes of {hole.fill:02X} at byte {hole.offset:,} "
                f"(sector {sector:,} of the file, offset {within})"
            )
            self._findings.add("hole", log.path, message)
            if len(self._report.holes) < _MAX_LISTED_HOLES:
                place = {"offset": hole.offset, "sector": sector, "sector_offset": within}
                self._report.holes.append({"path": log.path, "bytes": hole.length, **place})
        if not gap.holes:
            mark = self._line.template.end or self._line.template.start_label
            self._report.torn_lines += max(1, gap.head.count(mark) * gap.length // len(gap.head))
            message = f"{counted(gap.length, 'byte')} at byte {gap.offset:,}: {_quote(gap.head)}"
            crosses = gap.offset % SECTOR_BYTES + gap.length > SECTOR_BYTES
            if crosses and gap.head.count(mark[-1:]) <= 2:
                message += "; it crosses a sector boundary, so whole sectors may be missing"
            self._findings.add("torn-line", log.path, message)

    def _report_foreign(self, log: Log, gap: Gap) -> None:
        seen = f"it opens with {_quote(gap.head)}"
        end = _LINE_END.search(gap.head)
        if encoding := marked_encoding(gap.head):
            seen = f"it was saved as {encoding}"
        elif end and self._line.opens_with_line(gap.head[: end.start()] + self._line.template.end):
            seen = f"its lines end in {_quote(end[0])}"
        expected = _quote(self._card.line.encode("latin-1"), 200)
        message = f"no line matches the device's card.line, {expected}; {seen}"
        self._findings.add("no-samples", log.path, message)

    def _report_out_of_range(self, log: Log, batch: Batch) -> None:
        bad = np.flatnonzero(~batch.in_range)
        self._report.out_of_range += len(bad)
        for start, stop in zip(batch.start[bad].tolist(), batch.stop[bad].tolist(), strict=True):
            line = _quote(batch.data[start:stop])
            message = f"the line at byte {batch.offset + start:,} has an impossible value: {line}"
            self._findings.add("out-of-range", log.path, message)

    def _check_counter(self, log: Log, batch: Batch) -> None:
        counts = batch.values["counter"].astype(np.int64)
        last = counts[0] - 1 if self._last_count is None else self._last_count
        before = np.append(last, counts[:-1])
        tops = np.maximum.accumulate(np.maximum(before, self._top_count))
        self._last_count, self._top_count = int(counts[-1]), int(tops[-1])
        for index in np.flatnonzero(counts != before + 1).tolist():
            was, now = int(before[index]), int(counts[index])
            if now == 0 and was == tops[index] and was + 1 in self._moduli:
                continue
            step = f"the counter goes from {was:,} to {now:,}"
            if now > was:
                step += f": {counted(now - was - 1, 'sample')} missing"
            if index or log.samples:
                at = batch.offset + int(batch.start[index])
                self._findings.add("counter-gap", log.path, f"at byte {at:,} {step}")
            elif now == 0:
                self._findings.add("restart", log.path, "the counter starts again", note=True)
            else:
                self._findings.add("discontinuity", log.path, f"after the file before, {step}")

    def _check_numbering(self, paths: list[str]) -> None:
        """A hole in a series such as LOG0001, LOG0002. Dates and times skip numbers by nature."""
        names = [name for path in paths if (name := _NUMBERED.fullmatch(path.upper()))]
        if all(_DATE.fullmatch(name[2]) for name in names):
            return
        steps = [
            (older, newer, int(newer[2]) - int(older[2]))
            for older, newer in pairwise(names)
            if older.group(1, 3) == newer.group(1, 3)
        ]
        is_series = any(step == 1 or int(older[2]) < 100 for older, _, step in steps)
        for older, newer, step in steps:
            if is_series and step > 1:
                message = f"the series lacks {counted(step - 1, 'file')} after {older[0]}"
                self._findings.add("missing-file", newer[0], message)

    def _is_unfinished(self, gap: Gap) -> bool:
        """Whether some ending would make these bytes one good line."""
        template = self._line.template
        if gap.length > len(gap.head) or gap.holes:
            return False
        zeros = (format(0, field.spec).encode() for field in template.fields)
        pairs = zip(zeros, template.literals[1:], strict=True)
        model = template.start_label + b"".join(zero + literal for zero, literal in pairs)
        plain = LineFormat(Template.parse(template.text.replace("{checksum", "{skip")), {})
        return gap.length <= template.frame_bytes(dict.fromkeys(template.names, 2**32)) and any(
            plain.opens_with_line(gap.head + model[cut:] + template.start_label)
            for cut in range(1, len(model) + 1)
        )

    def _is_heading(self, gap: Gap) -> bool:
        """Column names or a banner: whole lines of words, not a damaged sample."""
        template = self._line.template
        own = b"".join([*template.literals, *(field.digits for field in template.fields)])
        lines = [line for line in gap.head.splitlines() if line]
        words = all(len(re.findall(rb"[A-Za-z]", line.translate(None, own))) >= 3 for line in lines)
        printable = not re.search(rb"[\x00-\x08\x0e-\x1f]", gap.head)
        return bool(lines) and words and printable and gap.length == len(gap.head)


def _quote(data: bytes, most: int = 40) -> str:
    return repr(data[:most])[1:] + "..." * (len(data) > most)
