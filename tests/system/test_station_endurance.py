"""200 boards in a row, with bad boards, a failing bench and kill -9 among them."""

import random
import time
from contextlib import suppress
from statistics import median

import psutil
import pytest

from tests.served import records
from tests.station import station, virtual_bench

BOARDS = 200
FAULTS = {
    "clock-fast": "timing",
    "sample-drop": "timing",
    "frame-truncated": "framing",
    "card-hole": "card",
    "card-empty": "card",
    "qrs-deaf": "rpeak",
    "switch-never": "switching",
    "gain-low": "analog",
    "radio-dead": "radio",
    "radio-crosstalk": "radio",
}
OF_ONE_SLOT = ["port-unplugged", "card-reader-missing"]
OF_THE_GENERATOR = ["generator-offline", "generator-rejects"]


def script(count):
    """What befalls each board: every mishap in turn, among twice as many good boards."""
    mishaps = [*FAULTS, *OF_ONE_SLOT, *OF_THE_GENERATOR, "kill", "kill", "kill"]
    fates = [mishaps[n // 3 % len(mishaps)] if n % 3 == 0 else "" for n in range(count)]
    random.Random(6).shuffle(fates)
    return {f"SN{n:03d}": fate for n, fate in enumerate(fates)}


def usage(process):
    return process.memory_info().rss, process.num_threads(), process.num_fds()


def check(shown, fate, neighbour_fate):
    if {fate, neighbour_fate} & set(OF_THE_GENERATOR) or fate in OF_ONE_SLOT:
        assert shown.verdict == "ERROR", (fate, shown)
    elif fate in FAULTS:
        assert shown.verdict == "FAIL", (fate, shown)
        assert any(name.startswith(FAULTS[fate]) for name in shown.failed), (fate, shown)
    elif fate == "kill":  # which may come too late
        assert shown.verdict == "PASS" or "killed by signal 9" in shown.reason, shown
    else:
        assert shown.verdict == "PASS", (neighbour_fate, shown)


@pytest.mark.slow
def test_a_long_shift(tmp_path):
    fates, store, rng = script(BOARDS), tmp_path / "runs", random.Random(1)
    planted = {serial: [fate] for serial, fate in fates.items() if fate not in ("", "kill")}
    bench = virtual_bench(tmp_path, slots=["A", "B"], board_faults=planted)
    serials, seen, used = list(fates), {}, []

    # An earlier station is killed outright in mid-test, after it has given verdicts.
    with station(bench, store, "--seed", 1) as first:
        first.scan("EARLY1", "EARLY2")
        seen |= first.verdicts(2)
        first.scan("CUT1", "CUT2")
        first.worker_of("CUT1")
        orphans = first.process.children(recursive=True)
    assert not [p for p in psutil.wait_procs(orphans, 120)[1] if p.status() != "zombie"]

    with station(bench, store, "--seed", 2) as running:
        lasting = [running.process, *running.process.children()]  # the simulator and fork server
        for a, b in zip(serials[::2], serials[1::2], strict=True):
            running.scan(a, b)
            if not {fates[a], fates[b]} & set(OF_THE_GENERATOR):
                for worker in [running.worker_of(s) for s in (a, b) if fates[s] == "kill"]:
                    time.sleep(rng.uniform(0, 1.5))
                    with suppress(psutil.NoSuchProcess):
                        worker.kill()
            seen |= running.verdicts(2)
            check(seen[a], fates[a], fates[b])
            check(seen[b], fates[b], fates[a])
            alive = len(running.process.children(recursive=True))
            used.append([alive, *(figure for p in lasting for figure in usage(p))])
        cpu_s = sum(sum(p.cpu_times()[:4]) for p in lasting)
        assert running.finish() == 3

    stored = {record["serial"]: record["verdict"] for record in records(store)}
    assert {stored.pop(serial, "ERROR") for serial in ("CUT1", "CUT2")} <= {"ERROR", "ABORTED"}
    assert stored == {serial: one.verdict for serial, one in seen.items()}
    killed = sum("killed by signal 9" in one.reason for one in seen.values())
    assert killed >= BOARDS // 50

    fifth = len(used) // 5
    early, late = (
        list(map(median, zip(*part, strict=True)))
        for part in (used[fifth : 2 * fifth], used[-fifth:])
    )
    verdicts = [seen[serial].verdict for serial in serials]
    print(
        {v: verdicts.count(v) for v in set(verdicts)},
        f"{killed} killed, {cpu_s:.0f} CPU-s\n{early}\n{late}",
    )
    for before, after in zip(early, late, strict=True):
        assert after <= before + (8e6 if before > 1e6 else 3), (early, late)
