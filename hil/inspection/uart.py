"""Judges one UART line in a logic capture."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hil.analysis import uart
from hil.analysis.uart import Format, Line
from hil.analysis.uart_rates import error_pct, explain, standard_baud
from hil.analysis.uart_timing import MIN_BIT_TICKS, clean_formats, looks_inverted, measure_bit
from hil.arrays import Floats, Ints
from hil.errors import InputError
from hil.formats.logic import Characters, Progress, Trace, read_channel

TOLERANCE_PCT = 2.0  # the share of one end of an 8N1 link, as AVR data sheets advise
MAX_BAUD = 1_000_000_000
_MAX_EVENTS = 100
_MAX_OFF_GRID = 0.25
_READ_AS_STANDARD_PCT = 2.5
_COARSE_BIT_TICKS = 4


@dataclass(frozen=True)
class Event:
    time_s: float
    kind: str


@dataclass(frozen=True)
class Gaps:
    """Pauses of a bit or more between one character and the next."""

    count: int = 0
    shortest_s: float | None = None
    median_s: float | None = None
    longest_s: float | None = None


@dataclass(frozen=True)
class UartReport:
    """`frame_errors` and `parity_errors` are all that a receiver would flag.

    A capture that begins inside a character causes a few of its own (`lead_in_errors`), so judge
    a board by `line_errors`, which leaves those out.
    """

    format: Format
    duration_s: float
    data: bytes = b""  # with 9 data bits, two bytes a character, the high one first
    characters: int = 0
    baud: int | None = None  # as given, or else the standard rate nearest to the measured one
    measured_baud: float | None = None
    uncertainty_pct: float | None = None
    tolerance_pct: float = TOLERANCE_PCT
    explanation: str = ""
    inverted: bool = False
    edges: int | None = None  # None for a table of characters that were decoded elsewhere
    frame_errors: int = 0
    parity_errors: int = 0
    lead_in_errors: int = 0
    short_stops: int = 0  # the first stop bit was there, but not the second
    breaks: int = 0
    glitches: int = 0
    gaps: Gaps | None = None
    busy_pct: float | None = None
    events: list[Event] = field(default_factory=list)  # the earliest only
    notes: list[str] = field(default_factory=list)

    @property
    def line_errors(self) -> int:
        return self.frame_errors + self.parity_errors + self.short_stops - self.lead_in_errors

    @property
    def baud_error_pct(self) -> float | None:
        if self.measured_baud is None or self.baud is None:
            return None
        return error_pct(self.measured_baud, self.baud)

    @property
    def findings(self) -> list[str]:
        """Why the line is not sound."""
        found = []
        if self.edges and self.measured_baud is None:
            found.append("the edges fit no baud rate")
        elif not self.characters:
            found.append("no characters on this channel")
        error = self.baud_error_pct or 0.0
        if abs(error) > self.tolerance_pct + (self.uncertainty_pct or 0.0):
            found.append(f"the rate is {error:+.2f} % off, past ±{self.tolerance_pct:g} %")
        if self.line_errors:
            found.append(f"frame, parity or stop-bit errors: {self.line_errors}")
        if self.glitches:
            found.append(f"glitches, which can change a bit unseen: {self.glitches}")
        return found

    @property
    def ok(self) -> bool:
        return not self.findings


def inspect_uart(
    path: Path,
    channel: str,
    baud: int | None = None,
    format: str = "8N1",
    *,
    invert: bool | None = None,
    tolerance_pct: float = TOLERANCE_PCT,
    progress: Progress | None = None,
) -> UartReport:
    """The rate and the polarity are worked out where they are None."""
    try:
        form = Format.parse(format)
    except ValueError as error:
        raise InputError(f"the format {format!r} is not like 8N1: {error}") from None
    if baud is not None and not 0 < baud <= MAX_BAUD:
        raise InputError(f"{baud} is not a baud rate")
    capture = read_channel(path, channel, progress)
    if isinstance(capture, Characters):
        return _judge_table(capture, baud, form)
    if baud and capture.tick_hz / baud < MIN_BIT_TICKS:
        raise InputError(
            f"{path}: sampled at {capture.tick_hz:,.0f} Hz, too slowly for {baud} baud; "
            f"capture at {8 * baud:,} Hz or more"
        )
    return _judge_trace(capture, baud, form, invert, tolerance_pct)


def _judge_trace(
    trace: Trace, baud: int | None, form: Format, invert: bool | None, tolerance_pct: float
) -> UartReport:
    line, hz = Line(trace.edges, trace.starts_high, trace.ticks), trace.tick_hz
    given_ticks = hz / baud if baud else None
    inverted = looks_inverted(line, form, given_ticks) if invert is None else invert
    if inverted:
        line = line.inverted()
    notes = ["the line rests low, so it was read as inverted"] if inverted and not invert else []

    fit = measure_bit(line, form, given_ticks)
    if fit:
        # A rate that nobody would choose needs better evidence.
        expected = baud or standard_baud(hz / fit.ticks)
        fit = fit if fit.off_grid <= (_MAX_OFF_GRID if expected else _MAX_OFF_GRID / 5) else None
    bit_ticks = fit.ticks if fit else given_ticks
    if bit_ticks is None:
        return UartReport(form, line.ticks / hz, inverted=inverted, edges=line.edges.size)
    nominal = baud or standard_baud(hz / bit_ticks)
    # A given rate is what the receiver runs at, whatever the sender does.
    read_ticks = bit_ticks
    if nominal and (baud or abs(error_pct(hz / bit_ticks, nominal)) < _READ_AS_STANDARD_PCT):
        read_ticks = hz / nominal

    frames = uart.decode(line, read_ticks, form)
    lead_in = uart.lead_in_errors(line, read_ticks, form, frames)
    _, glitches = uart.remove_glitches(line, bit_ticks)
    idle_bits = uart.idle_bits(frames, bit_ticks, form)
    cut = (idle_bits < -(form.stop_bits - 1) / 2) & ~frames.bad_stop[:-1] & (form.stop_bits > 1)
    short_stops = frames.starts[:-1][cut]
    if lead_in:
        short_stops = short_stops[short_stops > frames.errors[lead_in - 1]]
        notes.append(f"the capture begins inside a character; errors that this explains: {lead_in}")
    if fit and frames.errors.size - lead_in > frames.starts.size / 10:
        others = clean_formats(line, bit_ticks)
        if others and Format(form.data_bits, form.parity) not in others:
            notes.append(f"it reads without errors as {others[0]}")
    if fit and not nominal:
        notes.append("the rate is near no standard one; give --baud to have it judged")
    if bit_ticks < _COARSE_BIT_TICKS:
        notes.append(f"at {bit_ticks:.1f} samples a bit, errors may be the analyser's own")

    busy_ticks = frames.starts.size * form.frame_bits * bit_ticks
    return UartReport(
        form,
        duration_s=line.ticks / hz,
        data=_pack(frames.values, form),
        characters=frames.values.size,
        baud=nominal,
        measured_baud=hz / fit.ticks if fit else None,
        uncertainty_pct=fit.uncertainty_pct if fit else None,
        tolerance_pct=tolerance_pct,
        explanation=explain(hz / fit.ticks, nominal, fit.uncertainty_pct)
        if fit and nominal
        else "",
        inverted=inverted,
        edges=line.edges.size,
        frame_errors=frames.frame_errors.size,
        parity_errors=int(frames.bad_parity.sum()),
        lead_in_errors=lead_in,
        short_stops=short_stops.size,
        breaks=int((line.pulses(high=False) >= form.frame_bits * bit_ticks).sum()),
        glitches=glitches.size,
        gaps=_gaps(idle_bits[idle_bits > 0.75] * bit_ticks / hz),
        busy_pct=min(100 * busy_ticks / max(line.ticks, 1), 100.0),
        events=_events(
            false_start_bit=frames.false_starts / hz,
            bad_stop_bit=frames.starts[frames.bad_stop] / hz,
            parity_error=frames.starts[frames.bad_parity] / hz,
            short_stop=short_stops / hz,
            glitch=glitches / hz,
        ),
        notes=notes,
    )


def _judge_table(table: Characters, baud: int | None, form: Format) -> UartReport:
    if table.values.max() > 0xFF:
        form = Format(9, form.parity, form.stop_bits)
    notes = ["already decoded by the analyser: the rate, glitches and gaps were not observed"]
    if table.others:
        notes.append(f"rows of other analysers were left out: {ascii(table.others[:8])[1:-1]}")
    return UartReport(
        form,
        duration_s=float(table.times_s[-1]),
        data=_pack(table.values, form),
        characters=table.values.size,
        baud=baud,
        frame_errors=int(table.bad_stop.sum()),
        parity_errors=int(table.bad_parity.sum()),
        events=_events(
            bad_stop_bit=table.times_s[table.bad_stop],
            parity_error=table.times_s[table.bad_parity],
        ),
        notes=notes,
    )


def _pack(values: Ints, form: Format) -> bytes:
    return values.astype(">u2" if form.data_bits > 8 else "u1").tobytes()


def _gaps(pauses_s: Floats) -> Gaps:
    if not pauses_s.size:
        return Gaps()
    return Gaps(pauses_s.size, *np.quantile(pauses_s, [0, 0.5, 1]).tolist())


def _events(**times_s: Floats) -> list[Event]:
    events = [
        Event(time_s, kind.replace("_", " "))
        for kind, times in times_s.items()
        for time_s in times[:_MAX_EVENTS].tolist()
    ]
    return sorted(events, key=lambda event: event.time_s)[:_MAX_EVENTS]
