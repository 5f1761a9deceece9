"""Two jobs never drive one generator."""

import os
import re
import stat
import subprocess
import sys
import threading
from contextlib import contextmanager

import psutil
import pytest

from hil.config.bench import BenchFile
from hil.config.loader import load
from hil.errors import BenchError, InputError
from hil.running import lock
from hil.running.lock import lock_keys, locked
from hil.running.options import Options
from tests.served import served
from tests.support import environment, hil

A, B = "USB0::0x0957::0x2C07::MY1::INSTR", "GPIB0::10::INSTR"
JOB = "https://git.example/fw/-/jobs/812"
HOLDER = """
import subprocess, sys
from hil.running.lock import locked
with locked(sys.argv[1:], 0):
    recorder = subprocess.Popen(["sleep", "600"], close_fds=False)
    print(recorder.pid, flush=True)
    sys.stdin.read()
"""


@contextmanager
def other_job(*resources, folder):
    """With a child that outlives it, and a TMPDIR of its own."""
    env = environment(CI_JOB_URL=JOB, GITHUB_RUN_ID="", LOGNAME="ada", TMPDIR=str(folder))
    command = [sys.executable, "-c", HOLDER, *resources]
    with subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        recorder = psutil.Process(int(job.stdout.readline()))
        try:
            yield job
        finally:
            recorder.kill()


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("TCPIP0::127.0.0.1::5025::SOCKET", "TCPIP::localhost::5025::SOCKET", True),
        ("TCPIP0::127.0.0.1::5025::SOCKET", "TCPIP1::127.0.0.1::inst0::INSTR", True),
        ("TCPIP::127.0.0.1::hislip0::INSTR", "TCPIP::127.0.0.1", True),
        ("TCPIP::127.0.0.1::5025::SOCKET", "TCPIP::127.0.0.1::5026::SOCKET", False),
        ("TCPIP::127.0.0.1::gpib0,5::INSTR", "TCPIP::127.0.0.1::gpib0,6::INSTR", False),
        (A, "USB::2391::11271::my1::0::INSTR", True),
        (A, A.replace("MY1", "MY2"), False),
        (B, "GPIB::10", True),
        ("ASRL3::INSTR", "ASRLCOM3::INSTR", True),
        ("ASRL/dev/ttyS9::INSTR", "ASRL/dev/../dev/ttyS9::INSTR", True),
        ("bench-awg", "Bench-AWG", True),
    ],
)
def test_spellings_of_an_address(one, other, same):
    assert bool(lock_keys(one) & lock_keys(other)) == same


def test_the_lock_dies_with_its_process_though_a_child_lives(tmp_path):
    with other_job(A, folder=tmp_path) as job:
        with pytest.raises(BenchError, match="busy"), locked([A], 0):
            pass
        job.kill()
        job.wait()
        with locked([A], 0):
            pass


def test_a_busy_bench_is_error_and_its_generator_is_left_alone(tmp_path):
    with served(tmp_path) as bench:
        resource = load(BenchFile, bench.path).instruments["second"].resource
        bench.path.write_text(f"lock_wait_s = 0.3\n{bench.path.read_text()}")
        for generator in bench.generators.values():
            generator.outputs[0].on = True
        spelt_otherwise = resource.replace("127.0.0.1", "localhost")
        with other_job(spelt_otherwise, folder=tmp_path) as job, bench.started() as run:
            assert run.bench is None
        assert all(generator.outputs[0].on for generator in bench.generators.values())
    holder = rf"held by ada on \S+, pid {job.pid}, CI job {JOB}, since \d{{4}}-\d\d-\d\d \d\d:"
    assert (run.exit_code, run.record.instruments) == (3, {})
    assert re.search(holder, run.record.reason)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "doctor", "calibrate", "learn"])
def test_every_command_heeds_the_lock(command, tmp_path):
    with served(tmp_path, multimeter=True) as bench:
        bench.path.write_text(f"lock_wait_s = 0\n{bench.path.read_text()}")
        with locked([load(BenchFile, bench.path).instruments["main"].resource], 0):
            done = hil(command, "--bench", bench.path, cwd=tmp_path)
    assert done.returncode == 3
    assert f"pid {os.getpid()}," in " ".join((done.stdout + done.stderr).split())


def test_a_waiting_job_says_for_whom_and_goes_on_when_it_is_free(tmp_path, monkeypatch):
    said = []
    with other_job(B, folder=tmp_path) as job:
        monkeypatch.setattr(lock, "say", lambda news: (said.append(news), job.stdin.close()))
        with locked([A, B], 600):
            assert len(said) == 1
    assert re.match(rf"waiting up to \d+ s for {B}, held by ada on \S+, pid {job.pid}", said[0])


def test_jobs_that_list_instruments_in_opposite_orders_take_turns():
    inside, crowds = [], []

    def job(resources):
        for _ in range(20):
            with locked(resources, 60):
                inside.append(resources)
                os.sched_yield()
                crowds.append(len(inside))
                inside.pop()

    jobs = [threading.Thread(target=job, args=[order]) for order in ([A, B], [B, A], [B, B])]
    for act in (threading.Thread.start, threading.Thread.join):
        for thread in jobs:
            act(thread)
    assert crowds == [1] * 60


def test_other_users_can_use_the_files_whatever_the_umask(tmp_path, monkeypatch):
    monkeypatch.setenv("HIL_LOCK_DIR", str(tmp_path))
    before = os.umask(0o077)
    try:
        with locked([A], 0):
            assert [stat.S_IMODE(p.stat().st_mode) for p in tmp_path.iterdir()] == [0o666] * 2
    finally:
        os.umask(before)


def test_an_unusable_folder_is_no_licence_to_run_unlocked(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HIL_LOCK_DIR", str(tmp_path / "file"))
    with pytest.raises(BenchError, match="cannot be locked"), locked([A], 0):
        pass


@pytest.mark.parametrize("wait_s", [-1, float("nan"), float("inf")])
def test_the_wait_is_bounded(wait_s):
    with pytest.raises(InputError, match="--lock-wait must be"):
        Options(lock_wait=wait_s)
