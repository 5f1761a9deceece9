"""One slot of the simulated bench: its ports, and the board that is in it."""

import socket
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hil.errors import InputError, suggest
from hil.virtual.ports import Port, SocketPort, new_port
from hil.virtual.twin import CommandFor, Twin

_UNPLUG_AFTER_S = 2.0
_POWER = ("power_on", "power_off")


class _Reopened(SocketPort):
    """A socket port that comes back at its old address."""

    def __init__(self, url: str) -> None:
        self._listener = socket.create_server(("127.0.0.1", int(url.rpartition(":")[2])))
        self._listener.setblocking(False)
        self.url, self._client = url, None


class Bay:
    twin: Twin

    def __init__(self, name: str, links: Iterable[str], transport: str, folder: Path) -> None:
        self.name = name
        self.folder = folder / f"slot-{name}" if name else folder
        self.folder.mkdir(exist_ok=True)
        self.ports: dict[str, Port] = {}
        for link in links:
            self._plug_in(link, new_port(transport))
        self.occupied = True
        self._unplug_s: float | None = None
        self._unplugged: str | None = None

    def vacate(self) -> None:
        """Takes the board out. A port that its fault unplugged comes back."""
        if self.occupied:
            self.twin.close()
        if link := self._unplugged:
            old = self.ports[link]
            self._plug_in(link, _Reopened(old.url) if "://" in old.url else new_port("auto"))
        self.occupied, self._unplug_s, self._unplugged = False, None, None

    def advance(self, now_s: float, driven: bool) -> None:
        if not self.occupied:
            return
        self.twin.advance(now_s)
        if "port-unplugged" not in self.twin.socket.faults or not self.ports:
            return
        if self._unplug_s is None and driven:
            self._unplug_s = now_s + _UNPLUG_AFTER_S
        if self._unplug_s is not None and now_s >= self._unplug_s:
            self._unplugged = next(iter(self.ports))
            self.ports[self._unplugged].close()

    def tables(self, command: CommandFor, without: Iterable[str]) -> dict[str, Any]:
        """Its part of the bench file."""
        tables = self.twin.bench_tables(command)
        known = {"card", "recorders", *self.twin.links, *tables.get("actions", ())}
        for name in without:
            if name not in known:
                raise InputError(f'"without" in [virtual]: no "{name}"; {suggest(name, known)}')
            tables.pop(name, None)
            tables.get("actions", {}).pop(name, None)
        if self.name:
            tables.setdefault("actions", {})["new_board"] = command("new_board")
            if card := tables.get("card"):
                card["path"] = str(self.folder / card["path"])
        return {"links": {link: {"port": self._address(link)} for link in self.ports}} | tables

    def close(self) -> None:
        if self.occupied:
            self.twin.close()
        for port in self.ports.values():
            port.close()

    def _plug_in(self, link: str, port: Port) -> None:
        self.ports[link] = port
        if (address := self._address(link)) != port.url:
            Path(address).unlink(missing_ok=True)
            Path(address).symlink_to(port.url)

    def _address(self, link: str) -> str:
        """A slot's ports keep their names when they are plugged in again, as under by-id."""
        url = self.ports[link].url
        return str(self.folder / link) if self.name and "://" not in url else url


def cross(part: str, a: dict[str, Any], b: dict[str, Any]) -> None:
    """Swaps a part between two slots' tables, as if its cables had been."""
    known = {link: [("links", link)] for link in a["links"]}
    if "card" in a:
        known["card"] = [("", "card")]
    if set(_POWER) <= set(a["actions"]):
        known["power"] = [("actions", action) for action in _POWER]
    if part not in known:
        raise InputError(f'"crossed" in [virtual]: no "{part}"; {suggest(part, known)}')
    for table, key in known[part]:
        left, right = (a[table], b[table]) if table else (a, b)
        left[key], right[key] = right[key], left[key]
