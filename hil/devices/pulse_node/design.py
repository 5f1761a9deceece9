"""The [special] table of a pulse node's device file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PositiveInt

from hil.config.device import Device
from hil.config.loader import Table, validate


def _rises(pair: list[int]) -> list[int]:
    if pair[0] >= pair[1]:
        raise ValueError(f"the lower bound comes first, not {pair}")
    return pair


def _leaves_room(gate: list[int]) -> list[int]:
    if gate[1] - gate[0] < 6:
        raise ValueError("a gate narrower than 6 samples cannot be probed")
    return gate


def _holds_the_reference(window: list[int]) -> list[int]:
    if not (50 <= window[0] <= 90 and 110 <= window[1] <= 200):
        raise ValueError(f"must run from 50..90 to 110..200, not {window}")
    return window


Bounds = Annotated[list[PositiveInt], Field(min_length=2, max_length=2), AfterValidator(_rises)]


class Bands(Table):
    low: Bounds
    middle: Bounds
    high: Bounds


class Payload(Table):
    """Where a beat's packet holds its R value."""

    am_type: Annotated[int, Field(ge=0, le=255)]
    offset: Annotated[int, Field(ge=0, le=250)] = 0
    size: Annotated[int, Field(ge=1, le=4)] = 2
    byte_order: Literal["big", "little"] = "big"


class Detector(Table):
    boot_s: Annotated[float, Field(ge=0, le=30)] = 0.0
    discard_samples: Annotated[int, Field(ge=0, le=5000)]
    learn_samples: Annotated[int, Field(ge=100, le=5000)]
    window_pct: Annotated[Bounds, AfterValidator(_holds_the_reference)]
    gate_samples: Annotated[Bounds, AfterValidator(_leaves_room)]
    bands: Bands
    streaming_samples_per_packet: Annotated[int, Field(ge=1, le=100)]
    node_id: Annotated[int, Field(ge=0, le=65535)] | None = None
    payload: Payload

    def window(self, reference: int) -> tuple[int, int]:
        """The least and greatest R value that count. The paper rounds both down."""
        low, high = (reference * pct // 100 for pct in self.window_pct)
        return low, high


class _File(Table):
    special: Detector


def detector_of(device: Device) -> Detector:
    return validate(_File, {"special": device.special}, f"device {device.name}").special


def learning_s(device: Device) -> float:
    """From a reset until beats are reported."""
    design = detector_of(device)
    return design.boot_s + (design.discard_samples + design.learn_samples) / device.sampling.rate_hz
