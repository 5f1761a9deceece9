"""What an earlier release stored still opens. Add an archive for each format; never edit one."""

import json
import shutil

import pytest

from hil.config.bench import BenchFile
from hil.config.device import load_device
from hil.config.limits import load_limits
from hil.config.loader import load
from hil.config.plan import Plan
from hil.waveforms.render import load_stimulus
from tests.runs import run
from tests.support import ROOT, hil


@pytest.fixture(params=sorted((ROOT / "tests" / "stored").glob("*.zip")), ids=lambda p: p.stem)
def stored(request, tmp_path):
    """A virtual production run that lost one sample, and one TOML file of each kind."""
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def test_a_stored_run_is_reported_and_judged_as_it_was(stored):
    before = json.loads((stored / "run" / "record.json").read_text())
    again = run(stored, "--replay", "run")

    assert hil("report", "run", "--html", "page.html", cwd=stored).returncode == 0
    assert again.named("FAIL") == {"timing.usb.lost_samples", "timing.radio.lost_samples"}
    for old in before["measurements"]:
        assert again[old["name"]]["verdict"] == old["verdict"]
        if old["value"] is not None:
            assert again[old["name"]]["value"] == pytest.approx(old["value"], rel=1e-3, abs=1e-3)


def test_stored_files_load(stored):
    device = load_device(str(stored / "device.toml"))

    assert load(BenchFile, stored / "bench.toml").inputs["ecg"].attenuation == 100
    assert load_limits([str(stored / "limits.toml")], device)["radio.loss"].high == 1
    assert len(load(Plan, stored / "plan.toml").signals) == 10
    assert load_stimulus(str(stored / "signal.toml"), device).duration_s == pytest.approx(2.55)
