"""The release plan, in parts and whole, against healthy and faulty virtual belts."""

import shutil
import tomllib

import numpy as np
import pytest

from hil.analysis.beats import match_beats
from hil.formats.recordings import read_recording
from tests.runs import served
from tests.support import ROOT, hil, shared
from tests.watched import Ran, Witness, plan_of

MITDB = ["100", "101", "105", "108", "119", "203", "207", "208"]
RECORDINGS = ["release/test_ec57.py::test_recordings", "test_framing.py::test_frames"]


def recordings_plan(folder):
    return plan_of(folder, RECORDINGS, ["rpeak.records.*"], ["quiet"])


def shadow_plan(folder):
    names = ["*.shadow.*"]
    return plan_of(folder, ["release/test_shadow.py"], names, ["quiet"])


def counts(ran, name):
    return [int(cell) for cell in ran.table("Recordings")[name][2:5]]


def bench_of(folder, text):
    (folder / "bench.toml").write_text(f"[virtual]\n{text}\n")
    return folder / "bench.toml"


def test_the_release_plan_holds_all_of_the_production_plan():
    release, production = (
        tomllib.loads((ROOT / f"fixtures/plans/belt/{name}.toml").read_text())
        for name in ("release", "production")
    )
    assert release["signals"] == production["signals"]
    assert release["required"] == ["*"]
    for key in ("checks", "may_go_unobserved"):
        assert set(release[key]) >= set(production[key])


@pytest.mark.slow
def test_no_beat_is_lost_or_doubled_at_joints_or_lost_packets(tmp_path):
    """16 s at a time, at 240 bpm, where marks straddle the joints, and 2 % of packets lost."""
    (tmp_path / "race.toml").write_text(
        'duration_s = 60\n[[component]]\nkind = "ecgsyn"\namplitude = "1 mV"\nrate_bpm = 240\n'
    )
    plan = recordings_plan(tmp_path)
    with served(tmp_path, seed=5, generator="SDG1032X", board={"radio_loss_pct": 2}) as bench:
        witness = Witness(bench.world)
        given = "--bench", bench.bench_path, "--plan", plan, "--record", tmp_path / "race.toml"
        ran = Ran(tmp_path / "runs", *given)
    assert len(list(ran.folder.glob("raw/played-*"))) > 6
    beats_s = np.arange(0.4, 59.6, 0.25)
    direct = match_beats(beats_s, witness.marks_s(ran.folder)["record race"], start_s=3)
    assert counts(ran, "race") == [direct.tp, direct.fn, direct.fp] == [226, 0, 0]


@pytest.mark.slow
def test_the_second_opinion_tells_a_poor_circuit_from_a_poor_signal(tmp_path):
    """The labels claim two beats that the signal lacks, and the circuit is deaf to all."""
    time_s = np.arange(20 * 250) / 250
    there_s = [at_s for at_s in range(1, 20) if at_s not in (12, 16)]
    mv = 300 + sum(np.exp(-(((time_s - at_s) / 0.012) ** 2) / 2) for at_s in there_s)
    rows = [
        f"{t:.3f},{v:.4f},{'N' if t and t % 1 == 0 else ''}"
        for t, v in zip(time_s, mv, strict=True)
    ]
    (tmp_path / "=lab.csv").write_text("\n".join(["time_s,ecg_mv,label", *rows]))
    given = "--plan", recordings_plan(tmp_path), "--record", tmp_path / "=lab.csv"
    ran = Ran(tmp_path / "runs", *given, "--fault", "qrs-deaf", "--seed", 1)
    assert counts(ran, "=lab") == [0, 17, 0]
    assert ran.values["rpeak.records.circuit_misses"] == 15
    assert ran.values["rpeak.records.signal_misses"] == 2

    (tmp_path / "=lab.csv").unlink()
    (tmp_path / "part.toml").unlink()
    again = Ran(tmp_path / "again", "--replay", ran.folder)
    assert again.record["measurements"] == ran.record["measurements"]
    assert again.figures == ran.figures


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--record", "nowhere"], "nowhere: no such file"),
        (["--record", "."], "the folder holds no"),
        (["--record", ".", "--plan", "smoke"], "no check of the plan smoke takes --record"),
    ],
)
def test_a_wrong_call_is_refused_before_anything_plays(tmp_path, arguments, message):
    done = hil("run", *arguments, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in " ".join(done.stderr.split())


def test_a_link_that_never_returns_and_a_card_that_stops_both_fail(tmp_path):
    with served(tmp_path, seed=2) as bench:
        twin = bench.world.twin
        cut_off = twin.actions["receiver_off"]
        twin.actions["receiver_off"] = lambda: (
            cut_off(),
            setattr(twin._logger, "_inserted", False),
        )
        twin.actions["receiver_on"] = twin._logger.hand_back
        ran = Ran(tmp_path / "runs", "--bench", bench.bench_path, "--plan", shadow_plan(tmp_path))
    assert ran.code == 1
    failed = {"radio.shadow.recovery", "radio.shadow.loss_after", "card.shadow.missing_samples"}
    assert ran.named("FAIL") == failed
    assert ran.values["card.shadow.missing_samples"] == pytest.approx(10.5 * 200, abs=2)


def test_a_receiver_that_is_not_cut_off_is_the_benchs_fault(tmp_path):
    with served(tmp_path, seed=2) as bench:
        bench.world.twin.actions["receiver_off"] = lambda: None
        ran = Ran(tmp_path / "runs", "--bench", bench.bench_path, "--plan", shadow_plan(tmp_path))
    assert ran.code == 3
    assert "must cut the link" in ran.record["reason"]


def test_masking_is_as_long_as_the_events_that_it_hides(tmp_path):
    plan = plan_of(tmp_path, ["release/test_masking.py"], ["switching.masking.*"])
    values = Ran(tmp_path / "runs", "--plan", plan, "--seed", 1).values
    assert values["switching.masking.pause_hidden"] == pytest.approx(60 / 15)
    assert values["switching.masking.pause_invented_beats"] == 4  # the reference beats at 60 bpm
    assert values["switching.masking.fast_hidden"] == pytest.approx(22 * 60 / 180)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("checks", "required", "virtual", "fault", "failed"),
    [
        ("ec57.py::test_built*", "rpeak.rhythms.*", "", "qrs-double", "*predictivity*"),
        ("ec57.py::test_built*", "rpeak.rhythms.*", "", "qrs-deaf", "*sensitivity*"),
        ("shadow.py", "*.shadow.*", "", "card-wrong-digit", "card.shadow.wrong_samples"),
        ("shadow.py", "*.shadow.*", 'without = ["usb"]', "card-hole", "card.shadow.missing*"),
        ("trials.py", "rpeak.trial.*", "", "qrs-double", "rpeak.trial.{lying,sitting}.rate_error"),
        # Deaf only to weak beats, which the production plan never plays.
        (
            "trials.py",
            "rpeak.trial.*",
            "board.qrs_floor_mv = 0.25",
            None,
            "rpeak.trial.{abdomen,over-clothes,loose-contact}.rate_error",
        ),
    ],
)
def test_each_binding_check_can_fail(tmp_path, checks, required, virtual, fault, failed):
    from fnmatch import filter as among

    from hil.config.limits import expand

    plan = plan_of(tmp_path, [f"release/test_{checks}"], [required], ["quiet"])
    given = ["--bench", bench_of(tmp_path, virtual), "--plan", plan, "--seed", 3]
    ran = Ran(tmp_path / "runs", *given, *(["--fault", fault] if fault else []))
    assert ran.code == 1, ran.said
    for pattern in expand(failed):
        assert among(ran.named("FAIL"), pattern)
        assert not among(ran.named("PASS"), pattern)


