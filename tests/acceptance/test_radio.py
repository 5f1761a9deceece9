"""How much of what the belt samples comes out of the receiver, and is it unchanged?"""

import pytest

from hil import Blocked
from hil.analysis.stream import positions, samples_in
from hil.analysis.vote import blame


@pytest.mark.measures("radio.{loss,longest_gap}")
def test_loss(bench, measure):
    take = bench.play_plan()
    found = take.framing("radio")
    if not found.bytes:
        measure("radio.loss", 100, found.summary)
        raise Blocked("nothing came over the radio")
    stream = take.stream("radio")
    gaps = stream.lost("packet")
    measure("radio.loss", 100 * samples_in(gaps) / stream.taken, positions(gaps))
    measure("radio.longest_gap", 1e3 * max((g.samples for g in gaps), default=0) / stream.rate_hz)


@pytest.mark.reads_card
@pytest.mark.measures("radio.corrupt_samples")
def test_corruption(bench, measure):
    wrong = blame(*bench.copies(bench.play_plan(), "radio"))
    measure("radio.corrupt_samples", wrong.count, wrong.note)
