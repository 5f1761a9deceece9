"""Writes a lesson into a copy of the design's device file, keeping its comments."""

import re
import textwrap
import tomllib
from pathlib import Path
from typing import Any

import tomlkit

from hil.config import library
from hil.config.device import Device
from hil.config.loader import load, validate
from hil.errors import InputError
from hil.learning.lesson import Lesson

DESIGN = library.BUILT_IN / "fixtures" / "devices" / "belt.toml"


def load_design() -> Device:
    return load(Device, DESIGN)


def render(lesson: Lesson, name: str) -> tuple[str, Device]:
    """The text of a complete device file, and the device that it loads as."""
    document = tomlkit.parse(DESIGN.read_text(encoding="utf-8"))
    document["name"] = _printable(name)
    for key, value in lesson.values.items():
        *tables, last = key.split(".")
        table: Any = document
        for step in tables:
            table = table[step]
        design = f"design: {table.item(last).as_string()}" if last in table else "not in the design"
        same = last in table and table[last] == value
        if not same:
            table[last] = value
        table.item(last).comment(
            "learnt; as designed" if same else f"learnt; {' '.join(design.split())}"
        )
        table.item(last).trivia.comment_ws = "  "
    for key in set(document["assumed"]) & set(lesson.values):
        document["assumed"].remove(key)
    document["learnt"] = _learnt_table(lesson)
    text = _preamble(lesson) + tomlkit.dumps(document)
    return text, validate(Device, tomllib.loads(text), lesson.source)


def write(text: str, path: Path, force: bool = False) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _learnt_table(lesson: Lesson) -> tomlkit.items.Table:
    table = tomlkit.table()
    table.add(tomlkit.comment("Reports call these keys provisional until you set approved = true."))
    table["approved"] = False
    table["calibrated"] = lesson.calibrated
    table["source"] = _printable(lesson.source)
    keys = tomlkit.array()
    keys.extend(lesson.values)
    table["keys"] = keys.multiline(True)
    return table


def _preamble(lesson: Lesson) -> str:
    lines = [
        "Written by `hil learn`. A faulty board teaches its fault, so compare each learnt value",
        "with the design's beside it. All other values are the design's.",
    ]
    if lesson.doubts:
        lines += ["", "To confirm:"]
    for doubt in lesson.doubts:
        lines += textwrap.wrap(_printable(doubt), 96, initial_indent="- ", subsequent_indent="  ")
    return "".join(f"# {line}".rstrip() + "\n" for line in lines) + "\n"


def _printable(text: str) -> str:
    return re.sub(
        r"\s+", " ", "".join(c if c.isprintable() and c != "\ufffd" else " " for c in text)
    )
