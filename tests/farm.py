"""A real labgrid coordinator and exporter on loopback, run from the environment with the extra."""

import json
import os
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support import ROOT, environment, missing

BIN = Path(os.environ.get("HIL_LABGRID_VENV", ROOT / ".venv-labgrid")) / "bin"


def eventually(condition):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.2)


class Farm:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self.address = f"127.0.0.1:{spare.getsockname()[1]}"
        self.coordinator = self.start("labgrid-coordinator", "-l", self.address)
        eventually(lambda: self._client("places").returncode == 0)

    def export(self, groups):
        """Static entries only: for a local port the exporter would listen on every interface."""
        (self._folder / "exporter.yaml").write_text(json.dumps(groups, indent=1))
        where = "-c", self.address, "-n", "lab", "--hostname", "127.0.0.1"
        self.start("labgrid-exporter", *where, "exporter.yaml")
        count = sum(map(len, groups.values()))
        eventually(lambda: self.client("-v", "resources").count("Resource '") == count)

    def add_place(self, name, *tags):
        self.client("-p", name, "create")
        self.client("-p", name, "add-match", f"lab/{name}/*")
        self.client("-p", name, "set-tags", *tags)

    def client(self, *args, user="admin"):
        done = self._client(*args, user=user)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def holders(self):
        """Place to user."""
        rows = [line.split() for line in self.client("who").splitlines()[1:]]
        return {row[2]: row[0] for row in rows}

    def start(self, program, *args, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.STDOUT} | options
        process = subprocess.Popen(
            [BIN / program, *map(str, args)],
            cwd=self._folder,
            env=self._environment(),
            stdin=subprocess.DEVNULL,
            text=True,
            **options,
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def _client(self, *args, user="admin"):
        env = self._environment() | {"LG_USERNAME": user}
        command = [BIN / "labgrid-client", *args]
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)

    def _environment(self):
        kept = {k: v for k, v in environment().items() if not k.startswith("LG_")}
        return kept | {"LG_COORDINATOR": self.address, "no_grpc_proxy": "127.0.0.1"}


@contextmanager
def running_farm(folder):
    if not (BIN / "labgrid-coordinator").exists():
        missing(f"{BIN.parent} is not there: run `make labgrid`")
    with ExitStack() as stack:
        yield Farm(folder, stack)
