"""One minute of saturated 57600-baud line: `hil inspect uart` beside sigrok-cli.

Both run as whole commands on the same file, and both must give back the bytes that were sent.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

BAUD = 57600


def make_capture(path: Path, sent: bytes, rate_hz: int) -> None:
    from hil.virtual.logic import write_capture

    write_capture(path, [(0.001, sent)], BAUD, rate_hz=rate_hz)


def measure(name: str, command: list[str | Path], stdout: Path) -> tuple[float, float]:
    """Prints the cost of one command, and returns its wall and CPU seconds."""
    with stdout.open("wb") as output:
        began = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
    wall_s, cpu_s = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
    if status:
        sys.exit(f"{name} failed")
    print(f"{name:17} {wall_s:7.2f} s wall {cpu_s:7.2f} s CPU {usage.ru_maxrss / 1024:5.0f} MB")
    return wall_s, cpu_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate-hz", type=int, default=1_000_000)
    options = parser.parse_args()
    sigrok = shutil.which("sigrok-cli") or sys.exit("sigrok-cli is not installed")
    sent = random.Random(0).randbytes(round(options.seconds * BAUD / 10))
    print(f"{len(sent):,} random bytes at {BAUD} baud, sampled at {options.rate_hz:,} Hz")

    with tempfile.TemporaryDirectory() as folder:
        capture, ours, theirs, report = (Path(folder, n) for n in ("a.sr", "hil", "sigrok", "txt"))
        # In a process of its own, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(make_capture, capture, sent, options.rate_hz).result()
        inspect = [sys.executable, "-m", "hil", "inspect", "uart", capture, "--channel", "TX"]
        own = measure("hil inspect uart", [*inspect, "--baud", str(BAUD), "--out", ours], report)
        decoder = ["-P", f"uart:rx=TX:baudrate={BAUD}", "-B", "uart=rx"]
        peer = measure("sigrok-cli", [sigrok, "-i", capture, *decoder], theirs)
        if not ours.read_bytes() == theirs.read_bytes() == sent:
            sys.exit("the decoded bytes are not those that were sent")
    print(f"{peer[0] / own[0]:.0f} times faster by the clock, {peer[1] / own[1]:.0f} times by CPU")


if __name__ == "__main__":
    main()
