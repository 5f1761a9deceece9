"""Starts the virtual bench as a process of its own, for a bench file with [virtual]."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from hil.config.bench import BenchFile, Virtual
from hil.config.loader import load
from hil.errors import BenchError, InputError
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
