"""A soak, judged one round at a time, so that a week takes no more memory than an hour."""

import math
from dataclasses import dataclass

from hil.analysis.beats import Counts, match_beats
from hil.analysis.framing import Framing
from hil.analysis.outages import differing
from hil.analysis.stream import Stream, samples_in
from hil.analysis.tones import fit_tones
from hil.bench.card import HandedCard
from hil.bench.take import Take
from hil.errors import Blocked

_ADAPTING_S = 3.0  # for the QRS circuit, after the tone


@dataclass(frozen=True)
class RadioRound:
    loss_pct: float
    gap_s: float
    corrupt: int


@dataclass(frozen=True)
class CardRound:
    missing: int
    extra: int
    damaged_lines: int
    wrong: int
    bytes_per_s: float


@dataclass(frozen=True)
class Round:
    """What is kept of one round. `rate_hz` is NaN if any link lacks its samples."""

    start_s: float  # from the soak's start, on the host's clock
    stop_s: float
    framing: Framing
    judged_s: float = 0.0
    rate_hz: float = math.nan
    lost: int = 0
    repeated: int = 0
    tone_codes: float = math.nan
    beats: Counts | None = None
    radio: RadioRound | None = None
    card: CardRound | None = None


def summarise(take: Take, card: HandedCard | None, began_s: float) -> Round:
    first, last = take.shots[0].entry, take.shots[-1].entry
    span_s = first.trigger_s[0] - began_s, last.trigger_s[1] + last.duration_s - began_s
    framing = sum((take.framing(link) for link in take.links), Framing())
    whole = Take(take.name, [(shot, shot.entry.judged) for shot in take.shots])
    try:
        stream, *_ = (whole.stream(link) for link in take.links)
    except Blocked:
        return Round(*span_s, framing)
    return Round(
        *span_s,
        framing,
        judged_s=stream.taken / stream.rate_hz,
        rate_hz=stream.rate_hz,
        lost=samples_in(stream.lost("board")),
        repeated=samples_in(stream.repeated()),
        tone_codes=_tone_codes(take),
        beats=_beats(take),
        radio=_radio(whole, stream) if "radio" in take.links else None,
        card=_card(whole, stream, card) if card and card.holds(whole) else None,
    )


def _radio(take: Take, sent: Stream) -> RadioRound:
    stream = take.stream("radio")
    gaps = stream.lost("packet")
    return RadioRound(
        loss_pct=100 * samples_in(gaps) / stream.taken,
        gap_s=max((gap.samples for gap in gaps), default=0) / stream.rate_hz,
        corrupt=differing(stream, sent),
    )


def _tone_codes(take: Take) -> float:
    tone, stream = take.stimulus.event("gain"), take.stream()
    steady = (stream.time_s > tone.start_s + 0.5) & (stream.time_s < tone.stop_s - 0.1)
    if steady.sum() < stream.rate_hz:
        return math.nan
    fit = fit_tones(stream.time_s[steady], stream["ecg"][steady], [tone.frequency_hz])
    return fit.peak_codes[tone.frequency_hz]


def _beats(take: Take) -> Counts | None:
    if "qrs" not in take.stream().values:
        return None
    start_s = take.stimulus.event("beats").start_s + _ADAPTING_S
    score = match_beats(take.stimulus.beats, take.marks_s(), start_s=start_s)
    return Counts(score.tp, score.fn, score.fp)


def _card(take: Take, sent: Stream, card: HandedCard) -> CardRound:
    logged = card.stream(take)
    return CardRound(
        missing=max(samples_in(logged.lost()) - samples_in(sent.lost("board")), 0),
        extra=max(samples_in(logged.repeated()) - samples_in(sent.repeated()), 0),
        damaged_lines=sum(damage.lines for damage in card.damage(take)),
        wrong=differing(logged, sent),
        bytes_per_s=card.bytes_per_s(take),
    )
