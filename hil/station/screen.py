"""What the station says. This one is a plain log, for a pipe or a CI job."""

from collections import Counter
from contextlib import suppress

from hil.results.wording import printable
from hil.running.setup import Setup
from hil.station.board import Board, in_slot
from hil.station.scanner import MAX_SERIAL


class Screen:
    def __init__(self, attended: bool) -> None:
        self.attended = attended  # whether somebody can answer a prompt
        self._title, self._notice = "", ""
        self._slots: list[str] = []
        self._tally: Counter[str] = Counter()
        self._warned: set[str] = set()  # of this batch

    def begin(self, setup: Setup, slots: list[str], virtual: bool, tally: Counter[str]) -> None:
        options = setup.options
        facts = {"plan": setup.plan_name, "lot": options.lot, "firmware": options.firmware}
        facts |= {"operator": options.operator}
        told = (f"{name} {value}" for name, value in facts.items() if value)
        self._title = printable(", ".join([setup.device.name, *told]))
        if virtual:
            seed = "" if options.seed is None else f" (seed {options.seed})"
            self._notice = f"VIRTUAL BENCH: no real board is being tested{seed}"
        self._slots, self._tally = slots, tally
        self._introduce()

    def prompt(self, slot: str, golden_due: str) -> None:
        if self.attended:
            what = f"Scan the GOLDEN board ({golden_due})" if golden_due else "Scan a serial number"
            skip = ", or Enter if empty" if len(self._slots) > 1 else ""
            self._question(in_slot(slot, f"{what}{skip}: "))

    def ask(self, request: str) -> None:
        self._question(f"{request}, then press Enter. ")

    def refuse(self, board: Board, objection: str) -> None:
        self._say(f"REFUSED {_named(board)} {objection}", "bold yellow")

    def warn(self, text: str) -> None:
        self._say(text, "yellow")

    def testing(self, boards: list[Board]) -> None:
        for board in boards:
            attempt = f", attempt {board.attempt}" if board.attempt > 1 else ""
            self._say(f"testing {_named(board)}{attempt}")

    def progress(self) -> None:
        """A board's `doing` or `done` has changed."""

    def verdict(self, board: Board) -> None:
        self._say(f"{board.verdict:7} {_named(board)}: {board.reason} [{board.folder}]")
        self._warn_once(board)

    def tested(self, news: list[str]) -> None:
        self._warned.clear()
        for text in news:
            self._say(text, "bold red")

    def end(self) -> None:
        self._say(f"Finished: {self._counts() or 'no serial number was given'}.")

    def release(self) -> None:
        """Leaves the terminal as it was found."""

    def _counts(self) -> str:
        return ", ".join(f"{count} {what}" for what, count in self._tally.items() if count)

    def _warn_once(self, board: Board) -> None:
        for warning in board.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self.warn(warning)

    def _introduce(self) -> None:
        if self._notice:
            self._say(self._notice)
        slots = f", slots {' '.join(self._slots)}" if any(self._slots) else ""
        self._say(f"Station ready: {self._title}{slots}")

    def _question(self, text: str) -> None:
        self._say(text)

    def _say(self, text: str, style: str = "") -> None:
        with suppress(OSError):  # the records matter more than a reader who has left
            try:
                print(printable(text), flush=True)
            except UnicodeEncodeError:
                print(printable(text).encode("ascii", "backslashreplace").decode(), flush=True)


def _named(board: Board) -> str:
    slot = f"slot {board.slot} " if board.slot else ""
    return f'{slot}{"golden " * board.golden}"{board.serial[:MAX_SERIAL]}"'
