"""The signal file: a stimulus as a sum of components."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from hil.config import library
from hil.config.loader import Document, Table, load

MAX_DURATION_S = 7200.0
Frequency = Annotated[float, Field(gt=0, le=250)]
Rate = Annotated[float, Field(ge=10, le=350)]
Seed = Annotated[int, Field(ge=0)]
FileName = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
NoiseSource = Literal["electrode-motion", "muscle", "baseline"]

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


class Placed(Table):
    input: str = "ecg"
    label: str = ""
    start_s: NonNegativeFloat = 0.0
    stop_s: NonNegativeFloat | None = None


class Component(Placed):
    amplitude: Amount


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
    shape: Literal["sine", "triangle"] = "sine"


class Hum(Ramped):
    """Mains pick-up, by default at the device's notch."""

    kind: Literal["hum"]
    frequency_hz: Frequency | None = None
    third_harmonic_pct: NonNegativeFloat = 0.0


class Change(Table):
    at_s: NonNegativeFloat
    rate_bpm: Rate
    label: str = ""


class Beats(Component):
    rate_bpm: Rate = 60.0
    deviation_bpm: Annotated[float, Field(ge=0, le=30)] = 0.0
    irregularity_pct: Annotated[float, Field(ge=0, le=60)] = 0.0
    # The relative lengths of successive intervals, repeated.
    spacing: Annotated[
        list[Annotated[float, Field(ge=0.2, le=10)]], Field(min_length=1, max_length=100)
    ] = [1.0]
    change: Annotated[list[Change], Field(max_length=500)] = []

    @model_validator(mode="after")
    def _changes_rise(self) -> Self:
        if any(a >= b for a, b in pairwise([self.start_s, *(c.at_s for c in self.change)])):
            raise ValueError(
                'each change\'s "at_s" must be later than the last, and than "start_s"'
            )
        return self


class Ecgsyn(Beats):
    """`amplitude` is the R wave's height."""

    kind: Literal["ecgsyn"]
    # Normal, ventricular and inverted ventricular beats, repeated.
    pattern: Annotated[str, Field(pattern=r"^[NVW]{1,100}$")] = "N"


class Triangles(Beats):
    """`amplitude` is peak to peak."""

    kind: Literal["triangle"]
    width_ms: Annotated[float, Field(ge=4, le=300)] = 100.0
    t_wave_mv: float = 0.0


class FromFile(Placed):
    """Paths are relative to the signal file."""

    path: FileName | None = None
    channel: int | str = 0
    labels: FileName | None = None
    rate_hz: PositiveFloat | None = None
    from_s: Annotated[float, Field(ge=0, le=1e7)] = 0.0


class Recorded(FromFile):
    kind: Literal["recording"]
    path: FileName
    scale: Annotated[float, Field(ge=-100, le=100)] = 1.0


class Noise(FromFile):
    """`amplitude` is the RMS of one second."""

    kind: Literal["noise"]
    source: NoiseSource | None = None
    amplitude: Amount | None = None
    snr_db: Annotated[float, Field(ge=-40, le=80)] | None = None
    seed: Seed | None = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for one, other in (("source", "path"), ("amplitude", "snr_db")):
            if (getattr(self, one) is None) == (getattr(self, other) is None):
                raise ValueError(f'noise needs either "{one}" or "{other}"')
        return self


class Motion(Component):
    """Steps on an axis, and the artifact that each makes on the ECG. Both sizes are peaks."""

    kind: Literal["motion"]
    input: str = "accel_x"
    steps_per_min: Annotated[float, Field(ge=2, le=300)]
    artifact: Amount | None = None


class Contact(Placed):
    """Passes the components before it through an electrode that couples less well."""

    kind: Literal["contact"]
    coupling_pf: Annotated[float, Field(ge=0.1, le=1000)]
    wobble_pct_per_g: Annotated[float, Field(ge=0, le=1000)] = 0.0


AnyComponent = Annotated[
    Level | Tone | Hum | Ecgsyn | Triangles | Recorded | Noise | Motion | Contact,
    Field(discriminator="kind"),
]


class Signal(Document):
    description: str = ""
    # Left out, it is as long as the first recording.
    duration_s: Annotated[float, Field(ge=0.1, le=MAX_DURATION_S)] = 0.0
    plus_hold: bool = False  # lengthened by the device's switching hold time
    settle_s: NonNegativeFloat = 0.0  # played, but not part of the take
    seed: Seed = 0
    component: Annotated[list[AnyComponent], Field(max_length=500)] = []

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not self.duration_s:
            if not any(isinstance(part, Recorded) for part in self.component):
                raise ValueError('the key "duration_s" is missing')
            return self
        if self.settle_s >= self.duration_s:
            raise ValueError('"settle_s" leaves nothing of "duration_s"')
        for number, part in enumerate(self.component, 1):
            stop_s = self.duration_s if part.stop_s is None else part.stop_s
            if not part.start_s < stop_s <= self.duration_s:
                raise ValueError(
                    f'component #{number}: "start_s" and "stop_s" must rise within "duration_s"'
                )
            if isinstance(part, Beats) and any(c.at_s >= stop_s for c in part.change):
                raise ValueError(f'component #{number}: a change\'s "at_s" is past its end')
        return self


def load_signal(name: str, family: str) -> tuple[Signal, str]:
    """The signal for a NAME|FILE, and its path. A device family's own version comes first."""
    own = [root / "signals" / family / f"{name}.toml" for root in library.roots()]
    path = next(filter(Path.is_file, own), None) or library.find("signals", name)
    return load(Signal, path), str(path)
