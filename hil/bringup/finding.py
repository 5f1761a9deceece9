"""One thing that `hil doctor` has to say."""

from dataclasses import dataclass
from typing import Literal

from hil.errors import HilError


@dataclass(frozen=True)
class Finding:
    status: Literal["ok", "note", "warning", "problem"]
    subject: str  # such as "instrument main" or "input ecg"
    kind: str  # a word for scripts, such as "swapped"
    message: str
    remedy: str = ""


def ok(subject: str, message: str) -> Finding:
    return Finding("ok", subject, "ok", message)


def failed(subject: str, error: HilError | OSError, remedy: str) -> Finding:
    return Finding("problem", subject, "failed", str(error), remedy)


def unchecked(subject: str, why: str, remedy: str) -> Finding:
    return Finding("warning", subject, "unchecked", f"Not checked: {why}.", remedy)
