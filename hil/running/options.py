"""A run's options. `hil run --NAME` and `pytest --hil-NAME` are both made from this table."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

from hil.errors import InputError


def _option(
    metavar: str,
    help: str,
    default: Any = None,
    kind: Callable[[str], Any] = str,
    repeats: bool = False,
) -> Any:
    metadata = {"metavar": metavar, "help": help, "type": kind, "repeats": repeats}
    return field(default=() if repeats else default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    bench: str | None = _option("virtual|FILE", "The bench. Default, except in CI: virtual.")
    device: str | None = _option("NAME|FILE", "What the board should be. Default: the bench's.")
    plan: str | None = _option("NAME|FILE", "smoke, production (the default), release, or a file.")
    limits: str | None = _option("NAME|FILE", "Limits to use instead of the plan's.")
    serial: str | None = _option("SN", "The board's serial number.")
    operator: str = _option("NAME", "Who is testing.", "")
    lot: str = _option("LOT", "The board's lot.", "")
    firmware: str = _option("VERSION", "The board's firmware version.", "")
    flash: str | None = _option("IMAGE", "Flash this first, with the bench file's command.")
    lock_wait: float | None = _option(
        "SECONDS", "How long to wait for a busy bench. Default: the bench's.", kind=float
    )
    summary: str | None = _option("FILE", "Write a Markdown summary, for a CI job's page.")
    out: str = _option("STORE", "Where run folders go. Default: runs.", "runs")
    replay: str | None = _option("RUN", "Judge a stored run's captures again, with no bench.")
    record: tuple[str, ...] = _option(
        "PATH", "Release plan: a recording to score, a signal file, or a folder.", repeats=True
    )
    noise: tuple[str, ...] = _option(
        "PATH", "Release plan: recorded noise (em, ma, bw), or a folder.", repeats=True
    )
    soak: str | None = _option("DURATION", "Soak the board for this long, such as 24h.")
    fault: tuple[str, ...] = _option("NAME", "Virtual bench: plant a fault.", repeats=True)
    seed: int | None = _option("N", "Virtual bench: which board. Default: any.", kind=int)
    speed: float | None = _option(
        "X", "Virtual bench: 1 is real time. Default: flat out.", kind=float
    )

    def __post_init__(self) -> None:
        for name in ("device", "plan", "limits", "out", "replay"):
            if getattr(self, name) == "":  # the default must not stand in for it unnoticed
                raise InputError(f"--{name} is empty: is a variable unset?")
        for name in ("serial", "operator", "lot", "firmware"):
            if label := getattr(self, name):
                object.__setattr__(self, name, _as_text(name, label))
        if self.lock_wait is not None:
            from hil.config.runner import LONGEST_WAIT_S  # late: every pytest run loads this file

            if not 0 <= self.lock_wait <= LONGEST_WAIT_S:
                raise InputError(f"--lock-wait must be from 0 to {LONGEST_WAIT_S} seconds")
        if self.replay and self.flash is not None:
            raise InputError("--flash makes no sense with --replay, which uses no bench")
        if self.plan is None and not self.replay:
            implied = "release" if self.record or self.noise else None
            object.__setattr__(self, "plan", implied or (None if self.soak is None else "soak"))
        if self.plan == "soak" and self.soak is None and not self.replay:
            object.__setattr__(self, "soak", "1h")


def _as_text(name: str, label: str) -> str:
    """Bytes that the locale could not decode arrive as surrogates, which no record can hold."""
    try:
        return label.encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise InputError(f"--{name} {label!a} is not UTF-8") from None


FLAGS = [(option.name, option.metadata) for option in fields(Options) if option.metadata]
