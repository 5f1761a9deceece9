"""Serves a simulated bench: its clock, its commands, and the bench file that leads to it."""

import json
import selectors
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

import tomlkit

from hil.errors import HilError, InputError, suggest
from hil.virtual import control
from hil.virtual.spec import Spec
from hil.virtual.world import World

BENCH_FILE = "bench.toml"
HEADER = "# A simulated bench. This file is good only while the simulator runs.\n"

_TICK_S = 0.008


class Service:
    def __init__(self, spec: Spec, folder: Path, device: str = "") -> None:
        self.world = World(spec, folder)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self.bench_path = folder / BENCH_FILE
        tables = {"device": device or spec.family}
        clock = {"clock_port": self.port} if self.world.stepped else {}
        text = tomlkit.dumps(tables | clock | self.world.bench_file(self.command))
        self.bench_path.write_text(HEADER + text, encoding="utf-8")

    def command(self, *words: str) -> list[str]:
        # Run as a bare script, it starts in a few milliseconds.
        return [sys.executable, "-I", "-S", control.__file__, str(self.port), *words]

    def serve(self, stop: threading.Event) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            try:
                while not stop.is_set():
                    for key, _ in selector.select(0.05 if self.world.stepped else _TICK_S):
                        self._attend(selector, key)
                    self.world.keep_up()
            finally:
                self.world.close()
                for key in selector.get_map().values():
                    assert isinstance(key.fileobj, socket.socket)
                    key.fileobj.close()

    def _attend(self, selector: selectors.BaseSelector, key: selectors.SelectorKey) -> None:
        if key.fileobj is self._listener:
            selector.register(self._listener.accept()[0], selectors.EVENT_READ, bytearray())
            return
        client, pending = key.fileobj, key.data
        assert isinstance(client, socket.socket)
        with suppress(OSError):
            if data := client.recv(4096):
                pending += data
                while (end := pending.find(b"\n")) >= 0:
                    request = pending[:end].decode(errors="replace")
                    del pending[: end + 1]
                    client.sendall(self._answer(request).encode() + b"\n")
                return
        selector.unregister(client)
        client.close()

    def _answer(self, request: str) -> str:
        verb, _, rest = request.partition(" ")
        try:
            if verb == "advance":
                self.world.step_to(float(rest))
            elif verb == "do":
                self._do(*json.loads(rest))
            return repr(self.world.now_s)
        except (HilError, OSError, ValueError, TypeError, LookupError) as error:
            return f"error: {error}"

    def _do(self, action: str, *words: str) -> None:
        """`slot NAME` goes before an action for any slot but the first."""
        slot = None
        if action == "slot":
            slot, action, words = words[0], words[1], words[2:]
        if action == "new_board":
            seed = None if words[0] == "none" else int(words[0])
            self.world.swap_board(seed, list(words[1:]), slot)
            return
        with self.world.lock:
            self.world.keep_up()
            bay = self.world.bay(slot)
            actions = bay.twin.actions | {"clip_meter": self.world.clip_meter}
            if action not in actions:
                raise InputError(
                    f'no action "{action}"; {suggest(action, [*actions, "new_board"])}'
                )
            if bay.occupied or action == "clip_meter":
                actions[action](*words)
