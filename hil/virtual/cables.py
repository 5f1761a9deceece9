"""The cables from the generators to the board, with the mistakes that were made laying them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from hil.errors import InputError, suggest


@dataclass(frozen=True)
class Cables:
    swapped: list[str] | None = None  # at the generators' end, so each keeps its attenuator
    inverted: list[str] = field(default_factory=list)
    unconnected: list[str] = field(default_factory=list)
    attenuation: Mapping[str, float] = field(default_factory=dict)
    trigger_cable: bool = True

    def check(self, inputs: Collection[str]) -> None:
        for name in (*(self.swapped or ()), *self.inverted, *self.unconnected, *self.attenuation):
            if name not in inputs:
                raise InputError(f'[virtual.wiring]: no input "{name}"; {suggest(name, inputs)}')

    def source(self, name: str) -> str:
        """The input whose generator channel really leads to this one."""
        pair = self.swapped or []
        return pair[1 - pair.index(name)] if name in pair else name

    def gain(self, name: str, attenuation: float) -> float:
        sign = 0 if name in self.unconnected else -1 if name in self.inverted else 1
        return sign / self.attenuation.get(name, attenuation)
