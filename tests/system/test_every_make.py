"""The whole job on each make of generator."""

import json
import tomllib

import pytest

from tests.support import hil

pytestmark = pytest.mark.slow

ONE_OF_EACH_FAMILY = "clock-fast bit-flip card-hole qrs-double switch-threshold gain-low radio-loss"


@pytest.fixture(params=["33522B", "DG1062Z", "SDG1032X", "SDG2042X", "QDAC-II"])
def bench(request, tmp_path):
    (path := tmp_path / "bench.toml").write_text(f'[virtual]\ngenerator = "{request.param}"\n')
    return path


def test_production_passes_and_catches_each_family(bench):
    faults = [word for name in ONE_OF_EACH_FAMILY.split() for word in ("--fault", name)]
    done = hil(
        "selftest", "--bench", bench, *faults, "--seeds=1", "--healthy=1", "--jobs=1", "--json"
    )
    trials = json.loads(done.stdout)["trials"]
    assert [(t["fault"], t["reason"]) for t in trials if not t["right"]] == []
    assert len({t["family"] for t in trials}) == 8


def test_calibrate_then_doctor(bench):
    done = hil("calibrate", "--bench", bench)
    assert done.returncode == 0, done.stderr
    stored = tomllib.loads(bench.with_suffix(".calibration.toml").read_text())["inputs"]
    # The simulated generators are within 0.2 %.
    assert [entry["gain"] for entry in stored.values()] == pytest.approx([1] * 3, abs=0.003)
    findings = json.loads(hil("doctor", "--bench", bench, "--json").stdout)["findings"]
    assert [f for f in findings if f["status"] in ("problem", "warning")] == []
