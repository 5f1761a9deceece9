"""Times `hil yield` over a made-up store, beside parsing every record with `json` alone.

Usage: python benchmarks/yield_index.py [RUNS]
"""

import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hil.production.index import attempts, index_path
from hil.results.record import FAMILIES, Measurement, Record
from hil.results.store import new_run_folder

MEASUREMENTS = 90


def fill(store, count):
    """Three stations and 200 runs a day; a board that fails is tested again."""
    rng, board = random.Random(1), 0
    for n in range(count):
        values = [rng.gauss(k % 3, 0.8 + k / 40) for k in range(MEASUREMENTS)]
        measurements = [
            Measurement(
                name=f"{FAMILIES[k % len(FAMILIES)]}.quantity_{k}",
                value=value,
                unit="%",
                low=-10,
                high=10,
                verdict="PASS" if abs(value) <= 10 else "FAIL",
                source="provisional",
                reason="A line about as long as the reason that a real limit gives.",
            )
            for k, value in enumerate(values)
        ]
        passed = all(m.verdict == "PASS" for m in measurements)
        started_at = datetime(2026, 1, 5, tzinfo=UTC) + timedelta(days=n / 200)
        folder = new_run_folder(store, f"SN{board:05}", started_at)
        record = Record(
            run_id=folder.name,
            verdict="PASS" if passed else "FAIL",
            reason="",
            virtual=False,
            serial=f"SN{board:05}",
            started_at=started_at,
            duration_s=31,
            stimulus_s=30,
            station=f"station-{n % 3}",
            lot=f"L{n // 500:02}",
            measurements=measurements,
        )
        (folder / "record.json").write_text(record.model_dump_json(indent=2))
        board += passed


def show(label, job, repeats=1):
    wall, cpu = [], []
    for _ in range(repeats):
        start, used = time.perf_counter(), sum(os.times()[:4])
        job()
        wall.append(time.perf_counter() - start)
        cpu.append(sum(os.times()[:4]) - used)
    print(f"{label:<44}{statistics.median(wall):7.2f} s {statistics.median(cpu):7.2f} CPU s")


def main(count):
    with tempfile.TemporaryDirectory() as scratch:
        store, os.environ["XDG_CACHE_HOME"] = Path(scratch, "runs"), scratch
        fill(store, count)

        def hil(*options):
            command = [sys.executable, "-m", "hil", "yield", store, *options]
            return lambda: subprocess.run(command, check=True, capture_output=True)

        def parse_all():
            for path in store.glob("*/*/record.json"):
                json.loads(path.read_bytes())

        print(f"{count:,} runs of {MEASUREMENTS} measurements; whole processes, median of 5")
        show("hil yield, building the index (once)", hil())
        show("hil yield", hil(), 5)
        show("hil yield --json", hil("--json"), 5)
        show("hil yield --html (once)", hil("--html", Path(scratch, "yield.html")))
        show("a station's look-up of one serial", lambda: attempts(store, "SN00007"), 5)
        show("json.loads of every record, no index (once)", parse_all)
        print(f"index: {index_path(store).stat().st_size / 1e6:.0f} MB")
        if hasattr(os, "getloadavg"):
            print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
