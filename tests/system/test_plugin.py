"""Plain pytest does the same job as `hil run`, and is never 0 unless the verdict is PASS."""

import pytest

from tests.runs import run, run_pytest, write
from tests.support import ROOT

ACCEPTANCE = ROOT / "tests" / "acceptance"
SMOKE = (ACCEPTANCE, "--hil-plan=smoke", "--hil-seed=1")


def test_pytest_measures_what_hil_run_measures(tmp_path):
    plain = run_pytest(tmp_path, *SMOKE)
    ours = run(tmp_path, "--plan", "smoke", "--seed", 1)

    assert (plain.code, plain.record["verdict"]) == (0, "PASS")
    assert "VIRTUAL BENCH" in plain.output
    assert plain.named("PASS") == ours.named("PASS")
    assert all(plain[name] == ours[name] for name in ours.named("PASS"))


def test_a_check_goes_on_after_a_failure_and_then_fails(tmp_path):
    result = run_pytest(tmp_path, *SMOKE, "--hil-fault=gain-low")

    assert (result.code, result.record["verdict"]) == (1, "FAIL")
    assert "analog.notch_depth" in result.named("PASS")
    assert "1 failed" in result.output


def test_a_deselected_check_cannot_pass(tmp_path):
    result = run_pytest(tmp_path, *SMOKE, "-k", "not gain")

    assert (result.code, result.record["verdict"]) == (1, "ERROR")
    assert result.named("MISSING") == {"analog.gain_error"}


def test_a_wrong_option_is_a_usage_error(tmp_path):
    result = run_pytest(tmp_path, ACCEPTANCE, "--hil-device=bellt")

    assert (result.code, result.folder) == (pytest.ExitCode.USAGE_ERROR, None)
    assert 'did you mean "belt"' in result.output


def test_other_peoples_tests_are_left_alone(tmp_path):
    theirs = """
import sys, pytest
@pytest.fixture
def bench(): return 1
def test_theirs(bench): assert bench == 1 and "hil.running.run" not in sys.modules
"""
    result = run_pytest(tmp_path, write(tmp_path / "test_theirs.py", theirs))

    assert (result.code, result.folder) == (0, None)


@pytest.mark.parametrize(
    ("body", "code", "said"),
    [
        ('measure("analog.mine", 1)', 0, "within limits"),
        ('measure("analog.mine", 3)', 1, "analog.mine = 3"),
        ('measure("analog.mine", float("nan"))', 3, "nan"),
        ('measure("analog.mine", 1); 1 / 0', 3, "ZeroDivisionError"),
        ('measure("analog.mine", 1); assert False', 3, "AssertionError"),
        ('pytest.skip("not today")', 3, "not today"),
        ('measure("analog.mine", 1); pytest.exit("enough", 0)', 3, "enough"),
        ('measure("analog.mine", 3); measure("analog.mine", 1)', 2, "already measured"),
        ('measure("analog.mien", 1)', 2, 'did you mean "analog.mine"'),
        ("syntax error", 3, "cannot be loaded"),
    ],
)
def test_a_labs_own_check(tmp_path, body, code, said):
    check = f"import pytest\ndef test_mine(measure):\n    {body}\n"
    write(tmp_path / "tests/acceptance/test_mine.py", check)
    limit = 'unit = "V"\nhigh = 2\nsource = "design"\nreason = "It must."'
    write(tmp_path / "limits.toml", f'[limits."analog.mine"]\n{limit}')
    plan = write(tmp_path / "plan.toml", 'limits = "limits.toml"\nchecks = ["test_mine.py"]')
    result = run(tmp_path, "--plan", plan)

    assert result.code == code
    assert said in result.record["reason"]
    assert (result.record["verdict"] == "PASS") == (code == 0)
