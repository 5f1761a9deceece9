"""`hil inspect card` beside fsck.fat, mcopy and numpy.loadtxt, on a card made by mkfs.fat.

Usage: python benchmarks/card.py [--days 1] [--repeats 3] [--no-peers]

A day is 17.28 million four-column lines in one file. 8.7 days make a card of 2.2 GB.
Every program runs in a process of its own, with the image in the page cache. POSIX only.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

DAY_LINES = 200 * 86400
HOUR_LINES = DAY_LINES // 24
LOADTXT = "import numpy, sys; [numpy.loadtxt(name, dtype='int16') for name in sys.argv[1:]]"


def tool(name):
    search = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])
    return shutil.which(name, path=search) or sys.exit(f"{name} is not installed")


def make_card(image, days):
    """Returns its lines and bytes. Random values keep the length of a line unpredictable."""
    import numpy as np

    rng = np.random.default_rng(1)
    columns = [*rng.integers(0, 1024, (3, HOUR_LINES)), rng.random(HOUR_LINES) < 0.1]
    hour = b"".join(b"%d %d %d %d\r\n" % row for row in zip(*columns, strict=True))
    hours = round(days * 24)
    size_kib = max(len(hour) * hours // 1000 + 65536, 4 << 20)
    mkfs = [tool("mkfs.fat"), "-C", "-F", "32", "-s", "64", image, str(size_kib)]
    subprocess.run(mkfs, check=True, capture_output=True)
    for day, first in enumerate(range(0, hours, 24), start=1):
        log = image.with_name(f"LOG{day:04}.TXT")
        with log.open("wb") as file:
            file.writelines([hour] * min(24, hours - first))
        subprocess.run([tool("mcopy"), "-i", image, log, "::"], check=True)
        log.unlink()
    return hours * HOUR_LINES, hours * len(hour)


def measure(command):
    """Output, then wall seconds, CPU seconds and peak megabytes."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{command} failed: {output.decode()}")
    wall_s = time.perf_counter() - began
    return output, (wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def one_round(image, lines, with_peers):
    ours = [sys.executable, "-m", "hil", "inspect", "card", image, "--device", "belt", "--json"]
    output, cost = measure(ours)
    if json.loads(output)["samples"] != lines:
        sys.exit(f"hil did not count {lines} samples: {output.decode()}")
    costs = {"hil inspect card": cost}
    if with_peers:
        with tempfile.TemporaryDirectory(dir=image.parent) as copies:
            peers = {"fsck.fat -n": measure([tool("fsck.fat"), "-n", image])[1]}
            peers["mcopy"] = measure([tool("mcopy"), "-i", image, "::*.TXT", copies])[1]
            logs = sorted(Path(copies).iterdir())
            peers["numpy.loadtxt"] = measure([sys.executable, "-c", LOADTXT, *logs])[1]
        wall_s, cpu_s, peak_mb = zip(*peers.values(), strict=True)
        costs |= peers | {"the three together": (sum(wall_s), sum(cpu_s), max(peak_mb))}
    return costs


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--days", type=float, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        image = Path(scratch, "card.img")
        # A child's peak memory starts from its parent's, so the card is made elsewhere.
        with ProcessPoolExecutor(1) as maker:
            lines, size = maker.submit(make_card, image, options.days).result()
        rounds = [one_round(image, lines, not options.no_peers) for _ in range(options.repeats)]
    print(f"{lines:,} lines, {size / 1e6:,.0f} MB; medians of {options.repeats}")
    print(f"{'':20}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
    for name in rounds[0]:
        columns = zip(*(costs[name] for costs in rounds), strict=True)
        wall_s, cpu_s, peak_mb = map(statistics.median, columns)
        print(f"{name:20}{wall_s:8.2f}{cpu_s:8.2f}{peak_mb:9.0f}")


if __name__ == "__main__":
    main()
