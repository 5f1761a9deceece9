"""The messages of a call, and whether the terminal kept to its turn."""

import operator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from hil.devices.phone.design import Blocks
from hil.devices.phone.modem import Reception

_HEADER_BYTES = 3
_PAUSE_BYTES = 2.5  # of silence, after which a receiver gives up a message


@dataclass(frozen=True)
class Message:
    kind: str  # "unknown" if the device file has no such kind
    number: int
    payload: bytes
    intact: bool
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class Turn:
    """A block, the far end's answer to it, and the message that came next."""

    block: Message
    accepted: bool | None  # None if there was no answer
    answered_s: float
    following: Message | None

    @property
    def repeated(self) -> bool:
        after, block = self.following, self.block
        return after is not None and (after.kind, after.number) == (block.kind, block.number)

    @property
    def fault(self) -> str:
        if self.accepted is None:
            return ""
        name = f"block {self.block.number} at {self.block.start_s:.1f} s"
        if self.following and self.following.start_s < self.answered_s:
            return f"did not wait for the answer to {name}"
        if self.accepted:
            return f"repeated {name}, which was accepted" if self.repeated else ""
        if not (self.repeated and self.following):
            return f"did not repeat {name}, which was refused"
        changed = self.block.intact and self.following.payload != self.block.payload
        return f"changed {name} when repeating it" if changed else ""


def messages(heard: Reception, design: Blocks) -> list[Message]:
    kinds = {code: name for name, code in design.kinds}
    pauses = 1 + np.flatnonzero(np.diff(heard.starts_s) > _PAUSE_BYTES * heard.byte_s)
    found = []
    for at, end in pairwise([0, *pauses.tolist(), len(heard.data)]):
        while at < end:
            kind, number, length = heard.data[at:end][:_HEADER_BYTES].ljust(_HEADER_BYTES, b"\0")
            size = _HEADER_BYTES + length + 1
            data = heard.data[at:end][:size]
            intact = len(data) == size and _checksum(data[:-1], design.checksum) == data[-1]
            start_s, last_s = heard.starts_s[[at, at + len(data) - 1]].tolist()
            name, payload = kinds.get(kind, "unknown"), data[_HEADER_BYTES:-1]
            found.append(Message(name, number, payload, intact, start_s, last_s + heard.byte_s))
            at += len(data)
    return found


def without_repeats(sent: list[Message]) -> list[Message]:
    """The last copy of each message that was sent more than once running."""
    keys = [(message.kind, message.number) for message in sent]
    return [m for m, key, after in zip(sent, keys, [*keys[1:], None], strict=False) if key != after]


def order_fault(sent: list[Message], design: Blocks) -> str:
    found = [f"block {m.number}" if m.kind == "block" else m.kind for m in without_repeats(sent)]
    due = ["control", "identification", *(f"block {n + 1}" for n in range(design.count)), "end"]
    return "" if found == due else f"heard {', '.join(found[:9]) or 'nothing'}"


def turns(sent: list[Message], answers: Reception, design: Blocks) -> list[Turn]:
    meanings = {design.ack: True, design.nak: False}
    found = []
    for block, following in zip(sent, [*sent[1:], None], strict=False):
        if block.kind == "block":
            index = int(np.searchsorted(answers.starts_s, block.stop_s - answers.byte_s))
            at_s = float(answers.starts_s[index]) if index < len(answers.data) else np.inf
            # An answer that comes after the next block has ended is that block's.
            its_own = at_s < (
                following.stop_s if following and following.kind == "block" else np.inf
            )
            accepted = meanings.get(answers.data[index]) if its_own else None
            found.append(Turn(block, accepted, at_s, following))
    return found


def _checksum(data: bytes, kind: str) -> int:
    return sum(data) % 256 if kind == "sum8" else reduce(operator.xor, data, 0)
