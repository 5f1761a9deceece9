"""How long the release plan takes on the virtual bench, and its replay, beside a production run.

Usage: python benchmarks/release.py [more options of `hil run`, such as --record FOLDER]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def run(title, store, *options):
    began_s, before = time.perf_counter(), os.times()
    command = [sys.executable, "-m", "hil", "run", "--out", store, *options]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode > 1:
        sys.exit(done.stdout + done.stderr)
    took_s, cpu_s = time.perf_counter() - began_s, sum(os.times()[2:4]) - sum(before[2:4])
    path = next(store.rglob("record.json"))
    record, page_kb = (
        json.loads(path.read_text()),
        path.with_name("report.html").stat().st_size / 1e3,
    )
    print(
        f"{title}: {record['verdict']} in {took_s:.0f} s ({cpu_s:.0f} s of CPU);"
        f" {record['stimulus_s']:.0f} s of signal; report {page_kb:.0f} kB"
    )
    return path.parent, record["measurements"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="hil-release-") as scratch:
        run("production", Path(scratch, "a"), "--seed", "1")
        given = "--plan", "release", "--seed", "1", *sys.argv[1:]
        folder, measured = run("release", Path(scratch, "b"), *given)
        _, again = run("replay", Path(scratch, "c"), "--replay", folder)
    same = sum(a == b for a, b in zip(measured, again, strict=True))
    print(f"{same} of {len(measured)} measurements are identical in the replay")
