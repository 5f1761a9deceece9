"""How long the production plan takes, beside the signal that it plays, on the virtual bench."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PLANTED_LATENCY_MS = 10 + 19.5  # the twin's air time, and four frames on the receiver's UART


def timed(*flags: str) -> tuple[float, dict]:
    with tempfile.TemporaryDirectory() as store:
        began_s = time.perf_counter()
        command = [sys.executable, "-m", "hil", "run", "--bench", "virtual", "--out", store, *flags]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        took_s = time.perf_counter() - began_s
        return took_s, json.loads(next(Path(store).rglob("record.json")).read_text())


def main() -> None:
    fast_s, _ = timed("--seed", "1")
    real_s, record = timed("--seed", "1", "--speed", "1")
    played_s = record["stimulus_s"]
    latency = next(m for m in record["measurements"] if m["name"] == "timing.radio.latency")
    print(f"signal played:      {played_s:.1f} s")
    print(f"process, real time: {real_s:.1f} s, {real_s / played_s:.2f} times the signal")
    print(f"process, flat out:  {fast_s:.1f} s")
    print(f"radio latency:      {latency['value']:.1f} ms, with {PLANTED_LATENCY_MS} ms planted")


if __name__ == "__main__":
    main()
