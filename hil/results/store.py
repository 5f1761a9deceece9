"""Run folders on disk. They are the truth: every report and statistic is made from them."""

import json
import os
import re
import secrets
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from hil.errors import InputError
from hil.results.record import Figure, Record
from hil.text import marked_encoding, read_bytes

RECORD = "record.json"
FIGURES = "figures.json"
FORMAT = 1
MAX_RECORD_BYTES = 20_000_000
MAX_FIGURES_BYTES = 200_000_000

_FIGURES = TypeAdapter(list[Annotated[Figure, Field(discriminator="kind")]])


def new_run_folder(store: Path, serial: str | None, started_at: datetime) -> Path:
    """Makes STORE/DATE/TIME-serial-random, which no other station can also be given."""
    slug = re.sub(r"[^A-Za-z0-9]+", "-", serial or "")[:32].strip("-") or "board"
    day = store / f"{started_at:%Y-%m-%d}"
    try:
        day.mkdir(parents=True, exist_ok=True)
        while True:
            folder = day / f"{started_at:%H%M%S}-{slug}-{secrets.token_hex(4)}"
            with suppress(FileExistsError):
                folder.mkdir()
                return folder
    except OSError as error:
        raise InputError(f"{store}: cannot store runs here: {error.strerror}") from None


def write_atomic(path: Path, data: bytes) -> None:
    """Readers see the old file or the new one, whatever happens. Raises OSError naming `path`."""
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()
    # Makes the rename survive a power cut. Windows and some shares cannot sync a folder.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def check_free(path: Path, replace: bool = False) -> None:
    """Refuses a place that a user named for an export, if writing there would lose something."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.exists() and (not path.is_file() or path.name in (RECORD, FIGURES)):
        raise InputError(f"{path}: this cannot be replaced; name another file")
    if path.exists() and not replace:
        raise InputError(f"{path}: already exists, and was left as it is")


def write_export(path: Path, data: bytes, replace: bool = False) -> None:
    check_free(path, replace)
    try:
        write_atomic(path, data)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def write_record(folder: Path, record: Record) -> None:
    write_atomic(folder / RECORD, record.model_dump_json(indent=2).encode() + b"\n")


def read_record(run: Path) -> Record:
    """The record of a run folder, or a record file. Only the contract's keys are needed."""
    path = run / RECORD if run.is_dir() else run
    data = _read_json(path, MAX_RECORD_BYTES)
    if not isinstance(data, dict) or "format" not in data:
        raise InputError(f'{path}: not a run record: it has no "format" key')
    if isinstance(data["format"], int) and data["format"] > FORMAT:
        raise InputError(
            f"{path}: format {data['format']} is newer than this belt-hil reads ({FORMAT}); upgrade"
        )
    # Other tools write null for what they do not know.
    data = {key: value for key, value in data.items() if value is not None or key == "serial"}
    try:
        data.setdefault("run_id", path.absolute().parent.name)
        data.setdefault("reason", "")
        if "started_at" not in data:
            data["started_at"] = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
        return Record.model_validate(data)
    except ValidationError as error:
        raise _invalid(path, error) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def write_figures(folder: Path, figures: Sequence[Figure]) -> None:
    write_atomic(folder / FIGURES, _FIGURES.dump_json(list(figures)))


def read_figures(folder: Path) -> list[Figure]:
    """The run's plots and grids; none if it stopped before it drew any."""
    path = folder / FIGURES
    if not path.exists():
        return []
    try:
        return _FIGURES.validate_python(_read_json(path, MAX_FIGURES_BYTES))
    except ValidationError as error:
        raise _invalid(path, error) from None


def _read_json(path: Path, max_bytes: int) -> Any:
    data = read_bytes(path, max_bytes)
    try:
        # Decoded strictly: two garbled serials could become one board.
        text = data.decode(marked_encoding(data) or "utf-8").lstrip("\ufeff").rstrip("\x1a")
        return json.loads(text)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        cause = f"not valid JSON at {place}: {error.msg}" if text.strip() else "the file is empty"
        raise InputError(f"{path}: {cause}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or too deeply nested") from None


def _invalid(path: Path, error: ValidationError) -> InputError:
    problem = error.errors()[0]
    place = ".".join(map(str, problem["loc"]))
    cause = "is missing" if problem["type"] == "missing" else problem["msg"].removeprefix("Input ")
    return InputError(f'{path}: "{place}" {cause}')
