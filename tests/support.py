"""What the harness's own tests share."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("HIL_SHARED", ROOT.parent / "shared"))


def missing(reason):
    """Skip, except in CI, where everything is meant to be installed."""
    if os.environ.get("HIL_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    """A file or folder of other people's data, which is kept outside the repository."""
    path = SHARED / relative
    if not path.exists():
        missing(f"{relative} is not in {SHARED} (set HIL_SHARED)")
    return path


def tool(name):
    search = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])
    return shutil.which(name, path=search) or missing(f"{name} is not installed")


def package(name):
    if importlib.util.find_spec(name.partition(".")[0]) is None:
        missing(f"the package {name} is not installed")
    return importlib.import_module(name)


def environment(**extra):
    """A child's environment as at a desk: CI's own variables would change what `hil` does."""
    kept = {k: v for k, v in os.environ.items() if k != "CI" and not k.startswith("PYTEST_")}
    return kept | extra


def hil(*args, env=None, **options):
    """Runs the real command in its own process."""
    options.setdefault("timeout", 600)
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    command = [sys.executable, "-m", "hil", *map(str, args)]
    return subprocess.run(
        command, capture_output=True, text=True, env=environment(**(env or {})), **options
    )
