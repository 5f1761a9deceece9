"""Any board that sends one ECG lead as text frames. A bench file gives it its constants."""

from hil.virtual.devices.stream.design import FAULTS
from hil.virtual.devices.stream.twin import Streamer as Twin

__all__ = ["FAULTS", "Twin"]
