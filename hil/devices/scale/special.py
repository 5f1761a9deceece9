"""The [special] table of a scale's device file: the settings of its host's chain."""

from typing import Annotated, Self

from pydantic import Field, PositiveFloat, model_validator

from hil.config.device import Device
from hil.config.loader import Table


class Special(Table):
    common_mode_lowpass_hz: Annotated[float, Field(ge=1)]
    lms_taps: Annotated[int, Field(ge=1, le=256)]
    lms_step: Annotated[PositiveFloat, Field(lt=2)]  # normalised; from 2 up it diverges
    smoothing_samples: Annotated[int, Field(ge=3, le=101)]
    smoothing_order: Annotated[int, Field(ge=0, le=8)]

    @model_validator(mode="after")
    def _window_fits(self) -> Self:
        if self.smoothing_samples % 2 == 0 or self.smoothing_samples <= self.smoothing_order:
            raise ValueError('"smoothing_samples" must be odd, and more than "smoothing_order"')
        return self

    @classmethod
    def of(cls, device: Device) -> Self:
        return cls.model_validate(device.special)
