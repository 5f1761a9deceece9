"""Loss, retries and duplicates, from the 8-bit sequence numbers that a sniffer overheard."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

_NUMBERS = 256
_MAX_STEP = _NUMBERS // 2  # a longer step forward cannot be told from a step back
_MAX_STEP_TO_ZERO = 16  # from further off, a reset is likelier than a loss that ends on 0
_MAX_LATE_STEPS = 16
_REPEAT_WITHIN_S = 5.0


class Sighting(NamedTuple):
    """An intact frame. `sender` is None for an acknowledgement."""

    time_s: float
    sender: str | None
    sequence: int
    content: int = 0  # equal in a frame and its repeats
    wants_ack: bool = False
    address_bytes: int = 2
    beacon: bool = False  # beacons are numbered apart from a sender's other frames
    sniffer: int = 0


@dataclass
class Tally:
    received: int = 0  # each frame once
    lost: int = 0
    missed: int = 0  # acknowledged, so it was only the sniffer that lost them
    retries: int = 0  # sent again while no acknowledgement had been heard
    duplicates: int = 0  # sent again though acknowledged, or though none was asked for
    restarts: int = 0  # the numbers jumped, and what was lost there is unknown
    longest_loss: int = 0

    @property
    def sent(self) -> int:
        return self.received + self.missed + self.lost


@dataclass
class _Counter:
    """One run of sequence numbers."""

    newest: int
    position: int  # of the newest frame, in the capture
    recent: dict[int, tuple[int, Sighting]] = field(default_factory=dict)
    awaited: dict[int, float] = field(default_factory=dict)  # counted as lost, and when


def count_sequences(sightings: Iterable[Sighting]) -> dict[str, Tally]:
    """A tally for each sender, from sightings in the order of time."""
    ledger = _Ledger()
    for position, sighting in enumerate(sightings):
        ledger.add(position, sighting)
    return ledger.tallies


class _Ledger:
    def __init__(self) -> None:
        self.tallies: dict[str, Tally] = {}
        self._counters: dict[tuple[str, bool], _Counter] = {}
        # Where in the capture each number was last seen.
        self._acked = [-1] * _NUMBERS
        self._sent: list[dict[int, int]] = [{} for _ in range(_NUMBERS)]  # by size of address

    def add(self, position: int, frame: Sighting) -> None:
        if frame.sender is None:
            self._acked[frame.sequence] = position
            return
        if not frame.beacon:
            self._sent[frame.sequence][frame.address_bytes] = position
        if not frame.address_bytes:
            return
        tally = self.tallies.setdefault(frame.sender, Tally())
        key = frame.sender, frame.beacon
        if (counter := self._counters.get(key)) is None:
            counter = self._counters[key] = _Counter(frame.sequence, position)
        elif self._count_repeat(counter, frame, tally):
            return
        else:
            self._advance(counter, position, frame, tally)
        tally.received += 1
        counter.recent[frame.sequence] = position, frame

    def _count_repeat(self, counter: _Counter, frame: Sighting, tally: Tally) -> bool:
        if frame.sequence not in counter.recent or not _is_close_behind(counter, frame):
            return False
        position, first = counter.recent[frame.sequence]
        if first.content != frame.content or frame.time_s - first.time_s > _REPEAT_WITHIN_S:
            return False
        if first.sniffer != frame.sniffer:
            return True  # one transmission, heard twice
        if frame.wants_ack and self._acked[frame.sequence] < position:
            tally.retries += 1
        else:
            tally.duplicates += 1
        return True

    def _advance(self, counter: _Counter, position: int, frame: Sighting, tally: Tally) -> None:
        given_up_s = counter.awaited.pop(frame.sequence, None)
        fresh = given_up_s is not None and frame.time_s - given_up_s <= _REPEAT_WITHIN_S
        if fresh and _is_close_behind(counter, frame):
            tally.lost -= 1  # it was only late
            return
        step = (frame.sequence - counter.newest) % _NUMBERS
        if not 0 < step <= (_MAX_STEP if frame.sequence else _MAX_STEP_TO_ZERO):
            tally.restarts += 1
            counter.recent.clear()
            counter.awaited.clear()
        else:
            self._count_gap(counter, step, frame, tally)
        counter.newest, counter.position = frame.sequence, position

    def _count_gap(self, counter: _Counter, step: int, frame: Sighting, tally: Tally) -> None:
        before = tally.lost
        for skipped in range(counter.newest + 1, counter.newest + step):
            number = skipped % _NUMBERS
            counter.recent.pop(number, None)
            counter.awaited.pop(number, None)
            if not frame.beacon and self._sent_under_alias(number, counter, frame):
                continue
            acked = self._acked[number]
            # An acknowledgement names nobody, so it may be for another sender's frame.
            others = max(self._sent[number].values(), default=-1)
            if not frame.beacon and acked > counter.position > others:
                tally.missed += 1
            else:
                tally.lost += 1
                counter.awaited[number] = frame.time_s
        tally.longest_loss = max(tally.longest_loss, tally.lost - before)

    def _sent_under_alias(self, number: int, counter: _Counter, frame: Sighting) -> bool:
        """A device has one counter, whether it signs with its short address, its long or none."""
        return any(
            size != frame.address_bytes and position > counter.position
            for size, position in self._sent[number].items()
        )


def _is_close_behind(counter: _Counter, frame: Sighting) -> bool:
    return (counter.newest - frame.sequence) % _NUMBERS <= _MAX_LATE_STEPS
