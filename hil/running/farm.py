"""A bench from a labgrid farm: takes a place, and fills the bench file in from its resources."""

import importlib.util
import json
import os
import re
import secrets
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.config.bench import BenchFile
from hil.config.loader import validate
from hil.config.runner import FROM_PLACE, Labgrid
from hil.errors import BenchError, InputError, suggest
from hil.results.wording import printable
from hil.running.ci import job, say
from hil.running.lock import user

_DEFAULT_COORDINATOR = "127.0.0.1:20408"
_RELEASE_S = 60.0


@dataclass(frozen=True)
class Place:
    name: str
    resources: list[dict[str, Any]]

    def port(self, name: str) -> dict[str, str]:
        found = self._params("NetworkSerialPort", name)
        host = f"[{found['host']}]" if ":" in found["host"] else found["host"]
        if found.get("protocol") == "raw":
            return {"port": f"socket://{host}:{found['port']}"}
        # A port without modem lines never answers when they are set.
        return {"port": f"rfc2217://{host}:{found['port']}?ign_set_control"}

    def instrument(self, name: str) -> dict[str, str]:
        found = self._params("PyVISADevice", name)
        address = f"{found['type']}::{found['url']}"
        if not address.upper().endswith(("::SOCKET", "::INSTR", "::RAW")):
            address += "::SOCKET" if re.fullmatch(r"(?i)TCPIP\d*::.+::\d+", address) else "::INSTR"
        library = {"visa_library": found["backend"]} if found.get("backend") else {}
        return {"resource": address} | library

    def _params(self, cls: str, name: str) -> dict[str, Any]:
        known = {entry["name"]: entry for entry in self.resources if entry["cls"] == cls}
        if name not in known:
            raise BenchError(
                f'The labgrid place {self.name} has no {cls} "{name}" (is its exporter running?);'
                f" {suggest(name, known)}"
            )
        if not known[name]["available"]:
            raise BenchError(f'The {cls} "{name}" of {self.name} is not available: plug it in.')
        return dict(known[name]["params"])


@contextmanager
def farmed(bench: BenchFile, path: Path, wait_s: float) -> Iterator[BenchFile]:
    """The bench file with real addresses, while its place is held. Without [labgrid], as it is."""
    if bench.labgrid is None:
        _fill(bench.model_dump(), None, path)  # refuses what only a place could fill in
        yield bench
        return
    with _acquired(bench.labgrid, path, wait_s) as place:
        tables = _fill(bench.model_dump(), place, path)
        tables["labgrid"] |= {"place": place.name, "tags": {}}  # the record says which it was
        yield validate(BenchFile, tables, path)


def _fill(table: dict[str, Any], place: Place | None, path: Path) -> dict[str, Any]:
    filled = {k: _fill(v, place, path) if isinstance(v, dict) else v for k, v in table.items()}
    for key, look_up in (("port", Place.port), ("resource", Place.instrument)):
        if isinstance(value := table.get(key), str) and value.startswith(FROM_PLACE):
            if place is None:
                raise InputError(f'{path}: "{value}" needs a [labgrid] table to name the place')
            filled |= look_up(place, value.removeprefix(FROM_PLACE))
    return filled


@contextmanager
def _acquired(wanted: Labgrid, path: Path, wait_s: float) -> Iterator[Place]:
    keeper = _start_keeper(wanted, path, wait_s)
    assert keeper.stdout
    try:
        if not (reply := _answer(keeper.stdout)):
            raise BenchError("labgrid's client ended before it had a place.")
        _raise_error(reply, path)
        say(printable(f"acquired the labgrid place {reply['place']} as {reply['owner']}"))
        yield Place(reply["place"], reply["resources"])
    finally:
        try:
            last_words = keeper.communicate(timeout=_RELEASE_S)[0]  # closing stdin releases it
        except subprocess.TimeoutExpired:
            keeper.kill()
            last_words = keeper.communicate()[0]
        parting = _answer(last_words.splitlines())
        if keeper.returncode:
            say("labgrid's client was cut short: check `labgrid-client who` for a place left held")
    _raise_error(parting, path)


def _start_keeper(wanted: Labgrid, path: Path, wait_s: float) -> "subprocess.Popen[bytes]":
    if importlib.util.find_spec("labgrid") is None:
        raise InputError(
            f"{path}: [labgrid] needs the optional extra. Install it, best in an environment of"
            ' its own: pip install "belt-hil[labgrid]" (in a checkout: pip install ".[labgrid]")'
        )
    coordinator = wanted.coordinator or os.environ.get("LG_COORDINATOR") or _DEFAULT_COORDINATOR
    request = {"coordinator": coordinator, "place": wanted.place, "tags": wanted.tags}
    command = [sys.executable, "-P", "-m", "hil.running.place_keeper"]
    return subprocess.Popen(
        [*command, json.dumps(request | {"wait_s": wait_s})],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"LG_USERNAME": os.environ.get("LG_USERNAME") or _unique_user()},
        start_new_session=True,  # out of reach of a signal to the job's process group
    )


def _unique_user() -> str:
    """labgrid tells holders apart by host and user alone, and all of a runner's jobs share both."""
    number = job().rstrip("/").rpartition("/")[2]
    parts = user(), number and f"job{number}", f"pid{os.getpid()}", secrets.token_hex(2)
    return re.sub(r"[^\w.-]", "_", "-".join(filter(None, parts)))


def _answer(lines: Iterable[bytes]) -> dict[str, Any]:
    """Passes the keeper's news on, up to its next answer. Empty if it has none."""
    for reply in map(json.loads, lines):
        if "say" not in reply:
            return dict(reply)
        say(printable(reply["say"]))
    return {}


def _raise_error(reply: dict[str, Any], path: Path) -> None:
    if reply.get("wrong_call"):
        raise InputError(f"{path}: [labgrid]: {printable(reply['error'])}")
    if "error" in reply:
        raise BenchError(printable(reply["error"]))
