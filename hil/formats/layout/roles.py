"""Which column is which, from its label or else from how it behaves."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats, Ints

Column = Floats | Ints

_AXIS = r"(a|g|acc|accel|acceleration)?[ _]?{0}([ _]?(d|g|axis|acc|accel|raw))?( .*)?"
_LABELS = {
    "checksum": r"cs|ck|chk|crc|sum|checksum",
    "time": r"t|ts|t[ _].*|.*(time|stamp|elapsed|millis|micros|시간|시각).*|[mu]?s|sec|seconds",
    "counter": r"n|no|nr|i|idx|index|seq.*|cnt|count.*|sample([ _]?(no|number|index))?",
    "qrs": r"q|r|qrs.*|beat.*|r?[ _]?peak.*",
    "accel_x": _AXIS.format("x"),
    "accel_y": _AXIS.format("y"),
    "accel_z": _AXIS.format("z"),
    "ecg": r"e|.*(ecg|ekg|심전도).*",
}


@dataclass(frozen=True)
class Role:
    name: str  # a key of _LABELS, or empty if nothing fits
    reason: str
    sure: bool


def guess_roles(labels: Sequence[str], columns: Sequence[Column]) -> list[Role]:
    """A role for each column. No role is given twice, and some column is always the ECG."""
    roles: dict[int, Role] = {}

    def free() -> list[int]:
        return [index for index in range(len(columns)) if index not in roles]

    def give(index: int, name: str, reason: str, sure: bool) -> None:
        taken = {role.name for role in roles.values()}
        last_chance = len(free()) == 1 and "ecg" not in taken and name != "ecg"
        if name not in taken and index not in roles and not last_chance:
            roles[index] = Role(name, reason, sure)

    for index, (label, column) in enumerate(zip(labels, columns, strict=True)):
        if (name := role_of_label(label)) and _can_be(name, column):
            give(index, name, f'labelled "{label}"', True)
    for index in free():
        if counter_modulus(columns[index]) is not None:
            give(index, "counter", "it rises by one each frame", True)
        elif is_clock(columns[index]):
            give(index, "time", "it rises steadily", False)
    for index in sorted(free(), key=lambda index: not columns[index].any()):
        if _is_flag(columns[index]):
            live = columns[index].any()
            give(index, "qrs", "it is a flag" if live else "it is always 0", False)
    if signals := free():
        sharpest = max(signals, key=lambda index: _sharpness(columns[index]))
        if _sharpness(columns[sharpest]) > 2.5 * _sharpness(columns[signals[0]]):
            give(sharpest, "ecg", "it has the sharpest peaks", False)
        give(signals[0], "ecg", "it is the first signal", len(columns) == 1)
    for index in free():
        for name in ("accel_x", "accel_y"):
            give(index, name, "by its place in the frame", False)
    return [roles.get(index, Role("", "nothing fits it", False)) for index in range(len(columns))]


def role_of_label(label: str) -> str:
    words = " ".join(re.findall(r"\w+", label.lower()))
    return next((name for name, known in _LABELS.items() if re.fullmatch(known, words)), "")


def counter_modulus(column: Column) -> int | None:
    """Where a frame counter wraps: 0 if it was never seen to, and None if this is no counter."""
    steps = np.diff(column)
    if len(steps) < 4 or np.mean(steps == 1) < 0.7:
        return None
    # A damaged value also steps back, but it does not count on from both sides as a wrap does.
    counting = np.concatenate([[False], steps == 1]) | np.concatenate([steps == 1, [False]])
    sound = column[counting]
    span = int(np.ptp(sound)) + 1
    wraps = np.diff(sound) < -0.75 * span
    return span if wraps.any() else 0


def is_clock(column: Column) -> bool:
    steps = np.diff(column)
    return len(steps) >= 4 and bool(np.mean(steps > 0) > 0.95)


def _can_be(name: str, column: Column) -> bool:
    if name == "time":
        return bool(np.count_nonzero(np.diff(column) < 0) <= 0.05 * len(column))
    if name == "counter":
        return len(column) < 5 or counter_modulus(column) is not None
    return name != "qrs" or _is_flag(column)


def _is_flag(column: Column) -> bool:
    """0 and one other value, but for the odd damaged sample."""
    raised = column[column != 0]
    if len(raised) == len(column):
        return False
    return not len(raised) or bool(np.mean(raised == np.median(raised)) > 0.9)


def _sharpness(column: Column) -> float:
    return float(np.percentile(np.abs(np.diff(column, 2)), 99)) if len(column) > 2 else 0.0
