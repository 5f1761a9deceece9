"""The bench file: which instruments, ports and commands reach the board."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from hil.config.calibration import Correction
from hil.config.device import Name
from hil.config.loader import Document, Table
from hil.config.runner import Flash, Labgrid, Wait
from hil.errors import suggest

# The [actions] that the harness itself uses.
POWER_ON, POWER_OFF = "power_on", "power_off"
SENSOR_ON, SENSOR_OFF = "sensor_on", "sensor_off"
SLOT = "{slot}"  # in a command, the slot's name
MAX_SLOTS = 16

Scalar = bool | int | float | str
Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
Seconds = Annotated[float, Field(gt=0, le=3600)]
SlotName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,11}$")]


def _action(value: Any) -> Any:
    """Accepts one command or a list of them."""
    if value in ("none", "prompt"):
        return value
    if isinstance(value, list) and value:
        commands = value if isinstance(value[0], list) else [value]
        if all(isinstance(c, list) and c and all(isinstance(w, str) for w in c) for c in commands):
            return commands
    raise ValueError(
        'must be "none", "prompt", or a command as a list of words such as ["usbsdmux", "host"]'
        f" (there is no shell), not {value!r:.60}"
    )


Action = Annotated[Literal["none", "prompt"] | list[list[str]], BeforeValidator(_action)]


class _Visa(Table):
    resource: Text
    timeout_s: Seconds = 5.0
    visa_library: str = "@py"
    options: dict[str, Scalar] = {}


class Instrument(_Visa):
    trigger_from: str | None = None


class Meter(_Visa):
    clip: Action = "prompt"  # puts its leads on `{input}`


class Calibration(Table):
    file: Text | None = None  # default: NAME.calibration.toml beside the bench file NAME.toml
    guard_bands: bool = False
    inputs: dict[Name, Correction] = {}  # read from that file, and so stored with each run


class Wire(Table):
    instrument: str
    channel: Annotated[int, Field(ge=1)]
    attenuation: PositiveFloat = 1.0  # generator volts, open circuit, per volt at the board

    @property
    def output(self) -> tuple[str, int]:
        return self.instrument, self.channel


class Port(Table):
    """A name or URL; or else a USB adapter's serial number, its position, or both."""

    port: Text | None = None
    serial_number: Text | None = None
    location: Text | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if bool(self.port) == bool(self.serial_number or self.location):
            raise ValueError('give either "port", or an adapter\'s "serial_number" or "location"')
        return self


class CardReader(Table):
    path: Text
    handover: Action = "none"
    handback: Action = "none"
    timeout_s: Seconds = 10.0


class Recorder(Table):
    """A command that writes a file, such as a logic capture. `{out}` stands for its path."""

    command: Annotated[list[Text], Field(min_length=1)]
    suffix: Annotated[str, Field(pattern=r"^\.[A-Za-z0-9]+$")] = ".sr"
    channel: str = "TX"

    @model_validator(mode="after")
    def _names_its_file(self) -> Self:
        if not any("{out}" in word for word in self.command):
            raise ValueError('"command" must hold {out}, the file to write')
        return self


class SlotFile(Table):
    """One board's place. Its commands are laid over those that the whole bench has."""

    links: dict[Name, Port] = {}
    card: CardReader | None = None
    actions: dict[Name, Action] = {}
    recorders: dict[Name, Recorder] = {}
    flash: Flash | None = None


class Miswiring(Table):
    """Mistakes in a simulated bench's cables, for `hil doctor` and `hil calibrate` to find."""

    swapped: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    inverted: list[str] = []
    unconnected: list[str] = []
    attenuation: dict[str, PositiveFloat] = {}  # what is really fitted
    trigger_cable: bool = True


class Virtual(Table):
    """Asks for a simulated bench, which then supplies the instruments, wiring and ports."""

    generator: str = "33522B"
    shared_axes: bool = False
    without: list[str] = []
    transport: Literal["auto", "socket"] = "auto"
    board: dict[str, Scalar] = {}
    wiring: Miswiring = Miswiring()
    slots: Annotated[list[SlotName], Field(max_length=MAX_SLOTS)] = []
    crossed: dict[str, list[str]] = {}  # a link, "card" or "power", mixed up between two slots
    board_faults: dict[str, list[str]] = {}  # by serial
    slot_faults: dict[str, list[str]] = {}

    @model_validator(mode="after")
    def _names_its_slots(self) -> Self:
        if len({name.casefold() for name in self.slots}) < len(self.slots):
            raise ValueError('"slots" has a name twice')
        for part, pair in self.crossed.items():
            if len(pair) != 2 or pair[0] == pair[1]:
                raise ValueError(f'"{part}" in "crossed" must name two slots')
        for name in (*self.slot_faults, *(n for pair in self.crossed.values() for n in pair)):
            if name not in self.slots:
                raise ValueError(f'"slots" has no "{name}"; {suggest(name, self.slots)}')
        return self


