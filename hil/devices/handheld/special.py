"""The [special] table of a handheld's device file."""

from typing import Annotated, Self

from pydantic import Field

from hil.config.device import Device
from hil.config.loader import Table

Word = Annotated[str, Field(pattern=r"^[\x01-\x7f]{1,32}$")]


class Special(Table):
    ready_live: Word = "ReadyA"
    ready_stored: Word = "ReadyB"
    go: Word = "Go"
    stop_stored: Word = "Stop"
    stop_live: Word = "S"
    boot_s: Annotated[float, Field(gt=0, le=60)] = 2.0  # at most, from a restart to a Ready
    go_timeout_s: Annotated[float, Field(ge=1, le=120)]
    record_s: Annotated[float, Field(ge=2, le=600)]
    denoise_alpha: float = -1.0
    denoise_beta: float = 1.0

    @classmethod
    def of(cls, device: Device) -> Self:
        return cls.model_validate(device.special)
