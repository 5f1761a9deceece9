"""The simulated bench: generators wired to a twin, and the time that they share."""

import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError, suggest
from hil.virtual.cables import Cables
from hil.virtual.faults import check_names, twin_module
from hil.virtual.instruments import Server, SimGenerator, SimMultimeter, make_generator, serve
from hil.virtual.ports import new_port
from hil.virtual.spec import Spec
from hil.virtual.twin import CommandFor, Socket, Twin

_NAMES = ("main", "second", "third", "fourth")
_MAX_STEP_S = 1.2
_UNPLUG_AFTER_S = 2.0


class World:
    """At speed 1 it follows the host's clock. At any other it moves only when it is told to."""

    def __init__(self, spec: Spec, folder: Path) -> None:
        self.spec, self._folder = spec, folder
        self.lock = threading.RLock()
        self.now_s = 0.0
        self._twin_class: type[Twin] = twin_module(spec.family).Twin
        self._rng = np.random.default_rng([spec.seed, 1])
        self._generators: dict[str, SimGenerator] = {}
        self._cables = Cables(**spec.wiring)
        self._cables.check(self._twin_class.inputs)
        self._clipped_to = "ecg"
        self._wires = self._wire_up()
        links = [name for name in self._twin_class.links if name not in spec.without]
        if self._twin_class.links and not links:
            raise InputError('"without" in [virtual] leaves no link')
        self._ports = {name: new_port(spec.transport) for name in links}
        self._unplug_s: float | None = None
        self._began_s = time.perf_counter()
        self.twin = self._new_twin(spec.seed, spec.faults)
        self._servers: dict[str, Server] = {
            name: serve(generator, lock=self.lock, before_command=self.keep_up)
            for name, generator in self._generators.items()
        }
        self._meter = self._serve_meter() if spec.multimeter else None
        if "generator-offline" in spec.faults:
            self._servers["main"].close()

    @property
    def stepped(self) -> bool:
        return self.spec.speed != 1

    def keep_up(self) -> None:
        if not self.stepped:
            self.advance(time.perf_counter() - self._began_s)

    def step_to(self, now_s: float) -> None:
        due_s = time.perf_counter() + (now_s - self.now_s) / self.spec.speed
        for server in self._servers.values():
            server.settle()  # commands sent before a wait take effect before it
        self.advance(now_s)
        if (early_s := due_s - time.perf_counter()) > 0:
            time.sleep(early_s)

    def advance(self, now_s: float) -> None:
        with self.lock:
            while self.now_s < now_s:
                self.now_s = min(now_s, self.now_s + _MAX_STEP_S)
                self.twin.advance(self.now_s)
                self._unplug_if_due()

    def swap_board(self, seed: int, faults: list[str]) -> None:
        with self.lock:
            check_names(self.spec.family, faults)
            self.twin.close()
            self.twin = self._new_twin(seed, faults)

    def clip_meter(self, name: str) -> None:
        if name not in self._wires:
            raise InputError(f'no input "{name}"; {suggest(name, self._wires)}')
        self._clipped_to = name

    def bench_file(self, command: CommandFor) -> dict[str, Any]:
        instruments = {
            name: {"resource": server.resource}
            | ({} if name == "main" else {"trigger_from": "main"})
            for name, server in self._servers.items()
        }
        for instrument in instruments.values():
            # A hang need not cost the usual wait, but a busy host must not look like one.
            instrument["timeout_s"] = 1 if "generator-hangs" in self.spec.faults else 30  # type: ignore[assignment]
        inputs = {
            name: {"instrument": instrument, "channel": channel, "attenuation": attenuation}
            for name, attenuation in self._twin_class.inputs.items()
            for instrument, channel in [self._wires[name]]
        }
        tables = self.twin.bench_tables(command)
        known = {"card", "recorders", *self._twin_class.links, *tables.get("actions", ())}
        for name in self.spec.without:
            if name not in known:
                raise InputError(f'"without" in [virtual]: no "{name}"; {suggest(name, known)}')
            tables.pop(name, None)
            tables.get("actions", {}).pop(name, None)
        links = {name: {"port": port.url} for name, port in self._ports.items()}
        if self._meter:
            clip = command("clip_meter", "{input}")
            tables["multimeter"] = {"resource": self._meter.resource, "timeout_s": 30, "clip": clip}
        return {"instruments": instruments, "inputs": inputs, "links": links} | tables

    def close(self) -> None:
        for server in filter(None, [*self._servers.values(), self._meter]):
            server.close()
        with self.lock:
            self.twin.close()
            for port in self._ports.values():
                port.close()

    def _wire_up(self) -> dict[str, tuple[str, int]]:
        """Gives each input the next free channel, adding a generator when one is full."""
        wires: dict[str, tuple[str, int]] = {}
        free: list[tuple[str, int]] = []
        for name in self._twin_class.inputs:
            if name == "accel_y" and self.spec.shared_axes:
                wires[name] = wires["accel_x"]
                continue
            if not free:
                label = _NAMES[len(self._generators)]
                generator = make_generator(
                    self.spec.generator, now=lambda: self.now_s, rng=self._rng
                )
                self._generators[label] = generator
                if label != "main" and self._cables.trigger_cable:
                    self._generators["main"].connect_trigger(generator)
                free = [(label, channel + 1) for channel in range(generator.channels)]
            wires[name] = free.pop(0)
        return wires

    def _probe(self, name: str, time_s: Floats) -> Floats:
        instrument, channel = self._wires[self._cables.source(name)]
        gain = self._cables.gain(name, self._twin_class.inputs[name])
        return self._generators[instrument].volts(channel, time_s) * gain

    def _serve_meter(self) -> Server:
        meter = SimMultimeter(
            lambda time_s: self._probe(self._clipped_to, time_s),
            lambda: self.now_s,
            np.random.default_rng([self.spec.seed, 3]),
        )
        return serve(meter, lock=self.lock, before_command=self.keep_up)

    def _new_twin(self, seed: int, faults: list[str]) -> Twin:
        planted = check_names(self.spec.family, faults)
        self._generators["main"].faults = planted
        rng = np.random.default_rng([seed, 2])
        return self._twin_class(
            Socket(
                self.now_s, self._probe, self._ports, self._folder, rng, planted, self.spec.board
            )
        )

    def _unplug_if_due(self) -> None:
        if "port-unplugged" not in self.twin.socket.faults:
            return
        if self._unplug_s is None and self._generators["main"].output_on(1):
            self._unplug_s = self.now_s + _UNPLUG_AFTER_S
        if self._unplug_s is not None and self.now_s >= self._unplug_s and self._ports:
            next(iter(self._ports.values())).close()
