"""`hil doctor` for a whole bench: each slot in turn, and then what is mixed up between them."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace

from hil.bench.actions import Ask
from hil.bringup.doctor import examine
from hil.bringup.finding import Finding, failed
from hil.bringup.mixups import check_slots
from hil.bringup.workbench import Site, Workbench
from hil.errors import HilError
from hil.instruments.generator import is_simulated

_SHARED = ("instrument ", "device file", "calibration")


class Examination:
    def __init__(self, site: Site, ask: Ask | None) -> None:
        self._site, self._ask = site, ask
        self.virtual = False

    def findings(self) -> Generator[Finding, None, None]:
        """Close it while the site is still held: that is what switches the outputs off."""
        names = list(self._site.file.slots)
        if not names:
            with self._site.workbench(self._ask) as bench:
                yield from self._examine(bench)
            return
        # The generators drive every slot at once, so all must be fit for that before any plays.
        if unsafe := [found for name in names for found in self._make_safe(name)]:
            yield from unsafe
            return
        said: set[Finding] = set()
        for name in names:
            with self._site.workbench(self._ask, name) as bench:
                for finding in self._examine(bench):
                    if not finding.subject.startswith(_SHARED):
                        yield replace(finding, subject=f"{name}: {finding.subject}")
                    elif finding not in said:
                        said.add(finding)
                        yield finding
        if len(names) > 1:
            with ExitStack() as opened:
                first = opened.enter_context(self._site.workbench(self._ask, names[0]))
                benches = {names[0]: first} | {
                    name: opened.enter_context(self._site.workbench(self._ask, name, first.player))
                    for name in names[1:]
                }
                yield from check_slots(benches)

    def _examine(self, bench: Workbench) -> Iterator[Finding]:
        yield from examine(bench)
        self.virtual |= any(map(is_simulated, bench.player.identities.values()))

    def _make_safe(self, name: str) -> Iterator[Finding]:
        with self._site.workbench(self._ask, name) as bench:
            with suppress(HilError):  # `examine` says what is wrong with them
                bench.player.open()
            try:
                bench.slot.part_sensor()
                bench.slot.hand_back()
                bench.slot.switch_on()
            except HilError as error:
                remedy = "Run its command by hand. No slot is examined until all can be driven."
                yield failed(f"slot {name}", error, remedy)
