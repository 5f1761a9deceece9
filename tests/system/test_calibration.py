"""`hil calibrate`, and what a run makes of its file."""

import json
import tomllib
from datetime import date, timedelta

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from hil.bench.calibration import is_calibrated
from hil.bringup.calibrate import fit, store
from hil.bringup.meters import Reading, parse_reading
from hil.cli.calibrate import command
from hil.config.calibration import Correction, unit_of
from hil.errors import BenchError, InputError
from hil.running.options import Options
from hil.running.run import Run
from hil.running.setup import load_bench
from tests.served import measured, records, served
from tests.support import hil

INPUTS = ("ecg", "accel_x", "accel_y")


def calibrate(bench, *arguments, typed=None):
    words = ["--bench", str(bench.path), *arguments]
    return CliRunner().invoke(command, words, typed, catch_exceptions=False, standalone_mode=False)


def stored(bench):
    return tomllib.loads(bench.path.with_suffix(".calibration.toml").read_text())["inputs"]


def certify(bench, days_left=100, **changes):
    """A calibration of every input, as if it had been measured."""
    entries = {
        name: Correction(
            **{
                "instrument": unit_of(bench.generators[wire.instrument].identity),
                "channel": wire.channel,
                "attenuation": wire.attenuation,
                "gain": 1.0,
                "gain_uncertainty_pct": 0.5,
                "offset_uncertainty_v": 0.008,
                "measured": date(2020, 1, 1),
                "due": date.today() + timedelta(days_left),
            }
            | changes
        )
        for name, wire in load_bench(str(bench.path))[0].inputs.items()
    }
    store(bench.path.with_suffix(".calibration.toml"), entries)


@pytest.mark.slow
def test_calibration_stops_a_wrong_attenuator_failing_a_good_board(tmp_path):
    wiring, board = {"attenuation": {"ecg": 118, "accel_x": 1.08}}, {"gain_error_pct": 0}
    with served(tmp_path, multimeter=True, wiring=wiring, board=board) as bench:
        bench.pass_for_real()
        bench.world._meter._instrument.identity = "HEWLETT-PACKARD,34401A,0,11-5-2"
        assert hil(*bench.arguments()).returncode == 1
        calibrate(bench, "--days", "30")
        first = stored(bench)
        calibrate(bench, "--input", "accel_y")
        assert not bench.outputs_on()
        bench.edit(calibration={"guard_bands": True})
        assert hil(*bench.arguments()).returncode == 0
        output = bench.generators["main"]
        true_gain = output._gains[0] * 100 / 118
    entry = stored(bench)["ecg"]
    assert entry == first["ecg"]
    assert abs(entry["gain"] / true_gain - 1) * 100 < entry["gain_uncertainty_pct"] < 0.2
    assert stored(bench)["accel_x"]["gain"] == pytest.approx(1 / 1.08, abs=0.003)
    assert entry["due"] - entry["measured"] == timedelta(30)

    before, after = records(bench.store)
    assert not before["virtual"] and "NOT CALIBRATED: ecg" in before["warnings"][0]
    assert (
        "NOT CALIBRATED" in next(bench.store.rglob(f"{before['run_id']}/report.html")).read_text()
    )
    assert measured(before, "analog.gain_error")["value"] == pytest.approx(-15.3, abs=1.5)
    gain, rate = measured(after, "analog.gain_error"), measured(after, "timing.usb.rate_error")
    assert gain["value"] == pytest.approx(0, abs=1.5) and not after["warnings"]
    assert gain["high"] == pytest.approx(10 - entry["gain_uncertainty_pct"])
    assert (rate["low"], rate["high"], rate["guard_band"]) == (-198, 198, 2)

    # Years later, with the file gone: the same limits, narrowed once.
    bench.path.with_suffix(".calibration.toml").unlink()
    folder = next(bench.store.rglob(after["run_id"]))
    after["settings"]["bench"]["calibration"]["inputs"]["ecg"]["due"] = "2001-01-01"
    (folder / "record.json").write_text(json.dumps(after))
    assert hil("run", "--replay", folder, "--out", bench.store).returncode == 0
    assert records(bench.store)[-1]["measurements"] == after["measurements"]


