"""Makes a bench this job's own: a real one is locked, and a [virtual] one is started for it."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from hil.config.bench import BenchFile, Virtual, beside
from hil.config.loader import load
from hil.errors import BenchError, InputError
from hil.running.farm import farmed
from hil.running.lock import locked
from hil.running.options import Options
from hil.virtual.spec import Spec

_EXIT_TIMEOUT_S = 10.0


@dataclass(frozen=True)
class Served:
    bench: BenchFile
    path: Path
    control_port: int


def spec_for(
    virtual: Virtual, family: str, seed: int, faults: Sequence[str], speed: float | None
) -> Spec:
    return Spec(family, seed, list(faults), speed or math.inf, **virtual.model_dump())


@contextmanager
def live_bench(
    bench: BenchFile, path: Path, family: str, options: Options, multimeter: bool = False
) -> Iterator[BenchFile]:
    """A bench file that can be used, by this job alone, until the block ends."""
    wait_s = bench.lock_wait_s if options.lock_wait is None else options.lock_wait
    if bench.virtual is None:
        began_s = time.monotonic()
        with farmed(bench, path, wait_s) as real:
            meters = [real.multimeter] if multimeter and real.multimeter else []
            resources = [each.resource for each in [*real.instruments.values(), *meters]]
            with locked(resources, max(0, round(wait_s - (time.monotonic() - began_s), 1))):
                yield real
        return
    if bench.labgrid:
        raise InputError(f"{path}: a bench is either [virtual] or from [labgrid], not both")
    spec = spec_for(bench.virtual, family, options.seed or 0, options.fault, options.speed)
    with simulator(replace(spec, multimeter=multimeter), path) as served:
        yield merged(bench, served.bench, served.path)


def merged(own: BenchFile, served: BenchFile, served_path: Path) -> BenchFile:
    """The simulator's bench, under whatever else the file with [virtual] says."""
    kept = {key: getattr(own, key) for key in own.model_fields_set - {"virtual", "clock_port"}}
    for table in ("instruments", "inputs", "links", "actions", "recorders"):
        kept[table] = getattr(served, table) | getattr(own, table)
    if card := served.card:
        # Paths and commands go on being relative to the user's own file.
        kept["card"] = card.model_copy(update={"path": str(beside(served_path, card.path))})
    return served.model_copy(update=kept)


@contextmanager
def simulator(spec: Spec, asked_by: Path) -> Iterator[Served]:
    # -P: a lab folder's own files must not shadow the simulator's imports.
    command = [sys.executable, "-P", "-m", "hil.virtual"]
    env = {"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)
    child = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env
    )
    assert child.stdin and child.stdout
    try:
        print(json.dumps(asdict(spec)), file=child.stdin, flush=True)
        if not (line := child.stdout.readline()):
            raise BenchError("The virtual bench did not start.")
        reply = json.loads(line)
        if message := reply.get("error"):
            raise InputError(message if message.startswith("--") else f"{asked_by}: {message}")
        path = Path(reply["bench"])
        yield Served(load(BenchFile, path), path, reply["port"])
    finally:
        try:
            child.communicate(timeout=_EXIT_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            child.kill()
            child.communicate()
