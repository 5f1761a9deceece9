"""The calibration file: what each injection path really delivers, and until when that holds."""

from datetime import date
from typing import Annotated

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from hil.config.device import Name
from hil.config.loader import Document, Table

# TOML has dates; a run's record, being JSON, has them as text.
Day = Annotated[date, BeforeValidator(lambda v: date.fromisoformat(v) if isinstance(v, str) else v)]

GAIN_SPAN = (0.8, 1.25)  # further off is a wrong part or a wrong bench file, not a tolerance
MAX_OFFSET_V = 0.25


class Correction(Table):
    """The board gets `gain` times the volts that are asked for, plus `offset_v`."""

    instrument: str  # maker, model and serial number
    channel: int
    attenuation: PositiveFloat
    gain: Annotated[float, Field(ge=GAIN_SPAN[0], le=GAIN_SPAN[1])]
    offset_v: Annotated[float, Field(ge=-MAX_OFFSET_V, le=MAX_OFFSET_V)] = 0.0
    gain_uncertainty_pct: NonNegativeFloat
    offset_uncertainty_v: NonNegativeFloat = 0.0
    measured: Day
    due: Day
    meter: str = ""
    readings_v: list[list[float]] = []  # pairs: asked for, and read


class CalibrationFile(Document):
    inputs: dict[Name, Correction] = {}


def unit_of(identity: str) -> str:
    """An *IDN? reply without its firmware version, which an update would change."""
    return ",".join(field.strip() for field in identity.split(",")[:3])
