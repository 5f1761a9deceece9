"""An accelerometer that is lying still."""

from dataclasses import dataclass

import numpy as np

from hil.config.device import Device
from hil.formats.frames import Frames

_MIN_FRAMES = 12
_SPARED = 2  # a changed digit is the link's fault, and is counted there


@dataclass(frozen=True)
class Resting:
    offset_mg: float
    noise_mg: float


def at_rest(frames: Frames, device: Device) -> dict[str, Resting]:
    """By axis. Empty if there are too few frames to tell."""
    axes = {}
    for name in device.axes:
        if name in frames.values and len(frames) >= _MIN_FRAMES:
            codes = frames.values[name]
            kept = codes[np.argsort(np.abs(codes - np.median(codes)))[:-_SPARED]]
            mg = 1e3 * (kept - device.inputs[name].rest_code) / device.codes_per_unit(name)
            axes[name] = Resting(float(mg.mean()), float(mg.std()))
    return axes
