"""How whole a link's frames are, and the samples in the good ones."""

from dataclasses import dataclass

import numpy as np

from hil.analysis.placing import count_by_counter
from hil.analysis.tracking import Received
from hil.arrays import Bools, Floats
from hil.config.device import Device
from hil.errors import Blocked
from hil.formats.frames import Frames


@dataclass(frozen=True)
class Framing:
    bytes: int = 0
    frames: int = 0
    frame_bytes: int = 0
    damaged_frames: int = 0
    stray_bytes: int = 0
    out_of_range: int = 0
    offsets: tuple[int, ...] = ()  # of the first few of those faults, in the raw capture

    def __add__(self, other: "Framing") -> "Framing":
        return Framing(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def bytes_per_frame(self) -> float:
        return self.frame_bytes / self.frames

    @property
    def summary(self) -> str:
        if not self.bytes:
            return "the port opened but stayed silent: a dead board, or its cable or power"
        if not self.frames:
            return f"{self.bytes} bytes but no frame: a wrong baud rate or frame template"
        return ""

    def where(self, link: str) -> str:
        places = ", ".join(map(str, self.offsets))
        return f"first damage at byte {places} of raw/{link}.bin" if places else ""

    def require_bytes(self) -> None:
        if not self.bytes:
            raise Blocked(self.summary)

    def require_frames(self) -> None:
        if not self.frames:
            raise Blocked(self.summary)


def in_range(frames: Frames, device: Device) -> Bools:
    good = np.ones(len(frames), dtype=bool)
    for name, values in frames.values.items():
        if name in device.inputs:
            good &= (values >= 0) & (values <= device.sampling.max_code)
    return good


def framing(frames: Frames, size: int, offset: int, device: Device) -> Framing:
    """For `size` bytes that start at `offset` in the raw capture."""
    if not len(frames):
        return Framing(size, stray_bytes=size)
    lengths = frames.stop - frames.start
    # A capture starts and ends in mid-frame, and a frame with no label needs its neighbour.
    ends = sum(n for n in (frames.head_bytes, frames.tail_bytes) if n > 2 * lengths.max())
    wild = frames.start[~in_range(frames, device)]
    places = sorted([*(damage.offset for damage in frames.damage), *wild.tolist()])
    return Framing(
        size,
        len(frames),
        int(lengths.sum()),
        sum(damage.frames for damage in frames.damage),
        sum(damage.length for damage in frames.damage if not damage.frames) + ends,
        len(wild),
        tuple(offset + place for place in places[:5]),
    )


def usable(name: str, frames: Frames, heard_s: Floats, device: Device, modulus: int) -> Received:
    """The frames whose values an ADC could give. The others count as damage."""
    good = in_range(frames, device)
    destroyed = np.zeros(len(frames), dtype=np.int64)
    for damage in frames.damage:
        destroyed[damage.before] += damage.frames
    destroyed = np.diff(np.cumsum(destroyed + ~good)[good], prepend=0)
    values = {key: column[good] for key, column in frames.values.items()}
    counter = values.pop("counter", None)
    values.pop("checksum", None)
    counted = np.arange(len(destroyed)) if counter is None else count_by_counter(counter, modulus)
    columns = {key: column.astype(np.float64) for key, column in values.items()}
    return Received(name, columns, heard_s[good], counted, destroyed)
