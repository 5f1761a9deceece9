"""The signal file: a stimulus as a sum of components."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from hil.config import library
from hil.config.loader import Document, Table, load

MAX_DURATION_S = 7200.0
Frequency = Annotated[float, Field(gt=0, le=250)]

_AMOUNT = re.compile(r"\s*([-+]?\d*\.?\d+)\s*(mV|g|codes|% of threshold)\s*")


class Amount(Table):
    """A size with its unit. Codes and thresholds follow the device file."""

    value: float
    unit: Literal["mV", "g", "codes", "% of threshold"]

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, text: Any) -> Any:
        if isinstance(text, dict):
            return text
        if not (isinstance(text, str) and (found := _AMOUNT.fullmatch(text))):
            raise ValueError(
                f'write "1.5 mV", "0.5 g", "300 codes" or "120 % of threshold", not {text!r}'
            )
        return {"value": float(found[1]), "unit": found[2]}


class Component(Table):
    input: str = "ecg"
    label: str = ""
    amplitude: Amount
    start_s: NonNegativeFloat = 0.0
    stop_s: NonNegativeFloat | None = None


class Ramped(Component):
    final_amplitude: Amount | None = None
    fade_s: NonNegativeFloat = 0.02


class Level(Ramped):
    """A constant or a ramp."""

    kind: Literal["level"]
    mute_code: bool = False


class Tone(Ramped):
    """`amplitude` is the peak."""

    kind: Literal["tone"]
    frequency_hz: Frequency
    phase_deg: float = 0.0


class Hum(Ramped):
    """Mains pick-up, by default at the device's notch."""

    kind: Literal["hum"]
    frequency_hz: Frequency | None = None
    third_harmonic_pct: NonNegativeFloat = 0.0


class Beats(Component):
    rate_bpm: Annotated[float, Field(ge=10, le=350)] = 60.0
    deviation_bpm: Annotated[float, Field(ge=0, le=30)] = 0.0


class Ecgsyn(Beats):
    """`amplitude` is the R wave's height."""

    kind: Literal["ecgsyn"]


class Triangles(Beats):
    """`amplitude` is peak to peak."""

    kind: Literal["triangle"]
    width_ms: Annotated[float, Field(ge=4, le=300)] = 100.0
    t_wave_mv: float = 0.0


AnyComponent = Annotated[Level | Tone | Hum | Ecgsyn | Triangles, Field(discriminator="kind")]


class Signal(Document):
    description: str = ""
    duration_s: Annotated[float, Field(ge=0.1, le=MAX_DURATION_S)]
    plus_hold: bool = False  # lengthened by the device's switching hold time
    settle_s: NonNegativeFloat = 0.0  # played, but not part of the take
    seed: Annotated[int, Field(ge=0)] = 0
    component: Annotated[list[AnyComponent], Field(max_length=500)] = []

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.settle_s >= self.duration_s:
            raise ValueError('"settle_s" leaves nothing of "duration_s"')
        for number, part in enumerate(self.component, 1):
            stop_s = self.duration_s if part.stop_s is None else part.stop_s
            if not part.start_s < stop_s <= self.duration_s:
                raise ValueError(
                    f'component #{number}: "start_s" and "stop_s" must rise within "duration_s"'
                )
        return self


def load_signal(name: str, family: str) -> tuple[Signal, str]:
    """The signal for a NAME|FILE, and its path. A device family's own version comes first."""
    own = [root / "signals" / family / f"{name}.toml" for root in library.roots()]
    path = next(filter(Path.is_file, own), None) or library.find("signals", name)
    return load(Signal, path), str(path)
