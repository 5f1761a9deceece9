"""Works `hil station` through its pipes, a batch at a time, as a line controller would."""

import json
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil
import tomlkit

from tests.support import environment

_VERDICT = re.compile(
    r'(PASS|FAIL|ERROR|ABORTED) +(?:slot \S+ )?(?:golden )?"(.*?)": (.*) \[(.*)\]'
)


class Shown(NamedTuple):
    verdict: str
    serial: str
    reason: str
    folder: str

    @property
    def record(self):
        return json.loads((Path(self.folder) / "record.json").read_text())

    @property
    def failed(self):
        return {m["name"] for m in self.record["measurements"] if m["verdict"] == "FAIL"}


def shown(log):
    found = map(_VERDICT.fullmatch, log.splitlines())
    return [Shown(*each.groups()) for each in found if each]


def virtual_bench(folder, tables=None, **virtual):
    path = folder / "virtual.toml"
    path.write_text(tomlkit.dumps((tables or {}) | {"virtual": virtual}))
    return path


class Station:
    def __init__(self, child):
        self.child, self.process = child, psutil.Process(child.pid)

    def until(self, start):
        for line in self.child.stdout:
            if line.startswith(start):
                return line.rstrip("\n")
        raise AssertionError(f"the station ended before saying {start}")

    def scan(self, *serials):
        self.child.stdin.write("".join(f"{serial}\n" for serial in serials))
        self.child.stdin.flush()

    def verdicts(self, count):
        """By serial. The disk must hold each by the time that it is shown."""
        found = {}
        while len(found) < count:
            (one,) = shown(self.until(("PASS", "FAIL", "ERROR", "ABORTED")))
            assert (one.record["verdict"], one.record["finished"]) == (one.verdict, True)
            found[one.serial] = one
        return found

    def worker_of(self, serial):
        """The process that is capturing that board, once it is."""
        deadline_s = time.monotonic() + 120
        while time.monotonic() < deadline_s:
            for process in self.process.children(recursive=True):
                try:
                    if any(
                        f"-{serial}-" in f.path and ".bin" in f.path for f in process.open_files()
                    ):
                        return process
                except (psutil.Error, OSError):
                    continue
            time.sleep(0.005)
        raise AssertionError(f"nothing captured {serial}")

    def finish(self):
        self.child.stdin.close()
        self.child.stdout.read()
        return self.child.wait()


@contextmanager
def station(bench, store, *flags):
    command = [sys.executable, "-m", "hil", "station", "--bench", bench, "--out", store, *flags]
    env = environment(XDG_CACHE_HOME=str(store.parent / "cache"))
    with subprocess.Popen(
        list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env
    ) as child:
        try:
            running = Station(child)
            running.until("Station ready")
            yield running
        finally:
            child.kill()
