"""The Zigbee pulse node and its gateway."""

from hil.virtual.devices.pulse_node.design import FAULTS
from hil.virtual.devices.pulse_node.twin import PulseNode as Twin

__all__ = ["FAULTS", "Twin"]
