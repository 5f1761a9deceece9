"""`hil run --soak`."""

import pytest

from tests.runs import served
from tests.watched import Ran


def test_a_soak_reports_drift_and_growth_per_day_and_replays(tmp_path):
    """Long enough for several rounds, and for the card to be read a block at a time."""
    with served(tmp_path, seed=4, board={"clock_error_ppm": 100}) as bench:
        generator_ppm = bench.world._generators["main"].clock_error_ppm
        ran = Ran(tmp_path / "runs", "--bench", bench.bench_path, "--soak", "10m5s")
    assert (ran.code, ran.record["plan"]) == (0, "soak"), ran.said
    assert ran.values["timing.soak.drift"] == pytest.approx(
        (100 - generator_ppm) * 0.0864, abs=0.02
    )
    assert ran.values["card.soak.growth"] == pytest.approx(15 * 200 * 86400 / 1e6, rel=0.001)
    assert len(list(ran.folder.glob("raw/played-*"))) == 1
    again = Ran(tmp_path / "again", "--replay", ran.folder)
    assert again.record["measurements"] == ran.record["measurements"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "failed"),
    [
        (
            "clock-fast card-hole",
            "timing.soak.drift card.soak.missing_samples card.soak.damaged_lines",
        ),
        ("sample-drop radio-loss", "timing.soak.lost_samples radio.soak.loss"),
        ("sample-repeat qrs-double", "timing.soak.repeated_samples rpeak.soak.predictivity"),
        ("frame-truncated card-wrong-digit", "framing.soak.damaged_frames card.soak.wrong_samples"),
        ("stray-byte card-doubled-line", "framing.soak.stray_bytes card.soak.extra_samples"),
        ("value-overflow card-lost-cluster", "framing.soak.out_of_range card.soak.fs_faults"),
        ("radio-corrupt qrs-deaf", "radio.soak.corrupt_samples rpeak.soak.sensitivity"),
        ("card-empty", "card.soak.missing_rounds"),
        ("radio-dead", "timing.soak.lost_rounds"),
    ],
)
def test_each_soak_limit_can_fail(tmp_path, faults, failed):
    planted = [word for fault in faults.split() for word in ("--fault", fault)]
    ran = Ran(tmp_path, "--soak", "45s", "--seed", 2, *planted)
    assert (ran.code, ran.named("FAIL")) == (1, set(failed.split()))


@pytest.mark.slow
def test_one_outage_in_a_later_round_is_found(tmp_path):
    with served(tmp_path, seed=4, board={"drop_at_s": 500}) as bench:
        twin, advance = bench.world.twin, bench.world.twin.advance

        def with_an_outage(now_s):
            twin.actions["receiver_off" if 400 < now_s < 404 else "receiver_on"]()
            advance(now_s)

        twin.advance = with_an_outage
        ran = Ran(tmp_path / "runs", "--bench", bench.bench_path, "--soak", "15m")
    assert ran.named("FAIL") == {"radio.soak.longest_gap", "timing.soak.lost_samples"}
    assert ran.values["timing.soak.lost_samples"] == 1
