"""Writes a lab folder: copies of the built-in files, which then take their place."""

from pathlib import Path

from hil.config import library
from hil.errors import InputError
from hil.folders import make_folder

_TEMPLATES = Path(__file__).parent / "lab_files"
_COPIED = {"fixtures": "*.toml", "signals": "*.toml", "tests/acceptance": "*.py"}


def write_lab(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files that were written, and those that were there already and were left alone."""
    sources = {Path(path.name): path for path in sorted(_TEMPLATES.iterdir())}
    for name, pattern in _COPIED.items():
        found = sorted((library.BUILT_IN / name).rglob(pattern))
        sources |= {path.relative_to(library.BUILT_IN): path for path in found}
    written: list[Path] = []
    kept: list[Path] = []
    for relative, source in sources.items():
        target = folder / relative
        try:
            make_folder(target.parent)
            (written if _create(target, source.read_bytes()) else kept).append(relative)
        except OSError as error:
            raise InputError(f"{error.filename or target}: {error.strerror}") from None
    return written, kept


def _create(path: Path, data: bytes) -> bool:
    try:
        with path.open("xb") as file:
            file.write(data)
    except FileExistsError:
        return False
    except OSError:
        path.unlink(missing_ok=True)  # or the next try would keep half a file
        raise
    return True
