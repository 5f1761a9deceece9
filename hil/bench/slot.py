"""One board's place on the bench: its ports, its card reader and its commands."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.bench.actions import Ask, perform, require_operator
from hil.bench.evidence import Evidence
from hil.bench.journal import CardEntry, Heard, SavedLog
from hil.bench.recorder import recording
from hil.clock import Clock
from hil.config.bench import BenchFile, CardReader, beside
from hil.config.device import Card, Device
from hil.errors import BenchError, InputError
from hil.formats.frames import decode
from hil.formats.template import Template
from hil.links.capture import Capture
from hil.links.card import CardContents, read_card

_HANDOVER = "Take the card out of the board and put it in the reader"
_HANDBACK = "Put the card in the board"
_MAX_TAIL_BYTES = 1 << 28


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

    def open(self) -> None:
        if reader := self._bench.card:
            if reader.handover == "prompt":
                require_operator(_HANDOVER, self._ask)  # better now than after the whole plan
            perform(reader.handback, _HANDBACK, self._path.parent, self._ask)
        for name, port in self._bench.links.items():
            link, stem = self._device.links[name], self.evidence.folder / name
            url = _port_url(port.port, self._path)
            self.captures[name] = Capture(name, url, link.baud, link.format, stem, self._clock)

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
            if link.frame and link.protocol == "text":
                fresh = self._clock.now() - capture.last_read_s < 0.1
                if (
                    not fresh
                    or len(decode(capture.recent, Template.parse(link.frame), link.checksum)) < 5
                ):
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
                after = self.captures[name].counters()
                rise = {k: after[k] - before[k] for k in after} if before and after else None
                links[name] = Heard(start, self.captures[name].mark(), rise)
            return links

        return heard

    def act(self, name: str, request: str) -> None:
        perform(self._bench.actions[name], request, self._path.parent, self._ask)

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


def _port_url(port: str, bench_path: Path) -> str:
    """A port beside the bench file, such as a link to a pty; else the name or URL as given."""
    local = beside(bench_path, port)
    return str(local) if "://" not in port and local.is_char_device() else port
