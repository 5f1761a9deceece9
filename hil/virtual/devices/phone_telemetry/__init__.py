"""The telephone terminal, with the line, the far end and the sound card that it is tested on."""

from hil.virtual.devices.phone_telemetry.design import FAULTS
from hil.virtual.devices.phone_telemetry.twin import Terminal as Twin

__all__ = ["FAULTS", "Twin"]
