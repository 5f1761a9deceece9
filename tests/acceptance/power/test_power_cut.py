"""What does it cost when the power fails while the board is logging?"""

import pytest

from hil.bench.switches import cut_power, lost_to


@pytest.mark.reads_card
@pytest.mark.measures("card.power_cut.*")
def test_power_cut(bench, measure):
    take = bench.play_plan()
    take.stream()  # a board that was not running has nothing to lose
    cut = cut_power(bench)
    card = bench.card()
    with measure.apart("card.power_cut.fs_faults"):
        faults = card.faults()
        described = "; ".join(f"{fault.kind} {fault.path}".strip() for fault in faults[:5])
        measure("card.power_cut.fs_faults", len(faults), described)
    measure("card.power_cut.log_survives", card.holds(take), card.contents)
    loss = lost_to(cut, bench, take)
    measure("card.power_cut.lost", loss.seconds, loss.note)
