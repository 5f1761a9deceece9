"""What every simulated instrument shares: messages, SCPI headers, arguments and the error queue."""

import math
import re
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cache
from typing import Literal

SERIAL = "HIL-VIRTUAL"

# The work of one message. It yields for as long as it has to wait, and returns the reply.
Work = Generator[None, None, str | None]

_MARK = re.compile(rb"#([1-9])|[;\n]")
_QUEUE_LENGTH = 20


class ScpiError(Exception):
    def __init__(self, code: int, text: str) -> None:
        self.code, self.text = code, text


class Hang(Exception):
    """The connection that sent this message gets no further answer."""


def illegal() -> ScpiError:
    return ScpiError(-224, "Illegal parameter value")


def conflict() -> ScpiError:
    return ScpiError(-221, "Settings conflict")


def out_of_range() -> ScpiError:
    return ScpiError(-222, "Data out of range")


def find_outside_blocks(data: bytes | bytearray, wanted: bytes) -> int:
    """Where the first `;` or LF is that is not part of a binary block; -1 if there is none."""
    at = 0
    while mark := _MARK.search(data, at):
        at = mark.end()
        if mark[0] == wanted:
            return mark.start()
        if mark[1] and (size := data[at : at + int(mark[1])]).isdigit():
            at += int(mark[1]) + int(size)
    return -1


@dataclass(frozen=True)
class Call:
    """One command: the number in its header (1 if none), its arguments and its binary block."""

    n: int
    args: list[str]
    block: bytes | None = None

    def text(self, index: int = 0) -> str:
        if index >= len(self.args):
            raise ScpiError(-109, "Missing parameter")
        return self.args[index].strip("\"'")

    def number(self, index: int = 0) -> float:
        try:
            value = float(self.text(index))
        except ValueError:
            raise ScpiError(-104, "Data type error") from None
        if not math.isfinite(value):
            raise out_of_range()
        return value

    def word(self, choices: str, index: int = 0) -> str:
        """The short form of one of `choices`, given like "TRIGgered GATed"."""
        for choice in choices.split():
            short = "".join(c for c in choice if not c.islower())
            if self.text(index).upper() in (short, choice.upper()):
                return short
        raise illegal()

    def flag(self) -> bool:
        return self.word("ON OFF 1 0") in ("ON", "1")


Setter = Callable[[Call], object]
Getter = Callable[[Call], str | None]


@cache
def _header(pattern: str) -> re.Pattern[str]:
    """From the notation of the manuals, such as "[SOURce#:]BURSt[:STATe]"."""
    text = re.sub(r"[a-z]+", lambda rest: f"(?:{rest[0].upper()})?", pattern.replace("*", r"\*"))
    return re.compile(text.replace("[", "(?:").replace("]", ")?").replace("#", r"(\d{0,3})"))


def _split_block(rest: bytes) -> tuple[bytes, bytes | None]:
    text, mark, tail = rest.partition(b"#")
    if not mark:
        return text, None
    digits = int(tail[:1]) if tail[:1].isdigit() else 0
    size, data = tail[1 : 1 + digits], tail[1 + digits :]
    if not size.isdigit() or len(data) < int(size) or data[int(size) :].strip():
        raise ScpiError(-161, "Invalid block data")
    return text, data[: int(size)]


class Instrument:
    """Runs messages against a table of commands. Anything not in the table is an error."""

    transport: Literal["socket", "vxi11"] = "socket"
    channels = 1
    error_format = '{:+d},"{}"'

    def __init__(self, identity: str, now: Callable[[], float]) -> None:
        self.identity, self.now = identity, now
        self.faults: frozenset[str] = frozenset()
        self.errors: list[ScpiError] = []
        self._commands: list[tuple[str, Setter | None, Getter | None]] = []
        self.on("*IDN", get=lambda _: self.identity)
        self.on("*CLS", lambda _: self.errors.clear())
        self.on("*RST", lambda _: self.reset())
        self.on("*WAI", lambda _: None)
        self.on("*OPC", get=lambda _: "1")
        self.on("SYSTem:ERRor[:NEXT]", get=lambda _: self.next_error())

    def on(self, pattern: str, put: Setter | None = None, get: Getter | None = None) -> None:
        """Adds a command and its query. A later entry overrides an earlier one."""
        self._commands.insert(0, (pattern, put, get))

    def reset(self) -> None:
        """What *RST does."""

    def busy(self) -> bool:
        """Whether *WAI and *OPC? have to wait, and every other command with them."""
        return False

    def queue(self, error: ScpiError) -> None:
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(error)
        else:
            self.errors[-1] = ScpiError(-350, "Error queue overflow")

    def next_error(self) -> str:
        error = self.errors.pop(0) if self.errors else ScpiError(0, "No error")
        return self.error_format.format(error.code, error.text)

    def handle(self, message: bytes) -> Work:
        replies, path = [], ""
        while message.strip():
            end = find_outside_blocks(message, b";")
            unit, message = (message, b"") if end < 0 else (message[:end], message[end + 1 :])
            if not unit.strip():
                continue
            first, *rest = unit.split(None, 1)
            header = first.decode("latin-1").upper()
            if not header.startswith("*"):
                # After a semicolon, a header continues from the branch of the one before.
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            while header in ("*WAI", "*OPC?") and self.busy():
                yield
            try:
                if (reply := self._run(header, b"".join(rest))) is not None:
                    replies.append(reply)
            except ScpiError as error:
                self.queue(error)
        return ";".join(replies) if replies else None

    def _run(self, header: str, rest: bytes) -> str | None:
        for pattern, put, get in self._commands:
            action = get if header.endswith("?") else put
            if action and (found := _header(pattern).fullmatch(header.removesuffix("?"))):
                n = int(next((digits for digits in found.groups() if digits), 1))
                if not 1 <= n <= self.channels:
                    raise ScpiError(-114, "Header suffix out of range")
                text, block = _split_block(rest)
                args = [arg.strip() for arg in text.decode("latin-1").split(",") if arg.strip()]
                reply = action(Call(n, args, block))
                return reply if header.endswith("?") and isinstance(reply, str) else None
        raise ScpiError(-113, "Undefined header")
