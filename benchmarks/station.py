"""From the last scan to the last verdict, in real time on the virtual bench: one slot, and four."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

ROUNDS = 2


def timed(bench: str, slots: int) -> tuple[list[float], float]:
    """Each round is scanned as soon as the one before has its verdicts."""
    with tempfile.TemporaryDirectory() as store:
        flags = ["--bench", bench, "--speed", "1", "--seed", "1", "--out", store]
        command = [sys.executable, "-m", "hil", "station", *flags]
        took_s = []
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as station:
            next(line for line in station.stdout if line.startswith("Station ready"))
            verdicts = (line for line in station.stdout if line.startswith(("PASS", "FAIL", "ERR")))
            for number in range(ROUNDS):
                began_s = time.perf_counter()
                print(*(f"SN{number}{n}" for n in range(slots)), sep="\n", file=station.stdin)
                station.stdin.flush()
                for _ in range(slots):
                    if not (line := next(verdicts)).startswith("PASS"):
                        sys.exit(f"a good board did not pass: {line}")
                took_s.append(time.perf_counter() - began_s)
            station.communicate()
        return took_s, json.loads(next(Path(store).rglob("record.json")).read_text())["stimulus_s"]


def main() -> None:
    (ones_s, played_s), (fours_s, _) = timed("virtual", 1), timed("virtual-slots", 4)
    one_s, four_s = median(ones_s), median(fours_s)
    print(f"signal played: {played_s:.1f} s")
    print(f"one slot:      {one_s:.1f} s, {one_s / played_s:.3f} times the signal (target 1.1)")
    print(f"four slots:    {four_s:.1f} s, {four_s / one_s:.3f} times one slot (target 1.25)")
    print("each round:   ", *(f"{seconds:.1f}" for seconds in (*ones_s, *fours_s)))


if __name__ == "__main__":
    main()
