"""What the simulated bench asks of a simulated device."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError, suggest
from hil.virtual.ports import Port

# The volts at one of the device's inputs, at given bench times. This is all that it ever learns.
Probe = Callable[[str, Floats], Floats]
# The command line that makes the twin do one of its actions.
CommandFor = Callable[..., list[str]]

T = TypeVar("T")


@dataclass(frozen=True)
class Socket:
    """What a new board is plugged into, and what makes it this board."""

    now_s: float
    probe: Probe
    ports: Mapping[str, Port]  # only the links that this bench has
    folder: Path
    rng: np.random.Generator
    faults: frozenset[str]
    board: Mapping[str, Any]  # [virtual.board] of the bench file
    transmit: Callable[[Any], None] = lambda packets: None  # to the next slot's `overhear`

    def design(self, kind: type[T]) -> T:
        """A dataclass of the twin's constants, with the bench file's changes."""
        defaults = vars(kind())
        for key, value in self.board.items():
            if key not in defaults:
                raise InputError(
                    f'unknown key "{key}" in [virtual.board]; {suggest(key, defaults)}'
                )
            if isinstance(value, str) != isinstance(defaults[key], str):
                wanted = "text" if isinstance(defaults[key], str) else "a number"
                raise InputError(f'"{key}" in [virtual.board] must be {wanted}, not {value!r}')
        return kind(**self.board)


class Twin(ABC):
    inputs: ClassVar[dict[str, float]]  # each with the attenuator in front of it
    links: ClassVar[tuple[str, ...]]

    def __init__(self, socket: Socket) -> None:
        self.socket = socket
        self.actions: dict[str, Callable[..., None]] = {}

    @abstractmethod
    def advance(self, now_s: float) -> None:
        """Lives up to that bench time, sending what it would have sent."""

    def overhear(self, packets: Any) -> None:  # noqa: B027  (a sound receiver ignores them)
        """What the board in the slot before this one has put on the air."""

    def bench_tables(self, command: CommandFor) -> dict[str, Any]:
        """Its part of the bench file: [card], [actions] and [recorders]."""
        return {}

    def close(self) -> None:  # noqa: B027  (most twins hold nothing)
        """The board is taken off the bench."""
