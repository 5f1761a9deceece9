"""Which files hold a plan's checks."""

import hashlib
import platform
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path

from hil.config import library
from hil.config.plan import Plan
from hil.errors import InputError
from hil.results.record import Record


def check_folders() -> list[Path]:
    """The lab's own, then the built-in."""
    folders = (root / "tests" / "acceptance" for root in library.roots())
    return [folder.resolve() for folder in folders if folder.is_dir()]


def check_files(plan: Plan) -> list[Path]:
    """A lab's file takes the place of the built-in one of the same name."""
    files: dict[Path, Path] = {}
    for entry in plan.checks:
        pattern = entry.partition("::")[0]
        if not pattern or Path(pattern).is_absolute():
            raise InputError(f'the plan\'s "checks" must lie under tests/acceptance, not "{entry}"')
        found = {
            path.relative_to(folder): path
            for folder in reversed(check_folders())
            for path in folder.glob(pattern)
        }
        if not found:
            raise InputError(
                f'the plan\'s "checks" names "{entry}", which is not in tests/acceptance'
            )
        files |= dict(sorted(found.items()))
    return list(files.values())


def in_plan(plan: Plan, path: Path, test_name: str) -> bool:
    """A check that lies outside tests/acceptance was asked for by name, so it always runs."""
    if (folder := _folder_of(path)) is None:
        return True
    for entry in plan.checks:
        pattern, _, name = entry.partition("::")
        if path.resolve() in folder.glob(pattern) and fnmatchcase(test_name, name or "*"):
            return True
    return False


def describe_checks(files: Iterable[Path]) -> list[dict[str, str]]:
    """For the record: each file, the lab folder that it came from if any, and its checksum."""
    described = []
    for path in dict.fromkeys(file.resolve() for file in files):
        folder = _folder_of(path) or path.parent
        described.append(
            {
                "file": path.relative_to(folder).as_posix(),
                "folder": "" if folder == _built_in() else str(folder),
                "sha256": hashlib.sha256(path.read_bytes()).hexdigest(),
            }
        )
    return described


def stored_check_files(stored: Record) -> tuple[list[Path], list[str]]:
    """The files that judged a stored run, wherever we are now, and the names of any that changed.

    A record from another computer never chooses code to run: its lab's checks must be ours too.
    """
    files, changed = [], []
    try:
        for entry in stored.settings.get("checks", []):
            name, lab = Path(entry["file"]), entry["folder"]
            if name.anchor or ".." in name.parts:
                raise ValueError(name)
            known = [Path(lab)] if stored.station == platform.node() else []
            folders = [*known, *check_folders()] if lab else [_built_in()]
            path = next((f / name for f in folders if (f / name).is_file()), None)
            if path is None:
                raise InputError(
                    f"run {stored.run_id} was judged by {Path(lab) / name}, which is not here;"
                    " replay it from the lab folder that holds that check"
                )
            files.append(path)
            if hashlib.sha256(path.read_bytes()).hexdigest() != entry["sha256"]:
                changed.append(name.as_posix())
    except (KeyError, TypeError, ValueError):
        raise InputError(f'run {stored.run_id}: "checks" in record.json is damaged') from None
    return files, changed


def _built_in() -> Path:
    return (library.BUILT_IN / "tests" / "acceptance").resolve()


def _folder_of(path: Path) -> Path | None:
    parents = path.resolve().parents
    return next((p for p in parents if p.parts[-2:] == ("tests", "acceptance")), None)
