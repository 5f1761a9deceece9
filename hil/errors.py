"""The ways in which a run stops short, by who is to blame."""

import difflib
from collections.abc import Iterable


class HilError(Exception):
    """A message for the user, shown without a traceback."""


class InputError(HilError):
    """A wrong call or an unreadable file (exit 2). Names the file, the place and the cause."""


class BenchError(HilError):
    """The bench failed, so the board was not judged (ERROR, exit 3)."""


class Blocked(HilError):
    """The board misbehaved in a way that leaves this check nothing to measure."""


class NotObserved(HilError):
    """This bench has no way to see what the check measures."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The tail of a failed look-up's message: the nearest name, or else all of them."""
    names = sorted(known)
    if close := difflib.get_close_matches(word, names, n=1):
        return f'did you mean "{close[0]}"?'
    return f"choose from: {', '.join(names)}" if names else "there are none to choose from"
