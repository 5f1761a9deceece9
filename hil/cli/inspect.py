"""`hil inspect`."""

from hil.cli.main import LazyGroup

command = LazyGroup(
    "inspect",
    {kind: f"hil.cli.inspect_{kind}" for kind in ("card", "uart", "radio", "log")},
    "Judge a saved card, logic capture, radio capture or log, with no bench.",
)
