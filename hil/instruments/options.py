"""A driver's settings: the places where a real instrument may differ from its documents."""

from collections.abc import Mapping
from dataclasses import dataclass

from hil.errors import InputError, suggest

Value = bool | int | float | str
Options = Mapping[str, Value]


@dataclass(frozen=True)
class Option:
    """A setting of the type of its default: a flag, one of `choices`, or a number in `span`."""

    default: Value
    choices: tuple[str, ...] = ()
    span: tuple[float, float] = (0, float("inf"))

    def objection(self, value: Value) -> str | None:
        if isinstance(self.default, bool):
            return None if isinstance(value, bool) else "use true or false"
        if isinstance(self.default, str):
            if self.choices:
                return None if value in self.choices else suggest(str(value), self.choices)
            return None if isinstance(value, str) else "use text in quotes"
        whole = isinstance(self.default, int)
        low, high = self.span
        if not isinstance(value, bool) and isinstance(value, int | float) and low <= value <= high:
            return None if isinstance(value, int) or not whole else "use a whole number"
        return f"use a {'whole ' if whole else ''}number from {low:.10g} to {high:.10g}"


def resolve(name: str, known: Mapping[str, Option], given: Options) -> dict[str, Value]:
    """Every setting of instrument `name`, with defaults for those not given."""
    for key, value in given.items():
        if key not in known:
            raise InputError(f'instrument "{name}" has no option "{key}"; {suggest(key, known)}')
        if objection := known[key].objection(value):
            raise InputError(f'instrument "{name}": option {key} cannot be {value!r}; {objection}')
    return {key: given.get(key, option.default) for key, option in known.items()}
