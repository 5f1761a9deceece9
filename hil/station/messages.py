"""What passes between the station and the process that tests one board."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from hil.config.bench import BenchFile
from hil.errors import HilError
from hil.running.setup import Setup

Verb = Literal[
    # For the owner of the generators.
    "open", "check", "arm", "muster", "trigger", "verify", "off", "lock_out", "leave", "sleep",
    # For the station.
    "ask", "doing", "alive", "judged", "unreported",
]  # fmt: skip


@dataclass(frozen=True)
class Job:
    setup: Setup  # with this board's serial and slot
    bench: BenchFile  # live, as this slot sees it
    folder: Path
    code: int  # the same for a whole batch, so that its programmes are
    now_s: float
    attended: bool
    golden: bool
    suspects: str  # what it would mean if this golden board did not pass


@dataclass(frozen=True)
class Request:
    number: int  # 0 if it needs no reply
    verb: Verb
    args: tuple[Any, ...]


@dataclass(frozen=True)
class Reply:
    number: int
    now_s: float
    value: Any = None
    error: HilError | None = None


@dataclass(frozen=True)
class Stop:
    signal: int
