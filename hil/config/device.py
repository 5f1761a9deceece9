"""The device file: what the board is meant to be."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    create_model,
    model_validator,
)

from hil.config import library
from hil.config.loader import Document, Table, read_toml, validate
from hil.devices.family import provided
from hil.errors import InputError, suggest
from hil.formats.template import Template

_BOOKKEEPING_FIELDS = ("qrs", "counter", "checksum", "skip")


def _parses(text: str) -> str:
    Template.parse(text)
    return text


TemplateText = Annotated[str, AfterValidator(_parses)]
Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_-]*$")]


class Sampling(Table):
    rate_hz: Annotated[float, Field(ge=10, le=2000)]
    bits: Annotated[int, Field(ge=4, le=24)] = 10
    reference_v: PositiveFloat = 3.3

    @property
    def max_code(self) -> int:
        return (1 << self.bits) - 1

    @property
    def codes_per_v(self) -> float:
        return (1 << self.bits) / self.reference_v


class Filter(Table):
    """Butterworth high- or low-pass, a notch, or an average over 1 / `frequency_hz` seconds."""

    kind: Literal["highpass", "lowpass", "notch", "average"]
    frequency_hz: PositiveFloat
    order: Annotated[int, Field(ge=1, le=8)] = 1
    q: PositiveFloat = 2.0


class Input(Table):
    """One injection point, and the path from it to the ADC."""

    unit: Literal["mV", "g"]
    sensitivity_v_per_g: PositiveFloat = 0.8
    rest_v: float = 0.0
    min_v: float | None = None
    max_v: float | None = None
    gain: PositiveFloat = 1.0
    inverted: bool = False
    rest_code: NonNegativeFloat = 512
    filters: list[Filter] = []

    @property
    def volts_per_unit(self) -> float:
        return self.sensitivity_v_per_g if self.unit == "g" else 1e-3


class Link(Table):
    baud: Annotated[int, Field(ge=50, le=12_000_000)] = 57600
    format: Annotated[str, Field(pattern=r"^[5-8][NEO][12]$")] = "8N1"
    protocol: Name = "text"
    frame: TemplateText | None = None
    counter_modulus: Annotated[int, Field(ge=2)] = 256
    checksum: Literal["sum8", "xor8"] = "sum8"
    corrected: bool = False
    standby: bool = False  # silent while the wired link is plugged in
    samples_per_packet: Annotated[int, Field(ge=1)] | None = None
    max_loss_pct: Annotated[float, Field(ge=0, le=25)] = 0.0

    @model_validator(mode="after")
    def _text_has_a_frame(self) -> Self:
        if self.protocol == "text" and self.frame is None:
            raise ValueError('the key "frame" is missing')
        return self

    @property
    def bytes_per_s(self) -> float:
        data_bits, parity, stop_bits = list(self.format)
        return self.baud / (1 + int(data_bits) + (parity != "N") + int(stop_bits))


class Card(Table):
    line: TemplateText
    files: str = "*.TXT"
    counter_modulus: Annotated[int, Field(ge=2)] = 256
    unsynced_tail_s: Annotated[float, Field(ge=0, le=600)] = 2.0
    sets_dirty_flag: bool = False


class Qrs(Table):
    delay_ms: float = 25.0
    width_ms: PositiveFloat = 100.0


class Switching(Table):
    motion_threshold_g: PositiveFloat
    level_threshold_code: PositiveFloat
    hold_s: NonNegativeFloat = 1.0
    reference_period_s: PositiveFloat = 1.0


class Learnt(Table):
    """Left by `hil learn`. Reports call the values provisional until they are approved."""

    approved: bool = False
    calibrated: bool = False
    source: str = ""
    keys: list[str] = []


class Device(Document):
    name: str
    family: Name = "belt"
    description: str = ""
    assumed: list[str] = []
    not_tested: list[str] = []
    startup_s: Annotated[float, Field(ge=0, le=120)] = 3.0
    sampling: Sampling
    inputs: dict[Name, Input]
    links: dict[Name, Link]
    card: Card | None = None
    qrs: Qrs | None = None
    switching: Switching | None = None
    learnt: Learnt | None = None
    # What only one family knows about; that family's own code validates it.
    special: dict[str, Any] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "ecg" not in self.inputs:
            raise ValueError("the table [inputs.ecg] is missing")
        known = [*self.inputs, *_BOOKKEEPING_FIELDS]
        templates = {f"links.{name}.frame": link.frame for name, link in self.links.items()}
        templates["card.line"] = self.card.line if self.card else None
        for key, text in templates.items():
            for field in Template.parse(text).names if text else ():
                if field not in known:
                    raise ValueError(f'"{key}" has no field {{{field}}}; {suggest(field, known)}')
        top = self.sampling.max_code
        for name, channel in self.inputs.items():
            if channel.rest_code > top:
                raise ValueError(f'"rest_code" in [inputs.{name}] is past the top code, {top}')
        rest = self.inputs["ecg"].rest_code
        if self.switching and not rest < self.switching.level_threshold_code <= top:
            raise ValueError(f'"level_threshold_code" in [switching] must be in {rest:g} to {top}')
        return self

    @property
    def axes(self) -> list[str]:
        return [name for name, channel in self.inputs.items() if channel.unit == "g"]

    def codes_per_unit(self, name: str) -> float:
        """Signed ADC codes for one mV or one g at an input, before its filters."""
        channel = self.inputs[name]
        size = channel.volts_per_unit * channel.gain * self.sampling.codes_per_v
        return -size if channel.inverted else size


def load_device(name: str, beside: Path | None = None) -> Device:
    """The device for a NAME|FILE setting."""
    path = library.find("fixtures/devices", name, beside)
    device = validate(Device, _with_base(path, ()), path)
    if special := provided(device.family, "SPECIAL"):
        validate(create_model("File", special=(special, ...)), {"special": device.special}, path)
    return device


def _with_base(path: Path, chain: tuple[Path, ...]) -> dict[str, Any]:
    """A file's keys laid over those of the device that it `extends`."""
    if path.resolve() in chain:
        raise InputError(f'{path}: "extends" leads back to this file')
    data = read_toml(path)
    base = data.pop("extends", None)
    if base is None:
        return data
    base_path = library.find("fixtures/devices", str(base), path)
    return _merged(_with_base(base_path, (*chain, path.resolve())), data)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = base | changes
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = _merged(base[key], value)
    return merged
