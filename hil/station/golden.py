"""When the bench must prove itself on a known-good board, and what follows if it cannot."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from hil.results.record import Verdict
from hil.station.board import Board, in_slot


@dataclass(frozen=True)
class GoldenRules:
    serials: tuple[str, ...] = ()
    every_boards: int = 100  # 0 for never, as for the next two
    every_minutes: float = 240.0
    streak: int = 3


@dataclass
class _Place:
    """Cables, ports and readers are a slot's own, so each slot is proven by itself."""

    failures: deque[frozenset[str]]
    demanded: str = "the station has just started"
    proven_s: float = 0.0
    since: list[str] = field(default_factory=list)  # the boards judged since then


class GoldenWatch:
    def __init__(
        self, rules: GoldenRules, slots: Iterable[str], now: Callable[[], float] = time.time
    ) -> None:
        self._rules, self._now = rules, now
        self._places = {slot: _Place(deque(maxlen=rules.streak)) for slot in slots}
        self.halted_by: set[str] = set()  # slots

    def due(self, slot: str) -> str:
        """Why this slot takes only a golden board now; empty if it takes any."""
        rules, place = self._rules, self._places[slot]
        if not rules.serials:
            return ""
        if self.halted_by:
            where = ", ".join(sorted(self.halted_by))
            return f"testing is halted until it passes{f' in slot {where}' if where else ''}"
        if place.demanded:
            return place.demanded
        if 0 < rules.every_boards <= len(place.since):
            return f"{len(place.since)} boards were tested since it last passed"
        if 0 < 60 * rules.every_minutes <= self._now() - place.proven_s:
            return f"it last passed over {rules.every_minutes:g} minutes ago"
        return ""

    def suspects(self) -> str:
        """Every slot's, since they share the generators."""
        boards = [board for place in self._places.values() for board in place.since]
        if not boards:
            return "No board was judged since the station started or the golden board last passed."
        return f"Suspect, and to be tested again ({len(boards)}): {', '.join(boards)}."

    def note(self, boards: Iterable[Board]) -> list[str]:
        """Takes in a batch's verdicts. Returns what the operator must be told."""
        news, failed = [], []
        for board in boards:
            place = self._places[board.slot]
            if not board.golden:
                news += self._count(board, place)
            elif board.verdict == Verdict.PASS:
                place.demanded, place.proven_s = "", self._now()
                place.since.clear()
                place.failures.clear()
                self.halted_by.discard(board.slot)
            elif board.verdict != Verdict.ABORTED:
                failed.append(board.slot)
        if failed:
            self.halted_by.update(failed)
            news.append(
                "HALTED: the golden board did not pass, so the bench is at fault until shown"
                f" otherwise. Run `hil doctor`. {self.suspects()}"
            )
            for place in self._places.values():
                place.demanded = "testing was halted"
                place.since.clear()  # they are named now, and no later pass may clear them
        return news

    def _count(self, board: Board, place: _Place) -> list[str]:
        if board.verdict not in (Verdict.PASS, Verdict.FAIL):
            return []
        if self._rules.serials:
            place.since.append(f"{board.serial} ({board.verdict})")
        place.failures.append(board.failed)
        streak = self._rules.streak
        if not streak or len(place.failures) < streak:
            return []
        if not (alike := frozenset.intersection(*place.failures)):
            return []
        place.failures.clear()
        place.demanded = f"{streak} boards in a row failed {min(alike)}"
        advice = "Test the golden board." if self._rules.serials else "Try a known-good board."
        return [in_slot(board.slot, f"{place.demanded}, which may be the bench. {advice}")]
