"""A lesson on the terminal: each value beside the design's, then what to confirm."""

from rich.console import Console
from rich.table import Table

from hil.config.device import Device
from hil.learning.device_file import printable, shown
from hil.learning.lesson import Lesson, Reading, full_scale_notes
from hil.running.setup import device_warnings


def show(screen: Console, lesson: Lesson, device: Device) -> None:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for heading in ("", "setting", "learnt", "measured", "design"):
        table.add_column(heading, overflow="fold", no_wrap=heading in ("", "setting"))
    rows = _rows(lesson)
    for key, reading in rows.items():
        design = f"{shown(reading.design)}  {reading.change}" if reading.differs else "the same"
        style = "bold yellow" if reading.differs else ""
        cells = ("!" * reading.differs, key, shown(reading.value), reading.measured, design.strip())
        table.add_row(*cells, style=style)
    screen.print(table)
    if unlike := sum(reading.differs for reading in rows.values()):
        screen.print(
            f"! Unlike the design: {unlike}. Make sure that the design is wrong, not this board.",
            style="bold yellow",
        )
    for note in (*lesson.notes, *full_scale_notes(device)):
        screen.print(f"Note: {printable(note)}", style="dim")
    for doubt in lesson.doubts:
        screen.print(f"Confirm: {printable(doubt)}", style="yellow")
    for warning in device_warnings(device.model_copy(update={"learnt": None})):
        screen.print(f"Warning: {warning}", style="red")


def _rows(lesson: Lesson) -> dict[str, Reading]:
    """With short names, and one row for what every link shares."""
    rows, links = {}, lesson.design.links
    for key, reading in sorted(lesson.readings.items(), key=lambda row: _place(lesson, row[0])):
        match key.split("."):
            case ["links", _, last] if all(
                lesson.readings.get(f"links.{link}.{last}") == reading for link in links
            ):
                rows[f"links {last}"] = reading
            case ["inputs", name, "filters", _, kind, last]:
                short = f"{name} {kind}" + ("_hz" if last == "frequency_hz" else f" {last}")
                rows[short + " (2nd)" * (short in rows)] = reading
            case ["inputs" | "links" | "switching" | "sampling", *rest] | [*rest]:
                rows[" ".join(rest)] = reading
    return rows


def _place(lesson: Lesson, key: str) -> tuple[int, int]:
    """In the order of a device file."""
    table, name, *_ = key.split(".")
    inputs = list(lesson.design.inputs)
    return list(Device.model_fields).index(table), inputs.index(name) if table == "inputs" else 0
