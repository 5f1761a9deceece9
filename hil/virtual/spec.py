"""What a simulated bench is asked to be. It crosses the process boundary as JSON."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Spec:
    family: str = "belt"
    seed: int = 0
    faults: list[str] = field(default_factory=list)
    speed: float = math.inf  # 1 is real time
    generator: str = "33522B"
    shared_axes: bool = False
    without: list[str] = field(default_factory=list)  # links, "card", actions or recorders
    transport: str = "auto"
    board: dict[str, Any] = field(default_factory=dict)
    wiring: dict[str, Any] = field(default_factory=dict)  # the fields of `Cables`
    multimeter: bool = False
    slots: list[str] = field(default_factory=list)  # none: one board, in a file with no [slots]
    crossed: dict[str, list[str]] = field(default_factory=dict)  # a part, and two slots
    # Faults for a station to plant, by serial and by slot. Here their names are only checked.
    board_faults: dict[str, list[str]] = field(default_factory=dict)
    slot_faults: dict[str, list[str]] = field(default_factory=dict)
