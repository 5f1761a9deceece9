"""Lines from a barcode scanner, a keyboard or a pipe, and the serial numbers in them."""

import codecs
import os
import re
import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from queue import Empty, Queue

from hil.running.ci import discard_typed
from hil.text import marked_encoding

MAX_SERIAL = 64
EMPTY_SLOT = "-"

_MAX_LINE = 1024
_ECHO_S = 0.3  # a terminal turns a scanner's CR LF into two lines, this close together at most


def lines(chunks: Iterable[bytes]) -> Iterator[str]:
    """CR ends a line at once, since a scanner may send no more. An endless one is cut short."""
    decoder, held, after_cr = None, "", False
    for chunk in chunks:
        if decoder is None:
            decoder = codecs.getincrementaldecoder(marked_encoding(chunk) or "utf-8")("replace")
        if not (text := decoder.decode(chunk)):
            continue
        *whole, held = re.split(r"\r\n?|\n", held + (text.removeprefix("\n") if after_cr else text))
        after_cr, held = text.endswith("\r"), held[:_MAX_LINE]
        yield from (line[:_MAX_LINE] for line in whole)
    if held := held + (decoder.decode(b"", final=True) if decoder else ""):
        yield held


def cleaned(line: str) -> str:
    """Without what scanners and editors put around it: spaces, STX and ETX, a byte-order mark."""
    around = {c for c in line if c.isspace() or unicodedata.category(c) in ("Cc", "Cf")}
    return unicodedata.normalize("NFC", line.strip("".join(around - {"\x1b"})))


def flaw(serial: str) -> str:
    """Why this cannot be any board's serial; empty if it can."""
    if len(serial) > MAX_SERIAL:
        return f"is longer than {MAX_SERIAL} characters"
    if "\ufffd" in serial:
        return "is not UTF-8"
    return "" if serial.isprintable() else "holds a control code"


class Scanner:
    """Reads standard input on a thread, so that waiting for it never hides a signal."""

    def __init__(self, attended: bool, stopped: Callable[[], object]) -> None:
        self._attended, self._stopped = attended, stopped
        self._lines: Queue[tuple[float, str] | None] = Queue(maxsize=64)
        self._latest_s = 0.0
        self.ended = False
        threading.Thread(target=self._follow, name="hil-scanner", daemon=True).start()

    def read(self) -> str | None:
        """The next line, cleaned. None at the end, or after a signal. Only people give blanks."""
        while not self.ended and not self._stopped():
            with suppress(Empty):
                if (entry := self._lines.get(timeout=0.1)) is None:
                    self.ended = True
                    break
                before_s, (self._latest_s, line) = self._latest_s, entry
                if (line := cleaned(line)) or (self._attended and entry[0] > before_s + _ECHO_S):
                    return line
        return None

    def forget(self) -> list[str]:
        """Drops what was scanned too early: it names a board that is not in the fixture yet."""
        dropped = []
        if self._attended:
            discard_typed()
            with suppress(Empty):
                while entry := self._lines.get_nowait():
                    self._latest_s = entry[0]
                    dropped.append(cleaned(entry[1]))
                self.ended = True
        return list(filter(None, dropped))

    def _follow(self) -> None:
        with suppress(OSError, UnicodeError):
            if sys.stdin is not None:
                for line in lines(iter(lambda: os.read(sys.stdin.fileno(), 4096), b"")):
                    self._lines.put((time.monotonic(), line))
        self._lines.put(None)
