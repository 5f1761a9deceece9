"""Whole runs, for the tests that look at them from outside."""

import json
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from hil.virtual.service import Service
from hil.virtual.spec import Spec
from tests.support import ROOT, environment, hil

BENCHES = ROOT / "tests" / "benches"


@dataclass
class Ran:
    process: subprocess.CompletedProcess
    folder: Path | None

    @property
    def code(self):
        return self.process.returncode

    @property
    def output(self):
        return " ".join((self.process.stdout + self.process.stderr).split())

    @property
    def record(self):
        return json.loads((self.folder / "record.json").read_text())

    def __getitem__(self, name):
        return next(m for m in self.record["measurements"] if m["name"] == name)

    def named(self, verdict):
        return {m["name"] for m in self.record["measurements"] if m["verdict"] == verdict}

    def journal(self, step):
        lines = (self.folder / "raw" / "journal.jsonl").read_text().splitlines()
        return next(e["result"] for e in map(json.loads, lines) if e["step"].startswith(step))


def ran(store, start):
    """Calls `start`, and finds the one run folder that it adds to the store."""
    before = set(store.rglob("record.json"))
    process = start()
    added = set(store.rglob("record.json")) - before
    assert len(added) <= 1
    assert "Traceback" not in process.stderr, process.stderr
    return Ran(process, added.pop().parent if added else None)


def run(folder, *args, **options):
    return ran(folder / "runs", lambda: hil("run", *args, cwd=folder, **options))


def run_pytest(folder, *args):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *map(str, args)]
    options = {"capture_output": True, "text": True, "stdin": subprocess.DEVNULL}
    return ran(
        folder / "runs", lambda: subprocess.run(command, cwd=folder, env=environment(), **options)
    )


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def served(folder, **spec):
    """A simulated bench that outlives the runs on it, reached through its bench file."""
    (folder / "bench").mkdir(exist_ok=True)
    return serving(Spec(**spec), folder / "bench")


@contextmanager
def serving(spec, folder):
    service, stop = Service(spec, folder), threading.Event()
    thread = threading.Thread(target=service.serve, args=(stop,))
    thread.start()
    try:
        yield service
    finally:
        stop.set()
        thread.join()
