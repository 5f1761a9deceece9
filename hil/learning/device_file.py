"""Writes a lesson into a copy of the design's device file, keeping its comments."""

import os
import re
import shutil
import textwrap
import tomllib
from datetime import date
from pathlib import Path
from typing import Any

import tomlkit

from hil.config import library
from hil.config.device import Device, load_device
from hil.config.loader import MAX_TOML_BYTES, load, read_toml, validate
from hil.errors import InputError
from hil.folders import make_folder
from hil.learning.lesson import Lesson, Reading
from hil.text import marked_encoding, read_bytes

DESIGN = library.BUILT_IN / "fixtures" / "devices" / "belt.toml"


def load_design() -> Device:
    return load(Device, DESIGN)


def render(lesson: Lesson, name: str) -> tuple[str, Device]:
    """The text of a complete device file, and the device that it loads as."""
    document = _design_document(lesson.design)
    document["name"] = printable(name)
    for key, value in lesson.values.items():
        *tables, last = key.split(".")
        table: Any = document
        for step in tables:
            table = table.setdefault(step, tomlkit.table())
        if isinstance(value, list):
            table[last] = _stages(key, value, lesson.readings)
            continue
        if table.get(last) != value:
            table[last] = value
        table.item(last).comment(f"learnt; {_beside(lesson.readings[key])}")
        table.item(last).trivia.comment_ws = "  "
    for key in set(document.get("assumed", ())) & set(lesson.values):
        document["assumed"].remove(key)
    document["learnt"] = _learnt_table(lesson)
    text = _preamble(lesson) + tomlkit.dumps(document)
    return text, validate(Device, tomllib.loads(text), lesson.source)


def write(text: str | bytes, path: Path, force: bool = False) -> None:
    """A file that is replaced stays whole until the new one is."""
    replacing = force and path.is_file()
    target = path.resolve().with_name(f".{path.name}.{os.getpid()}") if replacing else path
    try:
        make_folder(path.parent)
        with target.open("xb") as file:
            file.write(text.encode() if isinstance(text, str) else text)
        if replacing:
            shutil.copymode(path, target)
            target.replace(path.resolve())
    except OSError as error:
        if replacing:
            target.unlink(missing_ok=True)
        raise InputError(f"{path}: {error.strerror}") from None


def approve(path: Path) -> list[str]:
    """Marks a learnt file as approved. Returns the keys; none if it was approved already."""
    own = read_toml(path)
    learnt = load_device(str(path.absolute())).learnt
    if learnt is None or "learnt" not in own:
        raise InputError(f"{path}: it has no [learnt], so there is nothing to approve")
    if learnt.approved:
        return []
    # The rest stays as the user's editor saved it, even comments in an old code page.
    data = read_bytes(path, MAX_TOML_BYTES)
    encoding = marked_encoding(data) or "utf-8"
    try:
        document: Any = tomlkit.parse(data.decode(encoding, "surrogateescape"))
    except ValueError:
        raise InputError(f"{path}: cannot be edited; set approved = true in [learnt]") from None
    approved = tomlkit.item(True)
    if not isinstance(document["learnt"], tomlkit.items.InlineTable):
        approved.comment(f"on {date.today()}")
    document["learnt"]["approved"] = approved
    write(tomlkit.dumps(document).encode(encoding, "surrogateescape"), path, force=True)
    return learnt.keys or ["its values"]


def shown(value: Any) -> str:
    """As TOML writes it."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "none" if value is None else str(tomlkit.item(value).as_string())


def printable(text: str) -> str:
    return re.sub(
        r"\s+", " ", "".join(c if c.isprintable() and c != "\ufffd" else " " for c in text)
    )


def _design_document(design: Device) -> tomlkit.TOMLDocument:
    """The built-in belt's text where that is the design; else the design, with nothing extended."""
    if design == load_design():
        return tomlkit.parse(DESIGN.read_text(encoding="utf-8"))
    return tomlkit.parse(tomlkit.dumps(design.model_dump(exclude_none=True, exclude={"learnt"})))


def _beside(reading: Reading) -> str:
    measured = f"measured {reading.measured}; " if reading.measured else ""
    if not reading.differs:
        return f"{measured}as designed"
    change = f" ({reading.change})" if reading.change else ""
    return f"{measured}design: {shown(reading.design)}{change}"


def _stages(key: str, stages: list[Any], readings: dict[str, Reading]) -> tomlkit.items.Array:
    array = tomlkit.array()
    for number, stage in enumerate(stages, 1):
        own = {k: r for k, r in readings.items() if k.startswith(f"{key}.{number}.")}
        said = [("q: " if k.endswith(".q") else "") + _beside(r) for k, r in own.items()]
        row = tomlkit.inline_table()
        row.update(stage)
        array.add_line(row, indent="  ", comment="; ".join(["learnt", *said] if said else ["kept"]))
    array.add_line(indent="")
    return array


def _learnt_table(lesson: Lesson) -> tomlkit.items.Table:
    table = tomlkit.table()
    table.add(tomlkit.comment("Reports call these keys provisional until `hil learn --approve`."))
    table["approved"] = False
    table["calibrated"] = lesson.calibrated
    table["source"] = printable(lesson.source)
    keys = tomlkit.array()
    keys.extend(lesson.values)
    table["keys"] = keys.multiline(True)
    return table


def _preamble(lesson: Lesson) -> str:
    lines = [
        "Written by `hil learn`. A faulty board teaches its fault, so compare each learnt value",
        "with the design's beside it. All other values are the design's.",
    ]
    unlike = [
        f"{key} = {shown(reading.value)}; {_beside(reading)}"
        for key, reading in lesson.readings.items()
        if reading.differs
    ]
    lists = {"UNLIKE THE DESIGN:": unlike, "To confirm:": lesson.doubts, "Notes:": lesson.notes}
    for heading, items in lists.items():
        lines += ["", heading] if items else []
        for item in items:
            lines += textwrap.wrap(printable(item), 96, initial_indent="- ", subsequent_indent="  ")
    return "".join(f"# {line}".rstrip() + "\n" for line in lines) + "\n"
