"""Runs a plan's checks through pytest, with none of pytest's own output or the user's settings."""

import os
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.plugin.driver import Driver
from hil.results.store import read_record
from hil.running.checks import check_files, stored_check_files
from hil.running.run import Run

_ARGUMENTS = (
    "-p no:terminal -p no:cacheprovider -p hil.plugin.hooks --import-mode=importlib"
    " --assert=plain --capture=no"
)


def judge(run: Run, reports: bool = True, stop_at_first_failure: bool = False) -> None:
    """From an unstarted run to its finished record. Raises InputError for a wrong call."""
    files = _files_as_before(run) or check_files(run.setup.plan)
    driver = Driver(run, reports, stop_at_first_failure)
    folder = os.path.commonpath([file.parent for file in files if file.drive == files[0].drive])
    isolated = ["-c", os.devnull, "--rootdir", folder, "--confcutdir", str(files[0].parent)]
    before = dict(os.environ)
    os.environ.pop("PYTEST_ADDOPTS", None)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    try:
        pytest.main([*_ARGUMENTS.split(), *isolated, *map(str, files)], plugins=[driver])
    finally:
        os.environ.clear()
        os.environ.update(before)
        driver.conclude()
    if isinstance(driver.refusal, InputError):
        raise driver.refusal


def _files_as_before(run: Run) -> list[Path]:
    options = run.setup.options
    if not options.replay or options.plan:
        return []
    files, changed = stored_check_files(read_record(Path(options.replay)))
    if changed:
        run.warnings.append(f"Changed since the stored run was judged: {', '.join(changed)}.")
    return files
