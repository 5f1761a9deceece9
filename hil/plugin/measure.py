"""The `measure` fixture."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.errors import Blocked, NotObserved
from hil.results.record import Figure, Outcome
from hil.results.sheet import Sheet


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

    def is_near_a_limit(self, name: str, value: float, margin: float) -> bool:
        """Whether an error of `margin` could change the outcome."""
        limit = self._sheet.limits.find(name)
        return any(
            abs(value - bound) < margin for bound in (limit.low, limit.high) if bound is not None
        )

    def show(self, figure: Figure) -> None:
        """Adds a plot or a table to the report."""
        self._sheet.figures.append(figure)

    def leave_out(self, names: tuple[str, ...], cause: Blocked | NotObserved) -> None:
        outcome = Outcome.BLOCKED if isinstance(cause, Blocked) else Outcome.NOT_OBSERVED
        self._sheet.leave_out(names, outcome, str(cause), self._check)
