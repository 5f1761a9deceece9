"""The slots of a live bench. On a virtual one, each scan puts a new simulated board in its slot."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hil.bench.actions import run_command
from hil.config.bench import BenchFile
from hil.running.setup import Setup, places
from hil.running.simulator import live_bench
from hil.station.board import Board

_ONLY = "1"  # the simulator can change boards and mend ports only in a slot that has a name
_NEW_BOARD = "new_board"


class Slots:
    """The live bench, as each slot sees it."""

    def __init__(self, setup: Setup, live: BenchFile) -> None:
        self.bench, self.files = live, places(live)
        self._setup, self._virtual = setup, setup.bench.virtual
        if self._virtual and not self._virtual.slots:
            self.files = {"": self.files[_ONLY]}
        if setup.slot:
            self.files = {setup.slot: self.files[""]}
        self._fitting: dict[str, list[str]] = {}
        if self._virtual:
            self._take_over_fitting()
        self._rng = np.random.default_rng(setup.options.seed)

    def code(self) -> int:
        """A virtual session repeats from its seed; a real one must never repeat its code."""
        return int(self._rng.integers(1 << 53)) if self._virtual else secrets.randbits(53)

    def fit(self, boards: list[Board]) -> None:
        if not self._virtual:
            return
        words = {slot: ["none"] for slot in self.files}
        for board in boards:
            words[board.slot] = [
                str(self._rng.integers(1_000_000)),
                *self._setup.options.fault,
                *self._virtual.slot_faults.get(board.slot, ()),
                *self._virtual.board_faults.get(board.serial, ()),
            ]
        for slot, command in self._fitting.items():
            run_command([*command, *words[slot]], Path())

    def _take_over_fitting(self) -> None:
        """The user's own commands win over the simulator's, as they do with no slots."""
        own = places(self._setup.bench)
        for slot, file in self.files.items():
            actions, mine = dict(file.actions), own.get(slot, self._setup.bench)
            self._fitting[slot] = list(actions.pop(_NEW_BOARD)[0])
            self.files[slot] = file.model_copy(
                update={
                    "actions": actions | mine.actions,
                    "recorders": file.recorders | mine.recorders,
                }
            )


@contextmanager
def open_slots(setup: Setup) -> Iterator[Slots]:
    """Holds the bench for the whole session."""
    bench = setup.bench
    if bench.virtual and not bench.virtual.slots:
        virtual = bench.virtual.model_copy(update={"slots": [_ONLY]})
        bench = bench.model_copy(update={"virtual": virtual})
    with live_bench(bench, setup.bench_path, setup.device.family, setup.options) as live:
        yield Slots(setup, live)
