"""The measurements of one run, each judged as it is recorded."""

import math
from collections.abc import Mapping, Sequence

from hil.config.limits import Limit, Limits, matches
from hil.errors import BenchError, InputError
from hil.results.record import Figure, Measurement, Outcome


class Sheet:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.figures: list[Figure] = []
        self._entries: dict[str, Measurement] = {}
        self._uncertainties: Mapping[str, float] = {}

    def guard(self, uncertainties: Mapping[str, float]) -> None:
        """Narrows each limit by the uncertainty that its `guard_by` names."""
        self._uncertainties = uncertainties
        for name in self.limits:
            limit, band = self._narrowed(name)
            if (
                band
                and limit.low is not None
                and limit.high is not None
                and limit.low >= limit.high
            ):
                raise BenchError(
                    f"A guard band of {band:g} {limit.unit} leaves no room for {name}: this bench"
                    " is too uncertain for that limit."
                )

    @property
    def measurements(self) -> list[Measurement]:
        return list(self._entries.values())

    def add(self, name: str, value: float, note: str = "", check: str = "") -> Measurement:
        limit, value = self._narrowed(name)[0], float(value)
        if not math.isfinite(value):
            note = "; ".join(filter(None, [f"the value is {value}", note]))
            return self._enter(name, None, Outcome.MISSING, note, check)
        return self._enter(name, value, _judge(value, limit), note, check)

    def leave_out(
        self, patterns: Sequence[str], outcome: Outcome, why: str, check: str = ""
    ) -> None:
        """Says why those of these measurements that have no entry yet never got one."""
        for name in self.limits.matching(patterns):
            if name not in self._entries:
                self._enter(name, None, outcome, why, check)

    def _narrowed(self, name: str) -> tuple[Limit, float]:
        limit = self.limits.find(name)
        bands = [u for key, u in self._uncertainties.items() if matches(key, [limit.guard_by])]
        band = max(bands, default=0.0)
        bounds = {
            side: bound + inwards * band
            for side, bound, inwards in (("low", limit.low, 1), ("high", limit.high, -1))
            if bound is not None
        }
        return (limit.model_copy(update=bounds), band) if band and bounds else (limit, 0.0)

    def _enter(
        self, name: str, value: float | None, outcome: Outcome, note: str, check: str
    ) -> Measurement:
        if name in self._entries:
            # A second try must never replace a failure.
            raise InputError(f'"{name}" was already measured, by {self._entries[name].check}')
        limit, band = self._narrowed(name)
        self._entries[name] = Measurement(
            name=name,
            value=value,
            verdict=outcome,
            note=note,
            check=check,
            guard_band=band,
            **limit.model_dump(include={"unit", "low", "high", "source", "reason", "look_at"}),
        )
        return self._entries[name]


def _judge(value: float, limit: Limit) -> Outcome:
    if limit.low is None and limit.high is None:
        return Outcome.INFO
    within = (limit.low is None or value >= limit.low) and (
        limit.high is None or value <= limit.high
    )
    if limit.advisory:
        return Outcome.MEETS if within else Outcome.MISSES
    return Outcome.PASS if within else Outcome.FAIL
