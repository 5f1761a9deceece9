"""Finds named files: first in the lab folder (the working directory), then among the built-in."""

from pathlib import Path

from hil.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the data inside the package; a checkout has it alongside.
BUILT_IN = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent


def roots() -> list[Path]:
    return list(dict.fromkeys([Path.cwd(), BUILT_IN]))


def is_path(name: str) -> bool:
    return name.lower().endswith(".toml") or Path(name).name != name


def find(folder: str, name: str, beside: Path | None = None) -> Path:
    """The file for a NAME|FILE setting. A relative FILE starts from the file `beside`."""
    if is_path(name):
        return (beside.parent if beside else Path()) / Path(name).expanduser()
    known = {
        path.stem: path for root in reversed(roots()) for path in (root / folder).glob("*.toml")
    }
    if name in known:
        return known[name]
    if beside is None and Path(name).is_file():
        return Path(name)
    origin = f"{beside}: " if beside else ""
    raise InputError(f'{origin}there is no "{name}" in {folder}/; {suggest(name, known)}')
