"""The simulated bench: generators wired to a twin in each slot, and the time that they share."""

import threading
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError, suggest
from hil.virtual.bay import Bay, cross
from hil.virtual.cables import Cables
from hil.virtual.faults import check_names, twin_module
from hil.virtual.instruments import Server, SimGenerator, SimMultimeter, make_generator, serve
from hil.virtual.ports import Port
from hil.virtual.spec import Spec
from hil.virtual.twin import CommandFor, Socket, Twin

_NAMES = ("main", "second", "third", "fourth")
_MAX_STEP_S = 1.2


class World:
    """At speed 1 it follows the host's clock. At any other it moves only when it is told to."""

    def __init__(self, spec: Spec, folder: Path) -> None:
        self.spec = spec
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
        for table in ("board_faults", "slot_faults"):
            for faults in getattr(spec, table).values():
                check_names(spec.family, faults, f"[virtual.{table}]")
        check_names(spec.family, spec.faults)
        self.bays = {name: Bay(name, links, spec.transport, folder) for name in spec.slots or [""]}
        self._began_s = time.perf_counter()
        for place, bay in enumerate(self.bays.values()):
            self._fit(bay, spec.seed + place, [*spec.faults, *spec.slot_faults.get(bay.name, ())])
        self._servers: dict[str, Server] = {
            name: serve(generator, lock=self.lock, before_command=self.keep_up)
            for name, generator in self._generators.items()
        }
        self._meter = self._serve_meter() if spec.multimeter else None
        self._offline = False
        self._plant_in_generator()

    @property
    def twin(self) -> Twin:
        """The board in the first slot."""
        return self.bay().twin

    @property
    def _ports(self) -> dict[str, Port]:
        return self.bay().ports

    def bay(self, name: str | None = None) -> Bay:
        if name is not None and name not in self.bays:
            raise InputError(f'no slot "{name}"; {suggest(name, self.bays)}')
        return next(iter(self.bays.values())) if name is None else self.bays[name]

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
                driven = self._generators["main"].output_on(1)
                for bay in self.bays.values():
                    bay.advance(self.now_s, driven)

    def swap_board(self, seed: int | None, faults: list[str], slot: str | None = None) -> None:
        """With no seed the slot is left empty. Call it without the lock."""
        with self.lock:
            check_names(self.spec.family, faults)
            self.keep_up()
            bay = self.bay(slot)
            bay.vacate()
            if seed is not None:
                self._fit(bay, seed, faults)
        self._plant_in_generator()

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
        if self.spec.slots:
            slots = {
                name: bay.tables(partial(command, "slot", name), self.spec.without)
                for name, bay in self.bays.items()
            }
            for part, (first, second) in self.spec.crossed.items():
                cross(part, slots[first], slots[second])
            tables: dict[str, Any] = {"slots": slots}
        else:
            tables = self.bay().tables(command, self.spec.without)
        if self._meter:
            clip = command("clip_meter", "{input}")
            tables["multimeter"] = {"resource": self._meter.resource, "timeout_s": 30, "clip": clip}
        return {"instruments": instruments, "inputs": inputs} | tables

    def close(self) -> None:
        for server in filter(None, [*self._servers.values(), self._meter]):
            server.close()
        with self.lock:
            for bay in self.bays.values():
                bay.close()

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

    def _fit(self, bay: Bay, seed: int, faults: list[str]) -> None:
        rng, planted = np.random.default_rng([seed, 2]), frozenset(faults)
        board, transmit = self.spec.board, partial(self._carry, bay)
        bay.twin = self._twin_class(
            Socket(self.now_s, self._probe, bay.ports, bay.folder, rng, planted, board, transmit)
        )
        bay.occupied = True

    def _carry(self, sender: Bay, packets: object) -> None:
        """A radio reaches the next board along, and the last one's reaches the first."""
        fitted = [bay for bay in self.bays.values() if bay.occupied]
        if len(fitted) > 1:
            fitted[(fitted.index(sender) + 1) % len(fitted)].twin.overhear(packets)

    def _plant_in_generator(self) -> None:
        """A generator's fault comes and goes with the board that it was planted with."""
        fitted = [bay.twin.socket.faults for bay in self.bays.values() if bay.occupied]
        main, server = self._generators["main"], self._servers["main"]
        main.faults = frozenset().union(*fitted)
        was_offline, self._offline = self._offline, "generator-offline" in main.faults
        if self._offline:
            server.close()
        elif was_offline:
            self._servers["main"] = serve(
                main, lock=self.lock, before_command=self.keep_up, port=server.port
            )
