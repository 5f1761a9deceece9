"""A run's summary for a CI job page, in GitHub's and GitLab's Markdown."""

import re
from collections.abc import Iterable, Sequence

from hil.results import outline, wording
from hil.results.record import Measurement, Outcome, Record


def summary(record: Record) -> str:
    subject = f": {escape(record.serial)}" if record.serial else ""
    blocks = [f"## {record.verdict}{subject}{' (VIRTUAL BENCH)' if record.virtual else ''}"]
    blocks += [f"> **{escape(notice)}**" for notice in wording.notices(record)]
    blocks.append(escape(record.reason or wording.MEANING[record.verdict]))
    blocks += _bullets("Errors", [[line] for line in record.errors])
    failures = outline.having(record, Outcome.FAIL)
    blocks += _bullets(outline.failures_heading(record), map(wording.explain, failures))
    blocks += _bullets("Warnings", [[line] for line in record.warnings])
    if measurements := outline.binding(record):
        families = [
            (outline.title(family), wording.label(outline.worst(members)), wording.tally(members))
            for family, members in outline.by_family(measurements).items()
        ]
        blocks.append(_table(("Family", "Result", "Measurements"), families))
        blocks.append(_folded("All measurements", measurements))
    if advisory := outline.having(record, *outline.ADVISORY):
        blocks.append(_folded("Advisory, apart from the verdict", advisory))
    gaps = [[wording.describe(m)] for m in outline.having(record, Outcome.NOT_OBSERVED)]
    blocks += _bullets("Not tested", [[line] for line in record.not_tested] + gaps)
    facts = wording.facts(record) | {"Run": record.run_id}
    blocks.append(" · ".join(f"{key}: {escape(value)}" for key, value in facts.items()))
    return "\n\n".join(blocks) + "\n"


def escape(text: str) -> str:
    """Text that makes no markup, table cell, link, emoji or list."""
    text = re.sub(r"[\\`*_\[\]<>|&~$#@!]|:(?=\S)", r"\\\g<0>", wording.printable(text).strip())
    return re.sub(r"^(\d*)([-+.)])(?=\s|$|-)", r"\1\\\2", text)


def _bullets(heading: str, items: Iterable[list[str]]) -> list[str]:
    lines = ["- " + "<br>".join(map(escape, item)) for item in items]
    return [f"### {heading}", "\n".join(lines)] if lines else []


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headers, ["---"] * len(headers), *([escape(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _folded(heading: str, measurements: Sequence[Measurement]) -> str:
    rows = (
        (m.name, wording.shown(m).value, m.unit, wording.allowed(m), m.source, m.verdict)
        for m in measurements
    )
    table = _table(("Measurement", "Value", "Unit", "Limits", "Source", "Result"), rows)
    title = f"{heading}: {wording.tally(measurements)}"
    return f"<details><summary>{title}</summary>\n\n{table}\n\n</details>"
