"""The one owner of the generators. It plays a programme once, to every slot that asks for it.

Each slot runs its own checks at its own pace, and they meet here. Nothing is loaded until every
slot is either waiting for a programme or gone, so none is driven in the middle of another step.
Slots that ask for different programmes take turns.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from hil.arrays import Ints
from hil.bench.noise import same_board
from hil.bench.player import Player
from hil.errors import BenchError, HilError
from hil.station.messages import Reply, Request

_MEETINGS = ("muster", "trigger", "off")  # in the order in which a programme needs them


class Owner:
    def __init__(
        self,
        player: Player,
        slots: Iterable[str],
        send: Callable[[str, Reply], None],
        unsafe: set[str],
        make_safe: Callable[[str], None],
    ) -> None:
        """`unsafe` holds the slots last known to have their sensor on or their power off."""
        self._player, self._send, self._make_safe = player, send, make_safe
        self._slots, self._unsafe = list(slots), unsafe
        self._present = set(self._slots)
        self.waiting: dict[str, Request] = {}
        self._audience: list[str] = []
        self._driving = self._closed = False
        self.failure: HilError | None = None  # of a generator, and so of every slot

    def open(self) -> None:
        with suppress(HilError):
            self._for_all(self._player.open)

    def take(self, slot: str, request: Request) -> None:
        self.waiting[slot] = request
        match request.verb:
            case "open":
                self._answer([slot], self._describe)
            case "check":
                self._answer([slot], lambda: self._player.check(*request.args))
            case "verify":
                self._answer([slot], lambda: self._for_all(self._player.verify))
            case "lock_out":
                self._unsafe.add(slot)
                self._answer([slot], lambda: None)
            case "leave":
                if request.args[0]:
                    self._unsafe.discard(slot)
                self._answer([slot], lambda: self._withdraw(slot))
            case "arm":
                self._unsafe.discard(slot)
                self._audience = [other for other in self._audience if other != slot]
            case "off" if slot not in self._audience:
                self._answer([slot], dict)
        self._proceed()

    def lose(self, slot: str) -> None:
        """The slot's process has ended, however it did."""
        self.waiting.pop(slot, None)
        with suppress(HilError):
            self._withdraw(slot)
        self._proceed()

    def close(self) -> None:
        if not self._closed:
            self._closed, self._driving = True, False
            try:
                self._player.close()
            except BenchError as error:
                self.failure = self.failure or error

    def _withdraw(self, slot: str) -> None:
        self._present.discard(slot)
        self._audience = [other for other in self._audience if other != slot]
        if not self._present:
            self.close()
        elif not self._audience:
            self._switch_off()
        if isinstance(self.failure, BenchError):
            raise self.failure

    def _proceed(self) -> None:
        if self._audience:
            self._meet()
        elif self._present and self._asking("arm") >= self._present:
            self._arm()
        if self.failure:
            self._answer(self._asking("arm", *_MEETINGS), lambda: None)
        elif (sleepers := self._asking("sleep")) and self.waiting.keys() >= self._present:
            self._wake(sleepers)
        if self.failure:
            self._answer(self._asking("sleep"), lambda: None)

    def _asking(self, *verbs: str) -> set[str]:
        return {slot for slot, request in self.waiting.items() if request.verb in verbs}

    def _arm(self) -> None:
        asked = {slot: self.waiting[slot].args for slot in self._slots if slot in self._present}
        digest = Counter(digest for digest, _ in asked.values()).most_common(1)[0][0]
        slots = [slot for slot in asked if asked[slot][0] == digest]

        def arm() -> None:
            for slot in sorted(self._unsafe.intersection(self._slots)):
                self._make_safe(slot)
                self._unsafe.discard(slot)
            self._driving = True
            self._player.arm(asked[slots[0]][1])
            self._audience = slots

        self._answer(slots, lambda: self._for_all(arm))

    def _meet(self) -> None:
        audience = self._audience
        if not self._asking(*_MEETINGS) >= set(audience):
            return
        if slots := self._asking("muster"):
            self._answer(slots, lambda: len(audience))
        elif slots := self._asking("trigger"):
            self._answer(slots, lambda: self._for_all(self._player.trigger))
        else:
            prints = {slot: self.waiting[slot].args[0] for slot in audience}
            self._audience = []
            self._switch_off()
            for slot in audience:
                self._answer([slot], lambda slot=slot: _neighbours(slot, prints))  # type: ignore[misc]

    def _wake(self, sleepers: set[str]) -> None:
        """A stepped clock moves only when no slot is working, and only to the first that wakes."""
        clock, until_s = self._player.clock, {s: self.waiting[s].args[0] for s in sleepers}
        first_s = min(until_s.values())
        due = [slot for slot in sleepers if until_s[slot] <= max(first_s, clock.now()) + 1e-9]
        self._answer(due, lambda: self._for_all(lambda: clock.sleep(first_s - clock.now())))

    def _switch_off(self) -> None:
        if self._driving:
            self._driving = False
            try:
                self._player.off()
            except BenchError as error:
                self.failure = self.failure or error

    def _describe(self) -> tuple[dict[str, str], float, float]:
        player = self._player
        return player.identities, player.timebase_ppm, player.max_s

    def _for_all(self, do: Callable[[], Any]) -> Any:
        try:
            return do()
        except HilError as error:
            self.failure = self.failure or error
            self._audience = []
            self._switch_off()
            raise

    def _answer(self, slots: Iterable[str], do: Callable[[], Any]) -> None:
        """After a failure only leaving is still done."""
        requests = {slot: self.waiting.pop(slot) for slot in slots}
        value, error = None, self.failure
        if not error or any(request.verb == "leave" for request in requests.values()):
            try:
                value, error = do(), None
            except HilError as raised:
                error = raised
        for slot, request in requests.items():
            self._send(slot, Reply(request.number, self._player.clock.now(), value, error))


def _neighbours(slot: str, prints: dict[str, dict[str, Ints]]) -> dict[str, list[str]]:
    return {
        other: [
            link
            for link, ours in prints[slot].items()
            if any(same_board(ours, heard) for heard in theirs.values())
        ]
        for other, theirs in prints.items()
        if other != slot
    }
