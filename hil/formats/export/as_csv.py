"""CSV with one header row, for spreadsheets and data frames."""

import csv
from pathlib import Path

import numpy as np

from hil.formats.export.recording import Recording


def write_csv(recording: Recording, path: Path) -> None:
    samples = np.arange(len(recording))
    rate_hz = recording.rate_hz
    columns = [("time_s", samples / rate_hz, "%.6f") if rate_hz else ("sample", samples, "%d")]
    for signal in recording.signals:
        if signal.unit:
            columns.append((f"{signal.name}_{signal.unit}", signal.physical, "%.8g"))
        else:
            columns.append((signal.name, signal.codes, "%.15g"))
    if recording.marks is not None:
        columns.append(("qrs", recording.marks, "%d"))
    names, values, formats = zip(*columns, strict=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        # A spreadsheet would run a name that begins like a formula.
        csv.writer(file).writerow("'" * name.startswith(tuple("=+-@")) + name for name in names)
        np.savetxt(file, np.column_stack(values), formats, ",", newline="\r\n")
