"""Finds the records in a store. Plain `os` calls: pathlib is several times slower at this."""

import os
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

from hil.results.store import RECORD


class Scan(NamedTuple):
    stamps: dict[str, str | None]  # run folder to what changes with its record; None if trusted
    unreadable: list[str]


def scan(store: Path, trusted: Container[str] = ()) -> Scan:
    """Walks down to each folder that has a record. Those in `trusted` are only seen to exist."""
    found = Scan({}, [])
    if stamp := _stamp(str(store)):
        found.stamps[""] = stamp
    pending, walked = [(str(store), "")], set()
    while pending:
        parent, prefix = pending.pop()
        if (real := os.path.realpath(parent)) in walked:  # a link may lead back up
            continue
        walked.add(real)
        try:
            with os.scandir(parent) as entries:
                folders = [e for e in entries if e.is_dir() and not e.name.startswith(".")]
        except OSError as error:
            found.unreadable.append(f"{parent}: {error.strerror}")
            continue
        for entry in folders:
            folder = prefix + entry.name
            if folder in trusted:
                found.stamps[folder] = None
            elif stamp := _stamp(entry.path):
                found.stamps[folder] = stamp
            else:
                pending.append((entry.path, f"{folder}/"))
    return found


def _stamp(folder: str) -> str | None:
    try:
        status = os.stat(f"{folder}/{RECORD}")  # noqa: PTH116
    except FileNotFoundError:
        return None
    except OSError:
        return "unreadable"  # reading it will name the cause
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
