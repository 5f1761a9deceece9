"""The [special] table of a telephone terminal's device file."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from hil.config.device import Device
from hil.config.loader import Table, validate
from hil.devices.phone.modem import ANSWER, ORIGINATE, Band
from hil.errors import InputError, suggest

Byte = Annotated[int, Field(ge=0, le=255)]
VoiceHz = Annotated[float, Field(ge=300, le=3400)]


@dataclass(frozen=True)
class Mode:
    channels: tuple[str, ...]
    sends_in: Band | None = None
    hears_in: Band | None = None
    stored: str = ""  # the channel whose lead goes by modem instead


MODES = {
    "mode1": Mode(("ch1", "ch2"), ORIGINATE, ANSWER, "ch3"),
    "mode2": Mode(("ch2", "ch3"), ANSWER, ORIGINATE, "ch1"),
    "mode3": Mode(("ch1", "ch2", "ch3")),
}


class Channel(Table):
    input: str
    centre_hz: VoiceHz
    deviation_hz: Annotated[float, Field(ge=20, le=400)]


class Channels(Table):
    ch1: Channel
    ch2: Channel
    ch3: Channel


class CallTone(Table):
    frequency_hz: VoiceHz
    bursts: Annotated[int, Field(ge=2, le=5)]
    burst_ms: Annotated[float, Field(ge=15, le=50)]
    gap_ms: Annotated[float, Field(ge=15, le=50)]
    tries: Annotated[int, Field(ge=2, le=10)]
    pause_ms: Annotated[float, Field(ge=120, le=2000)]

    @property
    def try_s(self) -> float:
        return (self.bursts * (self.burst_ms + self.gap_ms) + self.pause_ms) / 1e3


class Modem(Table):
    baud: Annotated[int, Field(ge=100, le=300)]
    format: Annotated[str, Field(pattern=r"^8[NEO][12]$")]


class Kinds(Table):
    control: Byte
    identification: Byte
    block: Byte
    end: Byte


class Blocks(Table):
    size: Annotated[int, Field(ge=64, le=255)]
    count: Annotated[int, Field(ge=2, le=6)]
    checksum: Literal["sum8", "xor8"]
    kinds: Kinds
    ack: Byte
    nak: Byte


class Terminal(Table):
    full_deviation_v: PositiveFloat
    channels: Channels
    call_tone: CallTone
    modem: Modem
    blocks: Blocks

    def channel(self, name: str) -> Channel:
        return dict[str, Channel](self.channels)[name]


class _File(Table):
    special: Terminal


def terminal_of(device: Device) -> Terminal:
    source = f"device {device.name}"
    terminal = validate(_File, {"special": device.special}, source).special
    for name, channel in terminal.channels:
        if channel.input not in device.inputs:
            raise InputError(
                f'{source}: "input" in [special.channels.{name}]: no input "{channel.input}";'
                f" {suggest(channel.input, device.inputs)}"
            )
    return terminal
