"""The bathroom scale: its host's signal chain."""

from hil.devices.scale.special import Special as SPECIAL

__all__ = ["SPECIAL"]
