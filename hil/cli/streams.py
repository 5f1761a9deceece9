"""Keeps the state of standard output from deciding a verdict or an exit code."""

import io
import sys
from typing import Any


class _Pipe(io.FileIO):
    """Discards what its reader no longer wants, as after `hil run | head`."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:  # click and rich would exit 1, which reads as a bad board
            return len(data)


def harden_streams() -> None:
    """A closed pipe is ignored, and a character that the locale lacks is spelled out."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not getattr(sys, f"__{name}__") or not isinstance(stream, io.TextIOWrapper):
            continue
        if stream.isatty():
            stream.reconfigure(errors="backslashreplace")
        else:
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            text = io.TextIOWrapper(pipe, stream.encoding, "backslashreplace", line_buffering=True)
            setattr(sys, name, text)
