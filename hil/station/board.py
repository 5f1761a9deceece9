"""One board, from its scan to its verdict, as the station and its screen know it."""

from dataclasses import dataclass
from pathlib import Path

from hil.results.record import Verdict


@dataclass
class Board:
    slot: str  # empty on a bench with no slots
    serial: str
    golden: bool = False
    attempt: int = 1
    doing: str = "opening the bench"
    done: float = 0.0  # of the programme that is playing
    verdict: Verdict | None = None
    reason: str = ""
    failed: frozenset[str] = frozenset()  # measurements
    warnings: tuple[str, ...] = ()
    folder: Path | None = None


def in_slot(slot: str, text: str) -> str:
    return f"Slot {slot}: {text}" if slot else text
