"""The one place where users' text files are opened and decoded."""

import codecs
from pathlib import Path

from hil.errors import InputError

# UTF-32's marks begin with UTF-16's, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A whole file, refused at once if it is larger than `max_bytes`."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not an ordinary file")
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path}: {size:,} bytes is past the limit of {max_bytes:,}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's alternating zeros, gives away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:256:2], head[1:256:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None


def read_text(path: Path, max_bytes: int) -> str:
    """A text file with LF line ends. Bytes that cannot be decoded become U+FFFD."""
    data = read_bytes(path, max_bytes)
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
