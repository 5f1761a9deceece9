"""Is the card's file system sound, and does its log hold this run, sample for sample?"""

import pytest

from hil.analysis.stream import positions, samples_in
from hil.analysis.vote import blame

pytestmark = pytest.mark.reads_card

KINDS = {
    "card.fs.bad_chains": {"chain-too-long", "chain-too-short"},
    "card.fs.lost_clusters": {"lost-clusters"},
    "card.fs.shared_clusters": {"shared-clusters"},
    "card.fs.fat_copies_differ": {"fat-copies-differ"},
    "card.fs.dirty": {"dirty-flag"},
}


@pytest.mark.measures("card.fs.*")
def test_file_system(bench, measure):
    faults = bench.card().faults()
    for name, kinds in KINDS.items():
        found = [fault for fault in faults if fault.kind in kinds]
        measure(name, len(found), describe(found))
    others = [fault for fault in faults if not any(fault.kind in k for k in KINDS.values())]
    measure("card.fs.other_faults", len(others), describe(others))


@pytest.mark.measures(
    "card.{run_found,torn_lines,holes,missing_samples,extra_samples,unsynced_tail}"
)
def test_log_holds_this_run(bench, measure):
    take, card = bench.play_plan(), bench.card()
    measure("card.run_found", card.holds(take), card.contents)
    damage = card.damage(take)
    holes, torn = [d for d in damage if d.hole], [d for d in damage if not d.hole]
    measure("card.torn_lines", sum(d.lines for d in torn), ", ".join(d.place for d in torn[:5]))
    measure("card.holes", len(holes), ", ".join(d.place for d in holes[:5]))

    # What the board never sent, or sent twice, is not the card's doing.
    logged, sent = card.stream(take), take.stream()
    missing = samples_in(logged.lost()) - samples_in(sent.lost("board"))
    extra = samples_in(logged.repeated()) - samples_in(sent.repeated())
    measure("card.missing_samples", max(missing, 0), positions(logged.lost()))
    measure("card.extra_samples", max(extra, 0), positions(logged.repeated()))
    measure("card.unsynced_tail", card.unsynced_s(take))


@pytest.mark.measures("card.wrong_samples")
def test_values_unchanged(bench, measure):
    wrong = blame(*bench.copies(bench.play_plan(), "card"))
    measure("card.wrong_samples", wrong.count, wrong.note)


def describe(faults):
    return "; ".join(f"{fault.path} {fault.message}".strip() for fault in faults[:3])