class BenchFile(Document):
    device: Text = "belt"
    receiver: Literal["dut", "fixture"] = "dut"
    instruments: dict[str, Instrument] = {}
    inputs: dict[Name, Wire] = {}
    links: dict[Name, Port] = {}
    card: CardReader | None = None
    actions: dict[Name, Action] = {}
    recorders: dict[Name, Recorder] = {}
    slots: Annotated[dict[SlotName, SlotFile], Field(max_length=MAX_SLOTS)] = {}
    multimeter: Meter | None = None
    calibration: Calibration = Calibration()
    clock_port: Annotated[int, Field(ge=1, le=65535)] | None = None
    lock_wait_s: Wait = 600.0
    flash: Flash | None = None
    labgrid: Labgrid | None = None
    virtual: Virtual | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.virtual:
            if self.instruments or self.inputs or self.links or self.card:
                raise ValueError("[virtual] brings its own instruments, inputs, links and card")
            if self.slots:
                raise ValueError('[virtual] brings its own [slots]: name them in its "slots"')
            return self
        if "ecg" not in self.inputs:
            raise ValueError('the key "ecg" is missing in [inputs]')
        for name, wire in self.inputs.items():
            self._check_instrument(wire.instrument, f'"instrument" in [inputs.{name}]')
        self._check_triggers()
        if self.slots:
            self._check_slots()
        else:
            self._check_place("")
        return self

    def can(self, action: str) -> bool:
        return self.actions.get(action, "none") != "none"

    @property
    def slot_names(self) -> list[str]:
        return list(self.virtual.slots if self.virtual else self.slots)

    def for_slot(self, name: str) -> "BenchFile":
        """The bench as one board sees it: a file with no slots."""
        own = self.slots.get(name, SlotFile())
        laid = SlotFile(
            links=own.links,
            card=own.card,
            actions=self.actions | own.actions,
            recorders=self.recorders | own.recorders,
            flash=own.flash or self.flash,
        )
        named = SlotFile.model_validate_json(laid.model_dump_json().replace(SLOT, name))
        changes = {key: value for key, value in named if value}
        if self.virtual:
            alone: dict[str, Any] = {"slots": [], "crossed": {}, "slot_faults": {}}
            return self.model_copy(
                update=changes | {"virtual": self.virtual.model_copy(update=alone)}
            )
        return self.model_copy(update=changes | {"slots": {}})

    def _check_place(self, within: str) -> None:
        if not self.links and not self.recorders:
            raise ValueError(f"[{within}links] is empty: the bench has no way to hear the board")
        if len(set(self.links.values())) < len(self.links):
            raise ValueError(f'two of [{within}links] name the same "port"')
        for done, undone in ((SENSOR_ON, SENSOR_OFF), (POWER_OFF, POWER_ON)):
            if self.can(done) and not self.can(undone):
                raise ValueError(f'"{done}" in [{within}actions] needs "{undone}" to undo it')

    def _check_slots(self) -> None:
        if self.links or self.card:
            raise ValueError("with [slots], [links] and [card] belong in each slot")
        owners: dict[object, str] = {}
        for name in self.slots:
            slot = self.for_slot(name)
            slot._check_place(f"slots.{name}.")
            parts: dict[object, str] = dict.fromkeys(slot.links.values(), '"port"')
            parts |= {Path(slot.card.path): 'card "path"'} if slot.card else {}
            for part, what in parts.items():
                if owners.setdefault(part, name) != name:
                    raise ValueError(f"slots {owners[part]} and {name} name the same {what}")

    def _check_instrument(self, name: str, place: str) -> None:
        if name not in self.instruments:
            raise ValueError(f'{place}: no instrument "{name}"; {suggest(name, self.instruments)}')

    def _check_triggers(self) -> None:
        used = {wire.instrument for wire in self.inputs.values()}
        leaders = [name for name in sorted(used) if not self.instruments[name].trigger_from]
        for name, instrument in self.instruments.items():
            if instrument.trigger_from:
                place = f'"trigger_from" in [instruments.{name}]'
                self._check_instrument(instrument.trigger_from, place)
                if instrument.trigger_from not in leaders:
                    raise ValueError(f"{place}: must name a wired instrument that follows no other")
        if len(leaders) != 1:
            raise ValueError(
                f'{" and ".join(leaders)} would start apart: give all but one a "trigger_from"'
            )


def calibration_path(bench: BenchFile, bench_path: Path) -> Path:
    return beside(bench_path, bench.calibration.file or f"{bench_path.stem}.calibration.toml")


def beside(bench_path: Path, name: str) -> Path:
    """Paths in a bench file are relative to it."""
    return bench_path.parent / Path(name).expanduser()
