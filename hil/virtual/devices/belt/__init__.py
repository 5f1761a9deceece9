"""The flexible ECG belt, its receiver and its card."""

from hil.virtual.devices.belt.faults import FAULTS
from hil.virtual.devices.belt.twin import Belt as Twin

__all__ = ["FAULTS", "Twin"]
