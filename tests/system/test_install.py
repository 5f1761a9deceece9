"""An installed copy carries its own checks, limits and signals."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, environment, tool

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_hil_runs_from_an_empty_folder(tmp_path, source):
    def call(*command, cwd=tmp_path):
        done = subprocess.run(command, cwd=cwd, env=environment(), capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    call(sys.executable, "-m", "venv", "venv")
    pip = [tmp_path / "venv/bin/python", "-m", "pip"]
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", "dist", ROOT)
        target = next((tmp_path / "dist").glob("*.whl"))
    else:
        tool("git")
        target = f"git+{ROOT.as_uri()}"
    call(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", target)
    empty = tmp_path / "empty"
    empty.mkdir()
    call(tmp_path / "venv/bin/hil", "run", cwd=empty)
    shutil.rmtree(tmp_path / "venv")

    record = json.loads(next(empty.rglob("record.json")).read_text())
    assert record["verdict"] == "PASS"
    assert len(record["measurements"]) > 80
