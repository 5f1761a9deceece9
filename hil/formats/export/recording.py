"""What every exporter is given."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from hil.arrays import Floats, Ints


@dataclass(frozen=True)
class Signal:
    name: str
    codes: Floats  # as received
    unit: str = ""  # empty where the device is not known, and the codes are all there is
    codes_per_unit: float = 1.0
    zero_code: int = 0

    @property
    def physical(self) -> Floats:
        return (self.codes - self.zero_code) / self.codes_per_unit

    @property
    def whole(self) -> bool:
        return bool((self.codes == np.round(self.codes)).all())


@dataclass(frozen=True)
class Recording:
    signals: list[Signal]  # equally long
    rate_hz: float | None
    marks: Ints | None = None  # the QRS flag of each sample
    started_at: datetime | None = None

    def __len__(self) -> int:
        return len(self.signals[0].codes)

    @property
    def beats(self) -> Ints:
        return rising_edges(np.zeros(0) if self.marks is None else self.marks)

    def ascii_names(self, length: int) -> list[str]:
        """Distinct signal names for headers that hold only short, plain text."""
        names: list[str] = []
        for number, signal in enumerate(self.signals, 1):
            name = re.sub(r"[^A-Za-z0-9]+", "_", signal.name).strip("_")[:length]
            names.append(name if name and name not in names else f"signal{number}")
        return names


def rising_edges(marks: Floats | Ints) -> Ints:
    """A mark that is already high at the start began at a time unknown, and is left out."""
    return np.flatnonzero((marks[1:] != 0) & (marks[:-1] == 0)) + 1
