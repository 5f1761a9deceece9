"""Judges an IEEE 802.15.4 capture."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from hil.analysis.packets import Sighting, Tally, count_sequences
from hil.errors import InputError
from hil.formats import ieee802154, pcap
from hil.formats.ieee802154 import Header, Trailer
from hil.inspection.radio_frames import Capture, Frame, calibrate_rssi, read_capture
from hil.text import read_bytes

MAX_FILE_BYTES = 256 << 20
_MAX_LISTED = 100


class Spread(NamedTuple):
    min: float
    mean: float
    max: float


@dataclass(frozen=True)
class Sender:
    address: str
    tally: Tally
    rssi_dbm: Spread | None
    lqi: Spread | None


@dataclass(frozen=True)
class RadioReport:
    capture: Capture
    kinds: dict[str, int]
    bad_fcs: int | None  # None where no frame has anything to check it by
    malformed: int
    damaged: list[int]  # the numbers of the earliest bad frames
    duration_s: float
    channels: list[int]
    rssi_dbm: Spread | None
    lqi: Spread | None
    senders: list[Sender]
    total: Tally
    max_loss_pct: float | None

    @property
    def loss_pct(self) -> float | None:
        return 100 * self.total.lost / self.total.sent if self.total.sent else None

    @property
    def notes(self) -> list[str]:
        if self.total.lost and self.max_loss_pct is None:
            return [*self.capture.notes, "loss may be the sniffer's; --max-loss has it judged"]
        return self.capture.notes

    @property
    def findings(self) -> list[str]:
        """Why the capture is not sound."""
        found = []
        if not self.capture.frames:
            found.append("no frames were captured")
        if self.bad_fcs:
            found.append(f"frames that fail their FCS: {self.bad_fcs}")
        if self.malformed:
            found.append(f"frames with no valid header: {self.malformed}")
        if self.max_loss_pct is None:
            return found
        if not self.senders:
            found.append("no numbered frames, so loss cannot be judged")
        # Each by itself, so that a busy neighbour cannot hide a bad one.
        for sender in self.senders:
            if (loss_pct := 100 * sender.tally.lost / sender.tally.sent) > self.max_loss_pct:
                found.append(
                    f"{sender.address} lost {loss_pct:.2f} %, past {self.max_loss_pct:g} %"
                )
        return found

    @property
    def ok(self) -> bool:
        return not self.findings


def inspect_radio(
    path: Path,
    trailer: Trailer | None = None,
    *,
    max_loss_pct: float | None = None,
    rssi_offset_db: float | None = None,
    progress: Callable[[float, float], None] = lambda done, total: None,
) -> RadioReport:
    """The trailer and the offset of its RSSI are worked out where they are None."""
    try:
        capture = read_capture(read_bytes(path, MAX_FILE_BYTES), trailer, progress)
    except pcap.PcapError as error:
        raise InputError(f"{path}: {error}") from None
    calibrate_rssi(capture, rssi_offset_db)
    frames = capture.frames
    malformed = [f.number for f in frames if f.header is None and f.intact is not False]
    bad_fcs = [f.number for f in frames if f.intact is False]
    if 4 * sum(f.header is None and not f.intact for f in frames) > len(frames):
        capture.notes.append("many headers are not 802.15.4, so the link type looks wrong")
    kinds = Counter(f.header.kind for f in frames if f.header)
    times_s = [f.time_s for f in frames]
    senders = _senders(frames)
    return RadioReport(
        capture,
        kinds={kind: kinds[kind] for kind in ieee802154.KINDS},
        bad_fcs=len(bad_fcs) if any(f.intact is not None for f in frames) else None,
        malformed=len(malformed),
        damaged=sorted(bad_fcs + malformed)[:_MAX_LISTED],
        duration_s=round(max(times_s, default=0.0) - min(times_s, default=0.0), 9),
        channels=sorted({f.channel for f in frames if f.channel is not None}),
        rssi_dbm=_spread(f.rssi_dbm for f in frames),
        lqi=_spread(f.lqi for f in frames),
        senders=senders,
        total=_total([sender.tally for sender in senders]),
        max_loss_pct=max_loss_pct,
    )


def _senders(frames: list[Frame]) -> list[Sender]:
    if len({frame.sniffer for frame in frames}) > 1:
        frames = sorted(frames, key=lambda frame: frame.time_s)
    sightings = []
    by_sender: dict[str | None, list[Frame]] = defaultdict(list)
    for frame in frames:
        header = frame.header
        # Nothing in a damaged frame can be trusted, so it counts as lost.
        if header is None or header.sequence is None or frame.intact is False:
            continue
        sender = None if header.kind == "ack" else _address(header)
        by_sender[sender].append(frame)
        # A repeat may have another pending bit, and may have been encrypted afresh.
        content = len(frame.body) if header.secured else hash(frame.body[2:])
        sightings.append(
            Sighting(
                frame.time_s,
                sender,
                header.sequence,
                content,
                header.wants_ack,
                len(header.source),
                header.kind == "beacon",
                frame.sniffer,
            )
        )
    return [
        Sender(
            address,
            tally,
            _spread(frame.rssi_dbm for frame in by_sender[address]),
            _spread(frame.lqi for frame in by_sender[address]),
        )
        for address, tally in count_sequences(sightings).items()
    ]


def _address(header: Header) -> str:
    """A short address means something only within its PAN."""
    if len(header.source) != 2:
        return header.source.hex(":")
    return ("" if header.pan is None else f"{header.pan:04x}/") + header.source.hex()


def _total(tallies: list[Tally]) -> Tally:
    total = Tally(**{name: sum(vars(t)[name] for t in tallies) for name in vars(Tally())})
    total.longest_loss = max((tally.longest_loss for tally in tallies), default=0)
    return total


def _spread(values: Iterable[float | None]) -> Spread | None:
    known = [value for value in values if value is not None]
    return Spread(min(known), round(fmean(known), 2), max(known)) if known else None