@pytest.mark.slow
@pytest.mark.parametrize("bench", ["virtual", "barest", "short-memory"])
def test_a_healthy_belt_passes_and_replays_exactly(tmp_path, bench):
    benches = {
        "virtual": "virtual",
        "barest": ROOT / "tests/benches/barest.toml",
        "short-memory": bench_of(tmp_path, 'generator = "SDG1032X"'),
    }
    given = ["--plan", "release", "--bench", benches[bench], "--seed", 7]
    ran = Ran(tmp_path / "runs", *given, *(["--soak", "1m"] if bench == "virtual" else []))
    assert ran.code == 0, ran.said
    assert "rpeak.records.sensitivity" in ran.named("NOT_OBSERVED")
    assert {"card.shadow.missing_samples", "radio.shadow.recovery"} <= ran.named("PASS")
    assert "analog.standard.sine_0.67hz" in ran.named("MISSES")
    # A second-order high-pass at 5.3 Hz: 1.0 codes a mV against 41.7 at 5 Hz.
    # That is one code in as much noise, so the same error in codes counts for more at a lower gain.
    allowed_pct = 0.3 * 203.8 / ran.record["settings"]["device"]["inputs"]["ecg"]["gain"]
    assert ran.values["analog.standard.sine_0.67hz"] == pytest.approx(2.4, abs=allowed_pct)
    if bench == "virtual":
        assert "card.soak.missing_samples" in ran.named("PASS")
        again = Ran(tmp_path / "again", "--replay", ran.folder, cwd=tmp_path)
        assert again.record["measurements"] == ran.record["measurements"]
        assert again.figures == ran.figures
    shutil.rmtree(ran.folder)


@pytest.mark.slow
def test_mit_bih_through_the_whole_path_counts_as_the_belts_own_marks_do(tmp_path):
    folder = shared("data/mitdb")
    with served(tmp_path, seed=1) as bench:
        witness = Witness(bench.world)
        given = "--bench", bench.bench_path, "--plan", recordings_plan(tmp_path), "--record", folder
        ran = Ran(tmp_path / "runs", *given, timeout=3600)
    own_marks_s = witness.marks_s(ran.folder)
    shutil.rmtree(ran.folder / "raw")
    print(*ran.table("Recordings").items(), sep="\n")
    for name in MITDB:
        record = read_recording(folder / name)
        direct = match_beats(
            record.beats_s,
            own_marks_s[f"record {name}"],
            start_s=300,
            vf_spans_s=[*record.vf_spans_s, (record.duration_s - 0.2, record.duration_s)],
            flutter_s=record.flutter_s,
        )
        assert counts(ran, name) == [direct.tp, direct.fn, direct.fp], name
