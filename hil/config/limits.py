"""The limits file: what each measurement may be, and why."""

import itertools
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from hil.config import library
from hil.config.device import Device
from hil.config.loader import Document, Table, load, validate
from hil.errors import InputError, suggest

Names = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
Source = Literal["design", "standard", "provisional"]

TIMEBASE = "timebase"
_USUAL_LINKS = ("usb", "radio")
_GUARD_UNITS = {TIMEBASE: ("ppm",), "gain": ("%",), "offset": ("mg", "uV")}


class Limit(Table):
    unit: str
    low: float | None = None
    high: float | None = None
    source: Source
    reason: str
    look_at: str = ""
    advisory: bool = False
    part: Literal["board", "receiver"] = "board"
    guard_by: str = ""  # whose uncertainty narrows it: "timebase", "INPUT.gain" or "INPUT.offset"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f'"low" ({self.low:g}) is above "high" ({self.high:g})')
        if self.guard_by:
            if not re.fullmatch(rf"{TIMEBASE}|[^.]+\.(gain|offset)", self.guard_by):
                raise ValueError('"guard_by" must be "timebase", "INPUT.gain" or "INPUT.offset"')
            if self.unit not in (units := _GUARD_UNITS[self.guard_by.rpartition(".")[2]]):
                raise ValueError(f'this "guard_by" needs a "unit" of {" or ".join(units)}')
        return self


class _LimitsFile(Document):
    extends: Names = []
    advisory: bool = False
    limits: dict[str, dict[str, Any]] = {}


class _Checked(Table):
    limits: dict[str, Limit]


class Limits(dict[str, Limit]):
    """Limits by measurement name. A name with `*` covers measurements named at run time."""

    def find(self, name: str) -> Limit:
        if name in self:
            return self[name]
        for pattern, limit in self.items():
            if "*" in pattern and fnmatchcase(name, pattern):
                return limit
        raise InputError(f'the limits file has no "{name}"; {suggest(name, self)}')

    def matching(self, patterns: Sequence[str]) -> list[str]:
        """The fixed names that any of the patterns covers."""
        return [name for name in self if "*" not in name and matches(name, patterns)]


def matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name, each) for pattern in patterns for each in expand(pattern))


def expand(pattern: str) -> Iterator[str]:
    """`a.{b,c}` gives `a.b` and `a.c`."""
    choices = [part.split(",") for part in re.split(r"[{}]", pattern)]
    for parts in itertools.islice(itertools.product(*choices), 1000):
        yield "".join(part.strip() for part in parts)


def load_limits(names: Sequence[str], device: Device, beside: Path | None = None) -> Limits:
    """Later files override earlier ones, key by key."""
    limits = Limits()
    for name in names:
        _add(limits, library.find("fixtures/limits", name, beside), device, ())
    return limits


def _add(limits: Limits, path: Path, device: Device, chain: tuple[Path, ...]) -> None:
    if path.resolve() in chain:
        raise InputError(f'{path}: "extends" leads back to this file')
    file = load(_LimitsFile, path)
    for base in file.extends:
        _add(limits, library.find("fixtures/limits", base, path), device, (*chain, path.resolve()))
    for pattern, keys in file.limits.items():
        for name in expand(pattern):
            inherited = limits[name].model_dump() if name in limits else {}
            if not inherited and limits and "unit" not in keys:
                raise InputError(f'{path}: no limit "{name}" to change; {suggest(name, limits)}')
            entry = inherited | ({"advisory": True} if file.advisory else {}) | keys
            for side in ("low", "high"):
                entry[side] = _resolved(entry.get(side), device, f'{path}: "{side}" of "{name}"')
            limits[name] = validate(_Checked, {"limits": {name: entry}}, path).limits[name]
            _check_guard(limits[name], device, f'{path}: "guard_by" of "{name}"')


def _check_guard(limit: Limit, device: Device, place: str) -> None:
    """A misspelt input would silently get no guard band. A pattern may match none."""
    guard = limit.guard_by.rpartition(".")[0]
    if guard and "*" not in guard and guard not in device.inputs:
        raise InputError(f'{place}: no input "{guard}"; {suggest(guard, device.inputs)}')


def _resolved(bound: Any, device: Device, place: str) -> Any:
    """A bound such as "device.card.unsynced_tail_s" is read from the device file."""
    if not (isinstance(bound, str) and bound.startswith("device.")):
        return bound
    value: Any = device.model_dump()
    for key in bound.split(".")[1:]:
        if value is None or (key in _USUAL_LINKS and key not in device.links):
            return None  # the device lacks that part, so there is nothing to measure
        if not isinstance(value, dict) or key not in value:
            known = value if isinstance(value, dict) else ()
            raise InputError(f'{place}: the device file has no "{key}"; {suggest(key, known)}')
        value = value[key]
    return value
