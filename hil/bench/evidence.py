"""The `raw/` folder of a run. Checks read nothing else, so a stored run replays exactly."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from hil.errors import BenchError, Blocked, HilError, InputError, NotObserved

RAW = "raw"
_JOURNAL = "journal.jsonl"
# A step that ended in one of these ends in it again when it is replayed.
_ENDINGS: dict[str, type[HilError]] = {e.__name__: e for e in (BenchError, Blocked, NotObserved)}

T = TypeVar("T")


class Evidence:
    """Raw files, and a journal of what the bench did and where that lies in them."""

    def __init__(self, run_folder: Path) -> None:
        self.folder = run_folder / RAW
        self._asked: Counter[str] = Counter()
        self._stored: dict[str, Any] = {}
        self._raised: dict[str, HilError] = {}
        journal = self.folder / _JOURNAL
        if journal.exists():
            for number, line in enumerate(journal.read_bytes().splitlines(), 1):
                try:
                    entry = json.loads(line)
                    if "raised" in entry:
                        self._raised[entry["step"]] = _ENDINGS[entry["raised"]](entry["message"])
                    else:
                        self._stored[entry["step"]] = entry["result"]
                except (ValueError, KeyError, TypeError):
                    raise InputError(f"{journal}: line {number} is damaged") from None

    def step(self, name: str, kind: type[T], do: Callable[[], T] | None) -> T:
        """The stored result of a step; or else `do` it on the bench, and store that."""
        self._asked[name] += 1
        step, adapter = f"{name} #{self._asked[name]}", TypeAdapter(kind)
        if step in self._raised:
            raise self._raised[step]
        if step in self._stored:
            try:
                return adapter.validate_python(self._stored[step])
            except ValidationError:
                raise InputError(f'{self.folder / _JOURNAL}: "{step}" is damaged') from None
        if do is None:
            raise BenchError(
                f'The stored run did not get as far as "{name}", or never asked for it.'
            )
        try:
            result = do()
        except (BenchError, Blocked, NotObserved) as error:
            ending = next(key for key, kind in _ENDINGS.items() if isinstance(error, kind))
            with suppress(OSError):
                self._note({"step": step, "raised": ending, "message": str(error)})
            raise
        self._note({"step": step, "result": adapter.dump_python(result, mode="json")})
        return result

    def new_file(self, stem: str, suffix: str) -> Path:
        self._asked[f"file {stem}"] += 1
        return self.folder / f"{stem}-{self._asked[f'file {stem}']:03d}{suffix}"

    def path(self, name: str) -> Path:
        return self.folder / Path(name).name

    def read(self, name: str, start: int, stop: int) -> bytes:
        with self.path(name).open("rb") as file:
            file.seek(start)
            return file.read(stop - start)

    def _note(self, entry: dict[str, Any]) -> None:
        with (self.folder / _JOURNAL).open("a", encoding="utf-8") as journal:
            journal.write(json.dumps(entry) + "\n")


def checksums(run_folder: Path) -> dict[str, str]:
    sums = {}
    for path in sorted((run_folder / RAW).glob("*")):
        if path.is_file():
            with path.open("rb") as file:
                sums[f"{RAW}/{path.name}"] = hashlib.file_digest(file, "sha256").hexdigest()
    return sums
