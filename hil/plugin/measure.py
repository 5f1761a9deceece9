"""The `measure` fixture."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.config.limits import Limit
from hil.errors import Blocked, NotObserved
from hil.results.record import Figure, Outcome
from hil.results.sheet import Sheet


def _is_advice(limit: Limit) -> bool:
    return limit.advisory and (limit.low, limit.high) != (None, None)


class Measure:
    def __init__(self, sheet: Sheet, check: str) -> None:
        self._sheet, self._check = sheet, check

    def __call__(self, name: str, value: float, note: str = "") -> bool:
        """Records and judges. The check goes on either way; False means out of limits."""
        return self._sheet.add(name, value, note, self._check).verdict != Outcome.FAIL

    @contextmanager
    def apart(self, *names: str) -> Iterator[None]:
        """If this block is blocked or cannot observe, only `names` go without."""
        try:
            yield
        except (Blocked, NotObserved) as cause:
            self.leave_out(names, cause)

    def not_asked(self, why: str, pattern: str, headline: str) -> NotObserved:
        """For an option that was not given: of all its measurements, the report lists just one."""
        for name in set(self._sheet.limits.matching([pattern])) - {headline}:
            del self._sheet.limits[name]
        return NotObserved(why)

    def is_near_a_limit(self, name: str, value: float, margin: float) -> bool:
        """Whether an error of `margin` could change the outcome."""
        limit = self._sheet.limits.find(name)
        return any(
            abs(value - bound) < margin for bound in (limit.low, limit.high) if bound is not None
        )

    def has_failed(self, name: str) -> bool:
        return any(m.name == name and m.verdict == Outcome.FAIL for m in self._sheet.measurements)

    def show(self, figure: Figure) -> None:
        """Adds a plot or a table to the report."""
        self._sheet.figures.append(figure)

    def leave_out(self, names: tuple[str, ...], cause: Blocked | NotObserved) -> None:
        outcome = Outcome.BLOCKED if isinstance(cause, Blocked) else Outcome.NOT_OBSERVED
        if outcome == Outcome.BLOCKED:
            # The board's own doing, so it misses that advice; no binding result is held up.
            limits = self._sheet.limits
            advice = [name for name in limits.matching(names) if _is_advice(limits[name])]
            self._sheet.leave_out(advice, Outcome.MISSES, str(cause), self._check)
        self._sheet.leave_out(names, outcome, str(cause), self._check)
