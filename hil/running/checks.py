"""Which files hold a plan's checks."""

from fnmatch import fnmatchcase
from pathlib import Path

from hil.config import library
from hil.config.plan import Plan
from hil.errors import InputError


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
    folder = next(
        (p for p in path.resolve().parents if p.parts[-2:] == ("tests", "acceptance")), None
    )
    if folder is None:
        return True
    for entry in plan.checks:
        pattern, _, name = entry.partition("::")
        if path.resolve() in folder.glob(pattern) and fnmatchcase(test_name, name or "*"):
            return True
    return False
