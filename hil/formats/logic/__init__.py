"""Logic-analyser files: one named channel of any of them, as the times of its edges."""

from pathlib import Path

from hil.errors import InputError
from hil.formats.logic.columns import read_csv
from hil.formats.logic.session import read_session
from hil.formats.logic.trace import Characters, Progress, Trace, Unreadable
from hil.formats.logic.vcd import is_vcd, read_vcd
from hil.text import read_text

__all__ = ["Characters", "Progress", "Trace", "read_channel"]

MAX_TEXT_BYTES = 256 << 20


def read_channel(path: Path, channel: str, progress: Progress | None = None) -> Trace | Characters:
    """The kind of file is told from its content, never from its name."""
    progress = progress or (lambda done, total: None)
    try:
        head = b""
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(8)
        if head.startswith(b"PK\x03\x04"):
            return read_session(path, channel, progress)
        if head == b"<SALEAE>":
            raise Unreadable("this is Saleae's binary export; export the raw data as CSV")
        text = read_text(path, MAX_TEXT_BYTES)
        return (read_vcd if is_vcd(text) else read_csv)(text, channel, progress)
    except Unreadable as error:
        # The message quotes the file, which may hold a terminal's escape codes.
        cause = "".join(c if c.isprintable() else "?" for c in str(error))
        raise InputError(f"{path}: {cause}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
