"""A shift at the station: scan, test, show the verdict, and again."""

import re
import secrets
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from hil.bench.actions import perform
from hil.bench.player import Player
from hil.bench.rig import bench_clock
from hil.clock import SteppedClock
from hil.config.bench import POWER_ON, SENSOR_OFF
from hil.errors import BenchError, InputError
from hil.instruments.generator import is_simulated
from hil.production.index import attempts
from hil.results.record import Verdict
from hil.results.store import new_run_folder
from hil.running.checks import check_files
from hil.running.interrupts import Interrupts
from hil.running.options import Options
from hil.running.setup import Setup, load_setup
from hil.station.batch import Batch
from hil.station.board import Board, in_slot
from hil.station.crew import Crew
from hil.station.golden import GoldenRules, GoldenWatch
from hil.station.messages import Job
from hil.station.owner import Owner
from hil.station.scanner import EMPTY_SLOT, Scanner, flaw
from hil.station.screen import Screen
from hil.station.slots import Slots, open_slots


@dataclass(frozen=True)
class Rules:
    pattern: re.Pattern[str] | None = None
    retests: int = 2
    stop_at_first_failure: bool = False
    golden: GoldenRules = field(default_factory=GoldenRules)


def operate(options: Options, rules: Rules, screen: Screen) -> int:
    """Runs until the input ends or a signal comes. Returns the exit code."""
    setup = load_setup(options, every_slot=True)
    check_files(setup.plan)
    if setup.bench.virtual and options.seed is None:
        setup = replace(setup, options=replace(options, seed=secrets.randbelow(1_000_000)))
    try:
        Path(options.out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{options.out}: cannot store runs here: {error.strerror}") from None
    interrupts = Interrupts()
    interrupts.install()
    try:
        with ExitStack() as opened:
            slots = opened.enter_context(open_slots(setup))
            # From here a signal is only noted, and the station stops at the next safe point.
            interrupts.hold()
            crew = Crew(len(slots.files), setup, rules.stop_at_first_failure, screen.warn)
            opened.callback(crew.close)
            station = opened.enter_context(
                closing(Station(setup, rules, slots, crew, screen, interrupts))
            )
            code = station.run()
    except (KeyboardInterrupt, EOFError, OSError):  # the signal may have ended the fork server
        if not interrupts.caught:
            raise
    finally:
        interrupts.restore()
    return 128 + interrupts.caught if interrupts.caught else code


class Station:
    def __init__(
        self,
        setup: Setup,
        rules: Rules,
        slots: Slots,
        crew: Crew,
        screen: Screen,
        interrupts: Interrupts,
    ) -> None:
        self._setup, self._rules, self._slots, self._crew = setup, rules, slots, crew
        self._screen, self._interrupts = screen, interrupts
        self._store = Path(setup.options.out)
        self._clock = bench_clock(slots.bench)
        self._scanner = Scanner(screen.attended, lambda: interrupts.caught)
        self._golden = GoldenWatch(rules.golden, slots.files)
        self._virtual = setup.bench.virtual is not None
        self._unsafe: set[str] = set()
        self._tally: Counter[str] = Counter()

    def run(self) -> int:
        trouble = self._switch_off()
        attempts(self._store, "")  # the index catches up now, and not after the first scan
        self._crew.fill()
        self._screen.begin(self._setup, list(self._slots.files), self._virtual, self._tally)
        if trouble:
            self._screen.warn(trouble)
        while not self._scanner.ended and not self._interrupts.caught:
            self._crew.tidy()
            self._crew.fill()
            if (boards := self._scan()) and not self._interrupts.caught:
                self._test(boards)
        self._screen.end()
        return self._exit_code()

    def close(self) -> None:
        self._screen.release()
        if isinstance(self._clock, SteppedClock):
            self._clock.close()

    def _player(self) -> Player:
        return Player(self._slots.bench, self._setup.device, self._clock)

    def _switch_off(self) -> str:
        """A killed station may have left the outputs on, and hands are about to touch the bench."""
        try:
            with closing(self._player()) as player:
                player.open()
                self._virtual |= any(map(is_simulated, player.identities.values()))
        except BenchError as error:
            return str(error)
        return ""

    def _scan(self) -> list[Board]:
        """A line for each slot. From a pipe a refused line uses its slot up, so none can shift."""
        boards: list[Board] = []
        for early in self._scanner.forget():
            self._screen.warn(f'"{early:.64}" was scanned during the test, and was ignored.')
        for slot in self._slots.files:
            while True:
                self._screen.prompt(slot, self._golden.due(slot))
                if (serial := self._scanner.read()) is None:
                    return boards
                if serial in ("", EMPTY_SLOT):
                    break
                board = Board(slot, serial, serial in self._rules.golden.serials)
                if not (objection := self._objection(board, boards)):
                    boards.append(board)
                    break
                self._tally["refused"] += 1
                self._screen.refuse(board, objection)
                if not self._screen.attended:
                    break
        return boards

    def _objection(self, board: Board, others: list[Board]) -> str:
        rules = self._rules
        if found := flaw(board.serial):
            return found
        for other in others:
            if other.serial == board.serial:
                return f"is already in slot {other.slot}"
        if board.golden:
            return ""
        if rules.pattern and not rules.pattern.fullmatch(board.serial):
            return f"does not match {rules.pattern.pattern}"
        if why := self._golden.due(board.slot):
            return f"must wait for the golden board: {why}"
        earlier = [r for r in attempts(self._store, board.serial) if not r.left_out(self._virtual)]
        board.attempt = len(earlier) + 1
        if len(earlier) > rules.retests:
            verdicts = ", ".join(run.verdict for run in earlier)
            return f"has had its attempts ({verdicts}), with --retests {rules.retests}"
        return ""

    def _test(self, boards: list[Board]) -> None:
        self._screen.testing(boards)
        self._slots.fit(boards)
        code = self._slots.code()
        batch = Batch(self._crew, self._screen, self._ask, self._interrupts)
        jobs = [(board, self._job(board, code)) for board in boards]
        slots = [board.slot for board in boards]
        owner = Owner(self._player(), slots, batch.send, self._unsafe, self._make_safe)
        batch.test(jobs, owner)
        for board in boards:
            self._tally[_counted_as(board)] += 1
        self._screen.tested(self._golden.note(boards))
        if batch.refusal:
            raise batch.refusal

    def _job(self, board: Board, code: int) -> Job:
        options = replace(self._setup.options, serial=board.serial)
        return Job(
            replace(self._setup, options=options, slot=board.slot),
            self._slots.files[board.slot],
            new_run_folder(self._store, board.serial, datetime.now().astimezone()),
            code,
            self._clock.now(),
            self._screen.attended,
            board.golden,
            self._golden.suspects() if board.golden else "",
        )

    def _ask(self, request: str) -> None:
        self._scanner.forget()
        self._screen.ask(request)
        if self._scanner.read() is None:
            raise BenchError(f'Nobody answered "{request}".')

    def _make_safe(self, slot: str) -> None:
        """For a slot that dropped out while its board could not be driven."""
        actions, folder = self._slots.files[slot].actions, self._setup.bench_path.parent
        ask = self._ask if self._screen.attended else None
        steps = {SENSOR_OFF: "Part the accelerometer", POWER_ON: "Switch the board on"}
        try:
            for name, request in steps.items():
                perform(actions.get(name, "none"), in_slot(slot, request), folder, ask)
        except BenchError as error:
            raise BenchError(
                f"Nothing may play while slot {slot} may have its accelerometer connected or its"
                f" power off: mend it, or leave it empty. {error}"
            ) from None

    def _exit_code(self) -> int:
        """The worst that happened. A person has seen each refusal; a script has not."""
        tally = self._tally
        if tally[Verdict.ERROR] or tally[Verdict.ABORTED] or tally["golden not passed"]:
            return 3
        if not self._screen.attended and (tally["refused"] or not tally.total()):
            return 2
        return 1 if tally[Verdict.FAIL] else 0


def _counted_as(board: Board) -> str:
    if board.golden:
        return "golden passed" if board.verdict == Verdict.PASS else "golden not passed"
    return str(board.verdict)