def test_typed_readings(tmp_path):
    with served(tmp_path) as bench:
        calibrate(bench, "--input", "ecg", typed="oops\n-19,40\n0.10 mV\n0.01960 V\n")
    entry = stored(bench)["ecg"]
    assert (entry["gain"], entry["offset_v"]) == (0.975, 0.0001)
    # 0.5 % of each reading and a digit each, over 39 mV, as a rectangle with k = 2.
    assert entry["gain_uncertainty_pct"] == pytest.approx(0.215 / 39 * 100 * 2 / 3**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("wiring", "typed", "message"),
    [
        ({"attenuation": {"ecg": 1000}}, None, r"attenuates by (99\d|100\d)"),
        ({"inverted": ["ecg"]}, None, "upside down"),
        ({"unconnected": ["ecg"]}, None, "no signal"),
        pytest.param({"unconnected": ["accel_y"]}, None, "accel_y cannot", marks=pytest.mark.slow),
        ({}, "-20.0\n0.0\n22.0\n", "not on one line"),
        ({}, "-20.0\n", "Nobody answered"),
    ],
)
def test_a_path_that_is_wrong_is_not_corrected(tmp_path, wiring, typed, message):
    with served(tmp_path, multimeter=not typed, wiring=wiring, without=["usb"]) as bench:
        with pytest.raises(BenchError, match=message):
            calibrate(bench, typed=typed)
        assert not bench.outputs_on()
    assert not list(tmp_path.glob("*.calibration.toml"))


@pytest.mark.parametrize(("real", "days_left"), [(True, -1), (True, 0), (False, -1)])
def test_expiry_is_an_error_on_a_real_bench_only(tmp_path, real, days_left):
    with served(tmp_path) as bench:
        if real:
            bench.pass_for_real()
        certify(bench, days_left)
        with bench.started() as run:
            assert (run.bench is None) == (real and days_left < 0)
            assert is_calibrated(run.setup.bench, run.record.instruments) == (days_left == 0)
    if run.bench is None:
        assert run.exit_code == 3 and "has expired: ecg" in run.record.reason
        replay = Run(Options(replay=str(run.folder), out=str(bench.store)))
        replay.start()
        assert "has expired" in replay.finish(reports=False).reason
    else:
        assert ("falls due" if real else "has expired") in run.warnings[0]


@pytest.mark.parametrize("change", [{"instrument": "A,B,C"}, {"channel": 9}, {"attenuation": 10.0}])
def test_a_calibration_belongs_to_one_path(tmp_path, change):
    with served(tmp_path) as bench:
        bench.pass_for_real()
        certify(bench, gain=0.9, **change)
        with bench.started() as run:
            run.bench.play("quiet")
        assert bench.generators["main"].outputs[1].offset_v == pytest.approx(1.65, abs=0.02)
    assert "NOT CALIBRATED: ecg (it was measured" in run.warnings[0]


def test_a_guard_band_fails_what_it_cannot_vouch_for(tmp_path):
    with served(tmp_path) as bench:
        certify(bench)
        bench.edit(calibration={"guard_bands": True})
        with bench.started() as run:
            assert run.sheet.add("analog.gain_error", 9.6).verdict == "FAIL"
            assert run.sheet.add("analog.accel_x.zero_error", 89).high == pytest.approx(90)
            assert run.sheet.add("analog.noise", 2.99).guard_band == 0
        certify(bench, gain_uncertainty_pct=7.0)
        with bench.started() as run:
            assert "leaves no room for analog.accel_x.scale_error" in run.errors[0]


def test_a_damaged_file_is_named(tmp_path):
    with served(tmp_path) as bench:
        certify(bench)
    path = bench.path.with_suffix(".calibration.toml")
    path.write_text(path.read_text().replace("gain = 1.0", "gain = 10.0"))
    with pytest.raises(InputError, match=r'calibration.toml: "gain" in \[inputs.ecg\]'):
        load_bench(str(bench.path))


def test_a_bend_or_a_different_ac_gain_widens_the_uncertainty():
    exact = [Reading(volts, 0) for volts in (-1, 0, 1)]
    assert fit([-1, 0, 1], exact).gain_uncertainty_pct == 0
    assert fit([-1, 0, 1], exact, 0.97).gain_uncertainty_pct == pytest.approx(6 / 3**0.5)
    exact[1] = Reading(0.01, 0)
    assert fit([-1, 0, 1], exact).gain_uncertainty_pct == pytest.approx(2 / 3**0.5)


@given(st.integers(-99999, 99999), st.sampled_from(".,"), st.sampled_from(["", " mV", "V", "mv"]))
def test_a_reading_as_people_type_it(count, mark, unit):
    scale = 1 if unit == "V" else 1e-3
    text = f" {count / 1000:.3f}{unit}\r".replace(".", mark)
    assert parse_reading(text, "mV") == pytest.approx((count / 1000 * scale, scale / 1000))


@pytest.mark.parametrize("text", ["", "nan", "1.2.3", "1,234.5", "2 A", "1e999", "9" * 400, "-"])
def test_what_is_no_reading(text):
    assert parse_reading(text, "V") is None
