"""Peak memory of an accelerated soak on the virtual bench, against one a tenth as long.

Usage: python benchmarks/soak.py [HOURS]    (default 24; needs about 2 GB of disk)
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# The simulator is a child process, and no part of a real bench: only the harness counts.
RUN = """
import atexit, resource, sys
from hil.cli.main import main
kilobytes = 1024 if sys.platform == "darwin" else 1
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // kilobytes
atexit.register(lambda: print(peak()))
main()
"""


def soak(hours):
    with tempfile.TemporaryDirectory(prefix="hil-soak-") as store:
        began_s = time.perf_counter()
        command = [sys.executable, "-c", RUN, "run", "--soak", f"{hours}h", "--seed", "1"]
        done = subprocess.run([*command, "--out", store], capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)
        took_s, peak_mb = time.perf_counter() - began_s, int(done.stdout.split()[-1]) / 1024
        disk_mb = sum(path.stat().st_size for path in Path(store).rglob("*")) / 1e6
        record = json.loads(next(Path(store).rglob("record.json")).read_text())
    print(
        f"{hours:g} h: {record['verdict']} in {took_s:.0f} s, {peak_mb:.0f} MB of memory,", end=""
    )
    print(f" {disk_mb:.0f} MB on disk")
    for m in record["measurements"]:
        if m["name"].endswith((".drift", ".loss", ".growth", ".coverage")):
            print(f"  {m['name']} {m['value']:.2f} {m['unit']}", flush=True)
    return peak_mb


if __name__ == "__main__":
    hours = float(sys.argv[1]) if sys.argv[1:] else 24.0
    short_mb, long_mb = soak(hours / 10), soak(hours)
    print(f"ratio of peaks: {long_mb / short_mb:.2f} (target: at most 1.2)")
