"""A local SQLite cache of a store's records. It can be deleted at any time."""

import hashlib
import json
import os
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from hil.errors import InputError
from hil.production.run import Run, Spec, digest
from hil.production.scan import scan
from hil.results.store import RECORD, read_record

Progress = Callable[[float, float], None]

_VERSION = 1  # in the file's name, so that two releases on one PC never share a schema
_BATCH = 250  # runs for each commit: an interrupted build keeps its work, and others can write
_SCHEMA = """
CREATE TABLE IF NOT EXISTS layouts (id BLOB PRIMARY KEY, specs TEXT);
CREATE TABLE IF NOT EXISTS runs (
    folder BLOB PRIMARY KEY, stamp TEXT, serial TEXT, finished INTEGER,
    written REAL, facts TEXT, layout BLOB, doubles BLOB
);
CREATE INDEX IF NOT EXISTS by_serial ON runs (serial, finished, folder, stamp);
"""


class Contents(NamedTuple):
    runs: list[Run]  # oldest first
    damaged: list[str]  # each names a file and the cause


def load(store: Path, rebuild: bool = False, progress: Progress | None = None) -> Contents:
    """Every run in the store, after catching up with whatever was added, changed or removed."""
    if not store.is_dir():
        raise InputError(f"{store}: {'not a folder' if store.exists() else 'no such folder'}")
    if rebuild:
        _discard(store)
    return _through_index(store, None, progress)


def attempts(store: Path, serial: str) -> list[Run]:
    """Every run of one serial, oldest first. `Run.left_out()` tells which of them count.

    Finished records of other boards are not checked for changes: on a network share, that
    would cost a round trip each.
    """
    return _through_index(store, serial, None).runs if store.is_dir() else []


def index_path(store: Path) -> Path:
    """Never in the store: SQLite's locks cannot be trusted on a network share."""
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    key = hashlib.sha256(os.fsencode(store.resolve())).hexdigest()[:24]
    return Path(base).expanduser() / "belt-hil" / f"index-{_VERSION}-{key}.sqlite"


def _discard(store: Path) -> None:
    with suppress(OSError, RuntimeError):
        index_path(store).unlink()


def _through_index(store: Path, serial: str | None, progress: Progress | None) -> Contents:
    """A damaged index is made again; one that cannot be kept at all only makes this slower."""

    def answer(database: Path | str) -> Contents:
        with closing(sqlite3.connect(database, timeout=20)) as db:
            db.executescript(_SCHEMA)
            damaged = _catch_up(db, store, serial, progress)
            return Contents(_select(db, serial), damaged)

    for _ in range(2):
        try:
            index_path(store).parent.mkdir(parents=True, exist_ok=True)
            return answer(index_path(store))
        except (sqlite3.OperationalError, OSError, RuntimeError):  # locked, full or no home
            break
        except (sqlite3.DatabaseError, ValueError, KeyError, TypeError):
            _discard(store)
    return answer(":memory:")


def _catch_up(
    db: sqlite3.Connection, store: Path, serial: str | None, progress: Progress | None
) -> list[str]:
    known, trusted, wanted = {}, set(), json.dumps(serial)
    query = "SELECT folder, stamp, serial, finished FROM runs"
    for key, stamp, owner, finished in db.execute(query).fetchall():
        known[folder := os.fsdecode(key)] = stamp
        if serial is not None and finished and owner != wanted:
            trusted.add(folder)
    stamps, damaged = scan(store, trusted)
    fresh = [folder for folder, stamp in stamps.items() if stamp and stamp != known.get(folder)]
    with db:
        stale = (known.keys() - stamps.keys()) | (known.keys() & fresh)
        db.executemany("DELETE FROM runs WHERE folder = ?", [(os.fsencode(f),) for f in stale])
    for start in range(0, len(fresh), _BATCH):
        batch = []
        for folder in fresh[start : start + _BATCH]:
            path = store / folder / RECORD
            try:
                batch.append((digest(folder, read_record(path)), path.stat().st_mtime))
            except InputError as error:  # never cached: the cause may pass
                damaged.append(str(error))
            except (OSError, ValueError, OverflowError) as error:
                damaged.append(f"{path}: {error}")
        with db:
            for run, written in batch:
                _insert(db, run, stamps[run.folder], written)
        if progress:
            progress(start + len(batch), len(fresh))
    return sorted(damaged)


@lru_cache(maxsize=16)
def _layout(specs: tuple[Spec, ...]) -> tuple[bytes, str]:
    """Thousands of runs share one list of names and limits, which is stored once."""
    text = json.dumps(specs)
    return hashlib.sha256(text.encode()).digest()[:16], text


def _insert(db: sqlite3.Connection, run: Run, stamp: str | None, written: float) -> None:
    layout, specs = _layout(run.specs)
    facts = json.dumps(run[:-2], default=datetime.isoformat)
    key = (os.fsencode(run.folder), stamp, json.dumps(run.serial), run.finished)
    db.execute("INSERT OR IGNORE INTO layouts VALUES (?, ?)", (layout, specs))
    db.execute(
        "INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (*key, written, facts, layout, run.values),
    )


def _select(db: sqlite3.Connection, serial: str | None) -> list[Run]:
    where, arguments = ("", ()) if serial is None else ("WHERE serial = ?", (json.dumps(serial),))
    rows = db.execute(f"SELECT written, facts, layout, doubles FROM runs {where}", arguments)
    layouts: dict[bytes, tuple[Spec, ...]] = {}
    runs = []
    when = Run._fields.index("started_at")
    for written, facts, layout, values in rows.fetchall():
        if layout not in layouts:
            (text,) = db.execute("SELECT specs FROM layouts WHERE id = ?", (layout,)).fetchone()
            layouts[layout] = tuple(Spec(*spec) for spec in json.loads(text))
        fields = json.loads(facts)
        fields[when] = datetime.fromisoformat(fields[when])
        runs.append((written, Run._make([*fields, layouts[layout], values])))
    runs.sort(key=lambda each: (each[1].started_at.timestamp(), each[0], each[1].folder))
    # A run folder that was copied within the store is still one run.
    once: dict[object, Run] = {}
    for _, run in runs:
        once.setdefault((run.run_id, run.serial, run.started_at, run.verdict, run.values), run)
    return list(once.values())
