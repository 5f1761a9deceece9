"""The portable ECG terminal: its host's side of the exchange, its flash and its average."""

from hil.devices.handheld.host import start_streaming
from hil.devices.handheld.special import Special as SPECIAL

__all__ = ["SPECIAL", "start_streaming"]
