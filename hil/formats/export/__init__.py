"""Writes a recording in other programs' formats. A new format is one more row of WRITERS."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hil.formats.aecg import write_aecg
from hil.formats.export.as_csv import write_csv
from hil.formats.export.as_edf import write_edf
from hil.formats.export.as_wfdb import write_wfdb
from hil.formats.export.recording import Recording


@dataclass(frozen=True)
class Writer:
    """`write` makes the file at a path, and any others beside it. It may raise ValueError."""

    write: Callable[[Recording, Path], None]
    suffix: str
    companions: tuple[str, ...] = ()  # the suffixes of the others
    needs_rate: bool = True


WRITERS = {
    "csv": Writer(write_csv, ".csv", needs_rate=False),
    "wfdb": Writer(write_wfdb, ".hea", (".dat", ".qrs")),
    "edf": Writer(write_edf, ".edf"),
    "aecg": Writer(write_aecg, ".xml"),
}
