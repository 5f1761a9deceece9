"""With the receiver cut off, does the card hold every sample, and does the link come back?"""

from functools import lru_cache

import pytest

from hil import BenchError, Blocked, NotObserved, charts
from hil.analysis import outages
from hil.analysis.stream import positions, samples_in
from hil.bench.bench import Deferred
from hil.bench.rig import Cue
from hil.waveforms.render import load_stimulus

OFF = "Cut the receiver off the air by shielding it, and leave its cable in"
ON = "Put the receiver back on the air"
LEAST_GAP_S, LEAST_AFTER_S = 2.0, 4.0


@lru_cache(maxsize=1)
def shadow(bench):
    """The take and its gap, or None if an operator was twice too slow. Played once for both."""
    by_hand = "prompt" in map(bench.file.actions.get, ("receiver_off", "receiver_on"))
    length_s = min(120 if by_hand else 30, bench.opened.longest_s)
    signal = Deferred("shadow", lambda: load_stimulus("shadow", bench.device).cut(0, length_s))
    cues = [
        Cue(0.1 * length_s, "receiver_off", OFF),
        Cue(0.45 * length_s, "receiver_on", ON, restores=True),
    ]
    bench.play_plan().stream("radio")  # there must be a link to cut
    for _ in range(2):
        take = bench.play(signal, cues=cues)
        start_s, stop_s = outages.longest_gap_s(take.stream("radio"), length_s)
        if stop_s - start_s >= LEAST_GAP_S and take.cues_s[1][1] + LEAST_AFTER_S <= length_s:
            return take, start_s, stop_s
    if by_hand:
        return None
    raise BenchError(
        f'"receiver_off" and "receiver_on" in [actions] must cut the link for {LEAST_GAP_S:g} s and'
        f" be done in {length_s - LEAST_AFTER_S:.0f} s. The gap was {stop_s - start_s:.1f} s."
    )


def observed(bench):
    if found := shadow(bench):
        return found
    raise NotObserved("in two tries, the receiver was not cut off and put back in time")


@pytest.mark.measures("radio.shadow.*")
def test_link_recovers(bench, measure):
    take, start_s, stop_s = observed(bench)
    stream, end_s, back_s = take.stream("radio"), take.stimulus.duration_s, take.cues_s[1][1]
    measure.show(charts.shadow(stream, start_s, stop_s))
    measure("radio.shadow.gap", stop_s - start_s)
    never = "the link never came back" if stop_s >= end_s else ""
    measure("radio.shadow.recovery", max(stop_s - back_s, 0), never)
    measure("radio.shadow.loss_after", outages.loss_pct(stream, stop_s, end_s))


@pytest.mark.reads_card
@pytest.mark.measures("card.shadow.*")
def test_card_covers_the_gap(bench, measure):
    (take, start_s, stop_s), card = observed(bench), bench.card()
    if not card.holds(take):
        gap = round((stop_s - start_s) * bench.device.sampling.rate_hz)
        measure("card.shadow.missing_samples", gap, card.contents)
        raise Blocked("the card holds none of this signal")
    logged, sent = card.stream(take), take.stream()
    note = positions(logged.lost()) or f"through a gap of {stop_s - start_s:.1f} s"
    measure("card.shadow.missing_samples", samples_in(logged.lost()), note)
    if sent.corrected:
        in_gap = logged.select((logged.time_s > start_s) & (logged.time_s < stop_s))
        measure("card.shadow.wrong_samples", outages.implausible(in_gap), "against the stimulus")
    else:
        measure("card.shadow.wrong_samples", outages.differing(logged, sent))
