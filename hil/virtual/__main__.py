"""The simulator as a run's child: a spec on stdin, one line back. It ends with its parent."""

import json
import signal
import sys
import tempfile
import threading
from pathlib import Path

from hil.errors import InputError
from hil.virtual.service import Service
from hil.virtual.spec import Spec


def main() -> None:
    # A terminal signals the whole process group, but the run must find us here to switch off.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    spec = Spec(**json.loads(sys.stdin.readline()))
    stop = threading.Event()

    def await_parent() -> None:
        sys.stdin.read()
        stop.set()

    with tempfile.TemporaryDirectory(prefix="hil-virtual-") as folder:
        try:
            service = Service(spec, Path(folder))
        except InputError as error:
            print(json.dumps({"error": str(error)}), flush=True)
            return
        print(json.dumps({"bench": str(service.bench_path), "port": service.port}), flush=True)
        threading.Thread(target=await_parent, daemon=True).start()
        service.serve(stop)


main()
