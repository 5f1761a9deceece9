"""One board's place on the bench: its ports, its card reader and its commands."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from hil.bench.actions import Ask, perform, require_operator
from hil.bench.evidence import Evidence
from hil.bench.journal import CardEntry, Heard, SavedLog
from hil.bench.player import Player
from hil.bench.recorder import recording
from hil.clock import Clock
from hil.config.bench import (
    POWER_OFF,
    POWER_ON,
    SENSOR_OFF,
    SENSOR_ON,
    BenchFile,
    CardReader,
    beside,
)
from hil.config.device import Card, Device
from hil.errors import BenchError, InputError
from hil.formats.frames import decode
from hil.formats.template import Template
from hil.links.adapters import find_adapter
from hil.links.capture import Capture
from hil.links.card import CardContents, read_card

SENSOR_LISTEN_S = 0.2

_HANDOVER = "Take the card out of the board and put it in the reader"
_HANDBACK = "Put the card in the board"
_SENSING = "the accelerometer is connected"
_MAX_TAIL_BYTES = 1 << 28
_SENSOR_SETTLE_S = 0.2  # the relay's bounce, and frames that were already on their way
_DYING_S = 1.0  # how long a board may run on after a cut, on its capacitors
_STEP_S = 0.05


@dataclass(frozen=True)
class PowerCut:
    at_s: float  # bench time
    timed_by: str


class Slot:
    def __init__(
        self,
        bench: BenchFile,
        bench_path: Path,
        device: Device,
        evidence: Evidence,
        clock: Clock,
        ask: Ask | None,
    ) -> None:
        self._bench, self._path, self._device = bench, bench_path, device
        self._clock, self._ask = clock, ask
        self.evidence = evidence
        self.captures: dict[str, Capture] = {}
        self._interlocks: set[str] = set()

    def open(self) -> None:
        if self._bench.card and self._bench.card.handover == "prompt":
            require_operator(_HANDOVER, self._ask)  # better now than after the whole plan
        self.part_sensor()
        self.hand_back()  # before the power: a logger looks for its card as it starts
        self.switch_on()
        for name in self._bench.links:
            self.open_link(name)

    def open_link(self, name: str) -> None:
        link, stem = self._device.links[name], self.evidence.folder / name
        # An adapter that runs on the board's power takes a while to appear.
        deadline_s = self._clock.now() + self._device.startup_s * self._bench.can(POWER_ON)
        while True:
            try:
                url = self._port_url(name)
                self.captures[name] = Capture(name, url, link.baud, link.format, stem, self._clock)
                return
            except BenchError:
                if self._clock.now() >= deadline_s:
                    raise
            self._clock.sleep(0.25)

    def close(self) -> None:
        for capture in self.captures.values():
            capture.close()

    def poll(self) -> None:
        for capture in self.captures.values():
            capture.mark()

    def streaming(self) -> bool:
        """Whether every link that sends frames unasked is sending them now."""
        for name, capture in self.captures.items():
            link = self._device.links[name]
            if link.frame and link.protocol == "text" and not link.standby:
                # Frames from before a restart must not count, however new the banner after them.
                lately = capture.since(self._clock.now() - 0.1 - 8 / self._device.sampling.rate_hz)
                if len(decode(lately, Template.parse(link.frame), link.checksum)) < 5:
                    return False
        return True

    def caught_up(self, start_s: float, stop_s: float) -> bool:
        """Whether every link that sent anything after `start_s` has also sent after `stop_s`."""
        return not any(start_s < c.last_read_s < stop_s for c in self.captures.values())

    def listen(self) -> Callable[[], dict[str, Heard]]:
        """Starts a stretch of the capture. The function returned ends it."""
        began = {name: (c.mark(), c.counters()) for name, c in self.captures.items()}

        def heard() -> dict[str, Heard]:
            links = {}
            for name, (start, before) in began.items():
                self.captures[name].look_for_rivals()
                after = self.captures[name].counters()
                rise = {k: after[k] - before[k] for k in after} if before and after else None
                links[name] = Heard(start, self.captures[name].mark(), rise)
            return links

        return heard

    def act(self, name: str, request: str) -> None:
        if name == SENSOR_ON:
            raise InputError(
                f'a check may not run "{SENSOR_ON}" itself, as a generator could then drive the'
                " sensor; use hil.bench.switches.sensor_at_rest"
            )
        self._switch(name, request)

    def connect_sensor(self, player: Player) -> None:
        """Nothing may play until `part_sensor`."""
        self._interlocks = player.interlocks
        player.lock_out(_SENSING)
        self._switch(SENSOR_ON, "Lay the board flat and still, and connect its accelerometer")
        self._clock.sleep(_SENSOR_SETTLE_S)

    def part_sensor(self) -> None:
        self._switch(SENSOR_OFF, "Part the accelerometer from the inputs that the bench drives")
        self._interlocks.discard(_SENSING)

    def cut_power(self, player: Player) -> PowerCut:
        """Makes sure that the board falls silent, and closes the ports, which may die with it."""
        player.lock_out("the board's power is cut")  # or the driven pins would feed the board
        asked_s = self._clock.now()
        self._switch(POWER_OFF, "Cut the board's power")
        done_s = self._clock.now()
        while self._clock.now() < done_s + 1.5 * _DYING_S:
            self._clock.sleep(_STEP_S)
            for capture in self.captures.values():
                with suppress(BenchError):
                    capture.mark()
        raw = [c for name, c in self.captures.items() if not self._device.links[name].corrected]
        last_s = max((c.last_read_s for c in raw or self.captures.values()), default=-1.0)
        self.close()
        self.captures.clear()
        if last_s > done_s + _DYING_S:
            raise BenchError(
                f'The board still sends after "{POWER_OFF}". Check that command, and that no'
                " battery or USB cable feeds the board."
            )
        if last_s < asked_s - _DYING_S:
            return PowerCut(done_s, "the switch alone")
        return PowerCut(last_s, "the board's last frame")

    def switch_on(self) -> None:
        self._switch(POWER_ON, "Switch the board on")

    def hand_back(self) -> None:
        if reader := self._bench.card:
            perform(reader.handback, _HANDBACK, self._path.parent, self._ask)

    @contextmanager
    def recording(self, name: str, seconds: float, wait: Callable[[float], None]) -> Iterator[str]:
        """Yields the name of the file, which is whole once the block has ended."""
        recorder = self._bench.recorders[name]
        out = self.evidence.new_file(f"recorded-{name}", recorder.suffix).resolve()
        with recording(recorder, out, seconds, self._path.parent, self._clock, wait):
            yield out.name

    def take_card(self, reader: CardReader, card: Card, since_s: float) -> CardEntry:
        """Hands the card over, and saves as much of each log as this run can have written."""
        handover_s = self._clock.now()
        perform(reader.handover, _HANDOVER, self._path.parent, self._ask)
        template = Template.parse(card.line)
        line_bytes = sum(map(len, template.literals)) + sum(
            max(f.width, 5) for f in template.fields
        )
        lines = (self._clock.now() - since_s + 30) * self._device.sampling.rate_hz * 1.1
        contents = self._read(reader, card, min(int(lines * line_bytes), _MAX_TAIL_BYTES))
        logs = []
        for log in contents.logs:
            saved = self.evidence.new_file("card", ".log")
            saved.write_bytes(log.data)
            logs.append(SavedLog(log.name, log.size, log.offset, saved.name))
        return CardEntry(handover_s, contents.findings, contents.cluster_bytes, logs)

    def _switch(self, name: str, request: str) -> None:
        perform(self._bench.actions.get(name, "none"), request, self._path.parent, self._ask)

    def _port_url(self, name: str) -> str:
        port = self._bench.links[name]
        if port.port is None:
            return find_adapter(name, port.serial_number, port.location)
        # A port beside the bench file, such as a link to a pty; else the name or URL as given.
        local = beside(self._path, port.port)
        return str(local) if "://" not in port.port and local.is_char_device() else port.port

    def _read(self, reader: CardReader, card: Card, tail_bytes: int) -> CardContents:
        path = beside(self._path, reader.path)
        deadline_s = self._clock.now() + reader.timeout_s
        while True:
            try:
                return read_card(path, card.files, tail_bytes)
            except InputError as error:
                raise BenchError(f"The card cannot be judged: {error}") from None
            except (OSError, BenchError) as error:
                # A card takes a while to appear after it is switched over.
                if self._clock.now() >= deadline_s:
                    raise BenchError(
                        f"The card at {path} was not readable within {reader.timeout_s:g} s"
                        f" ({error}). Check the reader and the hand-over."
                    ) from None
            self._clock.sleep(0.25)
