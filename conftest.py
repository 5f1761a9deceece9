"""Keeps the harness's own tests seeded and quick, and the same in CI as at a desk."""

import contextlib
import functools
import os
import tempfile
from pathlib import Path

import pytest

_OWN_TESTS = [Path(__file__).parent / "tests" / name for name in ("unit", "system")]

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `hil` does

with contextlib.suppress(ImportError):
    from hypothesis import HealthCheck, settings

    settings.register_profile(
        "hil",
        derandomize=True,
        deadline=None,
        database=None,
        max_examples=50,
        suppress_health_check=[HealthCheck.too_slow],
    )
    settings.load_profile("hil")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Never for tests/acceptance: a board's checks keep CI's rules and the host's locks."""
    with pytest.MonkeyPatch.context() as patch:
        if any(map(item.path.is_relative_to, _OWN_TESTS)):
            patch.delenv("CI", raising=False)
            patch.delenv("GITHUB_STEP_SUMMARY", raising=False)
            patch.setenv("HIL_LOCK_DIR", _lock_folder().name)
        return (yield)


@functools.cache
def _lock_folder():
    return tempfile.TemporaryDirectory(prefix="hil-locks-")
