"""The portable ECG terminal: it streams when told to, and records to flash when not."""

from hil.virtual.devices.handheld.design import FAULTS
from hil.virtual.devices.handheld.twin import Handheld as Twin

__all__ = ["FAULTS", "Twin"]
