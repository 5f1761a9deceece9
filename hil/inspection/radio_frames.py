"""A capture file's records, as checked 802.15.4 frames."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from hil.formats import ieee802154, pcap
from hil.formats.ieee802154 import Header, Trailer
from hil.formats.pcap_links import Heard, unwrap
from hil.inspection.radio_trailer import choose_trailer

MAX_RECORDS = 1_000_000
_PROGRESS_EVERY = 4096
_FAINTEST_DBM = -100


class Frame(NamedTuple):
    number: int  # as Wireshark counts the file's records
    time_s: float
    sniffer: int
    body: bytes
    header: Header | None
    intact: bool | None
    channel: int | None
    rssi_dbm: float | None
    rssi_raw: int | None
    lqi: int | None


@dataclass
class Capture:
    frames: list[Frame] = field(default_factory=list)
    other_records: int = 0
    captured_bytes: int = 0
    link_types: list[int] = field(default_factory=list)
    wrappings: list[str] = field(default_factory=list)
    trailers: list[Trailer] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_capture(
    data: bytes, forced: Trailer | None, progress: Callable[[float, float], None]
) -> Capture:
    """Raises PcapError. The trailer is worked out unless it is forced."""
    capture = Capture()
    # Each interface is a sniffer of its own, with its own habits.
    groups: dict[tuple[int, Trailer], list[tuple[int, float, Heard]]] = defaultdict(list)
    link_types, foreign = set(), set()
    first_ns, time_s = None, 0.0
    for number, record in enumerate(_whole_records(data, capture.notes), 1):
        if number % _PROGRESS_EVERY == 0:
            progress(record.offset, 2 * len(data))
        if number > MAX_RECORDS:
            raise pcap.PcapError(f"past the limit of {MAX_RECORDS:,} records; split it first")
        capture.captured_bytes += len(record.data)
        if record.time_ns is not None:
            first_ns = record.time_ns if first_ns is None else first_ns
            time_s = (record.time_ns - first_ns) / 1e9
        if heard := unwrap(record):
            link_types.add(record.link_type)
            groups[record.interface, heard.trailer].append((number, time_s, heard))
        else:
            foreign.add(record.link_type)
            capture.other_records += 1
    if foreign and not groups:
        raise pcap.PcapError(
            f"link type {min(foreign)} with no 802.15.4 frames in it; if they are there, the "
            "link type is wrong: expected 195, 215, 230, 283, or ZEP over UDP"
        )

    count = sum(map(len, groups.values()))
    for (sniffer, declared), group in groups.items():
        whole = (heard.data for _, _, heard in group if not heard.missing)
        trailer, note = (forced, "") if forced else choose_trailer(whole, declared)
        if note and note not in capture.notes:
            capture.notes.append(note)
        capture.trailers = sorted({*capture.trailers, trailer})
        for number, time_s, heard in group:
            if len(capture.frames) % _PROGRESS_EVERY == 0:
                progress(count + len(capture.frames), 2 * count)
            capture.frames.append(_frame(number, time_s, sniffer, heard, trailer))
    everything = [heard for group in groups.values() for _, _, heard in group]
    if cut := sum(heard.missing > 0 for heard in everything):
        capture.notes.append(f"frames captured only in part, and so not checked: {cut}")
    capture.frames.sort(key=lambda frame: frame.number)
    capture.link_types = sorted(link_types)
    capture.wrappings = sorted({heard.wrapping for heard in everything} - {"none"})
    return capture


def calibrate_rssi(capture: Capture, offset_db: float | None) -> None:
    """Turns the trailers' RSSI into dBm, by the CC2420's offset unless that cannot be right."""
    raw = [f.rssi_raw for f in capture.frames if f.rssi_raw is not None and f.rssi_dbm is None]
    if not raw:
        return
    if offset_db is None:
        offset_db = ieee802154.CC2420_RSSI_OFFSET_DB
        if median(raw) + offset_db < _FAINTEST_DBM:
            offset_db = 0
            capture.notes.append("the RSSI is too low for a CC2420's, so it was taken to be in dBm")
    for index, frame in enumerate(capture.frames):
        if frame.rssi_raw is not None and frame.rssi_dbm is None:
            capture.frames[index] = frame._replace(rssi_dbm=frame.rssi_raw + offset_db)


def _whole_records(data: bytes, notes: list[str]) -> Iterator[pcap.Record]:
    """A sniffer that is stopped leaves a torn last record, which says nothing of the radio."""
    any_whole = False
    try:
        for record in pcap.records(data):
            any_whole = True
            yield record
    except pcap.Torn as error:
        if not any_whole:
            raise
        notes.append(f"{error}; what comes before it was read")


def _frame(number: int, time_s: float, sniffer: int, heard: Heard, trailer: Trailer) -> Frame:
    data, rssi_dbm, rssi_raw, lqi = heard.data, heard.rssi_dbm, None, heard.lqi
    body = data[: max(len(data) + heard.missing - trailer.size, 0)]
    intact = None if heard.missing else ieee802154.intact(data, trailer)
    if trailer is Trailer.CC24XX and body and not heard.missing:
        rssi_raw, lqi = ieee802154.cc24xx_quality(data)
    header = ieee802154.parse_header(body)
    if header is None and heard.missing > trailer.size:
        header = Header("other")  # the capture cut it, not the air
    return Frame(
        number, time_s, sniffer, body, header, intact, heard.channel, rssi_dbm, rssi_raw, lqi
    )
