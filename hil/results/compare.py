"""What moved between two runs."""

import math
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.text import Text

from hil.results import outline, wording
from hil.results.record import Measurement, Record
from hil.results.terminal import add_row, badge, say, table

NOTABLE = 0.1  # of the allowed range


@dataclass(frozen=True)
class Change:
    name: str
    before: Measurement | None
    after: Measurement | None

    @property
    def unit(self) -> str:
        return " / ".join(dict.fromkeys(m.unit for m in (self.before, self.after) if m))

    @property
    def delta(self) -> float | None:
        old, new = self.before, self.after
        if not old or not new or old.value is None or new.value is None or old.unit != new.unit:
            return None
        return delta if math.isfinite(delta := new.value - old.value) else None

    @property
    def share(self) -> float | None:
        """The move as a part of the allowed range or, without one, of the larger value."""
        if self.delta is None or not self.before or not self.after:
            return None
        low, high = outline.scale(self.after) or (0, 0)
        size = high - low or max(abs(self.before.value or 0), abs(self.after.value or 0))
        return abs(self.delta) / size if self.delta else 0.0

    @property
    def result_changed(self) -> bool:
        return not self.before or not self.after or self.before.verdict != self.after.verdict

    @property
    def remark(self) -> str:
        old, new = self.before, self.after
        if not old or not new:
            return "only in this run" if new else "only in the other run"
        if old.unit != new.unit:
            return "unit changed"
        if (old.low, old.high) != (new.low, new.high):
            return f"limits were {wording.allowed(old) or 'none'}"
        return ""

    @property
    def moved(self) -> bool:
        return self.result_changed or bool(self.remark) or (self.share or 0) >= NOTABLE


@dataclass(frozen=True)
class Comparison:
    run: Record
    other: Record
    changes: list[Change]  # changed results first, then by the size of the move
    setup: dict[str, tuple[str, str]]  # what else differs: in the other run, and in this one

    @property
    def moved(self) -> list[Change]:
        return [change for change in self.changes if change.moved]

    @property
    def headline(self) -> str:
        results = sum(c.result_changed for c in self.changes if c.before and c.after)
        total = wording.counted(len(self.changes), "measurement")
        return f"{len(self.moved)} of {total} moved; {results} changed result."

    @property
    def notices(self) -> list[str]:
        sides = (("Other run", self.other), ("This run", self.run))
        return [f"{side}: {line}" for side, record in sides for line in wording.notices(record)]


def compare(run: Record, other: Record) -> Comparison:
    after, before = ({m.name: m for m in record.measurements} for record in (run, other))
    changes = [Change(name, before.get(name), after.get(name)) for name in after | before]
    changes.sort(key=lambda c: (not (c.before and c.after), not c.result_changed, -(c.share or 0)))
    old, new = _setup(other), _setup(run)
    setup = {key: (old.get(key, ""), new.get(key, "")) for key in new | old}
    return Comparison(run, other, changes, {k: v for k, v in setup.items() if v[0] != v[1]})


def _setup(record: Record) -> dict[str, str]:
    facts = {"Run": record.run_id} | wording.facts(record)
    del facts["Took"]
    instruments = {f"Instrument {name}": idn for name, idn in record.instruments.items()}
    return facts | {"Firmware SHA-256": record.firmware_sha256} | instruments | record.software


def signed(delta: float | None) -> str:
    return ("+" if delta and delta > 0 else "") + wording.number(delta, 3)


def as_json(comparison: Comparison) -> dict[str, Any]:
    def side(record: Record) -> dict[str, Any]:
        return record.model_dump(mode="json", include={"run_id", "serial", "verdict", "virtual"})

    def value(m: Measurement | None) -> dict[str, Any] | None:
        if m is None:
            return None
        fields = m.model_dump(include={"value", "unit", "low", "high", "verdict"})
        lost = (key for key, v in fields.items() if isinstance(v, float) and not math.isfinite(v))
        return fields | dict.fromkeys(lost)

    changes = [
        {"name": c.name, "other": value(c.before), "run": value(c.after)}
        | {"delta": c.delta, "share": c.share, "moved": c.moved}
        for c in comparison.changes
    ]
    setup = {key: {"other": old, "run": new} for key, (old, new) in comparison.setup.items()}
    runs = {"run": side(comparison.run), "other": side(comparison.other)}
    return runs | {"setup": setup, "measurements": changes}


def print_comparison(console: Console, comparison: Comparison, verbose: bool = False) -> None:
    setup = table("", "Other run", "This run")
    add_row(setup, "Verdict", badge(comparison.other.verdict), badge(comparison.run.verdict))
    for key, (old, new) in comparison.setup.items():
        add_row(setup, key, old, new)
    console.print(setup)
    console.print()
    numbers = ("Other", "This", "Change")
    rows = table("Measurement", *numbers, "Unit", "Result", right=numbers)
    for change in comparison.changes if verbose else comparison.moved:
        sides = (change.before, change.after)
        name = Text(wording.printable(change.name))
        name.append(f"\n  {change.remark}" if change.remark else "", "dim")
        values = (wording.shown(m).value if m else "" for m in sides)
        results = Text(" > ").join(map(badge, dict.fromkeys(m.verdict for m in sides if m)))
        add_row(rows, name, *values, signed(change.delta), change.unit, results)
    if rows.row_count:
        console.print(rows)
        console.print()
    say(console, comparison.headline, "bold")
    for notice in comparison.notices:
        say(console, notice, "bold magenta")
