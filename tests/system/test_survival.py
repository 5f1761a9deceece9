"""What goes wrong around a run must give ERROR, keep its evidence and leave the bench safe."""

import errno
import subprocess
import sys
from contextlib import closing

import pytest

from hil.clock import HostClock
from hil.errors import BenchError, InputError
from hil.links.capture import Capture
from hil.running import run as run_module
from hil.running.options import Options
from hil.running.run import Run
from hil.virtual.instruments.scpi import Hang
from tests.served import records, served
from tests.support import environment, hil

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs ptys and /proc")


def leave_on(bench):
    for generator in bench.generators.values():
        generator.outputs[0].on = True


@pytest.mark.parametrize("transport", ["auto", pytest.param("socket", marks=pytest.mark.slow)])
def test_an_unplugged_port_keeps_its_bytes_and_gives_error(tmp_path, transport):
    with served(tmp_path, faults=["port-unplugged"], transport=transport) as bench:
        done = hil(*bench.arguments())
        assert not bench.outputs_on()
    [record], [capture] = records(bench.store), bench.store.rglob("usb.bin")
    assert (done.returncode, record["verdict"]) == (3, "ERROR")
    assert f"failed after {capture.stat().st_size} bytes" in record["reason"]
    assert capture.read_bytes().count(b"#") > 1.7 * 200


@linux
@pytest.mark.parametrize("when", ["before", "during"])
def test_a_second_program_on_the_port_is_named(tmp_path, when):
    others = []

    def intrude():
        with open(bench.world._ports["usb"].url, "rb") as port:  # noqa: PTH123
            others.append(subprocess.Popen(["sleep", "600"], stdin=port))

    with served(tmp_path) as bench:
        intrude() if when == "before" else bench.once_playing(intrude)
        try:
            with bench.started() as run:
                if when == "during":
                    with pytest.raises(BenchError) as raised:
                        run.bench.play("quiet")
        finally:
            others[0].kill()
            others[0].wait()
    message = run.record.reason if when == "before" else str(raised.value)
    assert f"also open in sleep (process {others[0].pid})" in message


def test_kill_9_leaves_no_pass_and_the_next_run_starts_clean(tmp_path):
    with served(tmp_path) as bench:
        command = [sys.executable, "-m", "hil", *map(str, bench.arguments())]
        bench.once_playing(lambda: (child.kill(), child.wait()))
        child = subprocess.Popen(command, env=environment(), stdout=subprocess.DEVNULL)
        assert child.wait() != 0 and bench.outputs_on()
        [record] = records(bench.store)
        assert (record["verdict"], record["finished"]) == ("ERROR", False)
        assert not [*bench.store.rglob("*.xml"), *bench.store.rglob("*.html")]
        assert hil(*bench.arguments()).returncode == 0
        assert not bench.outputs_on()


@linux
@pytest.mark.parametrize("room_bytes", [0, pytest.param(200_000, marks=pytest.mark.slow)])
def test_a_full_disk_leaves_no_pass(tmp_path, room_bytes):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, room_bytes))

    with served(tmp_path) as bench:
        leave_on(bench)
        plan = "production" if room_bytes else "smoke"
        done = hil(*bench.arguments(plan), preexec_fn=limit)
        assert not bench.outputs_on()
    assert done.returncode == 3, done.stderr
    assert "Traceback" not in done.stderr and "\n PASS " not in done.stdout
    assert all(record["verdict"] == "ERROR" for record in records(bench.store))


@linux
def test_a_capture_that_cannot_be_saved_is_the_benchs_fault(tmp_path):
    (tmp_path / "usb.bin").symlink_to("/dev/full")
    capture = Capture("usb", "loop://", 57600, "8N1", tmp_path / "usb", HostClock())
    with closing(capture), pytest.raises(BenchError, match=r"cannot be saved.*No space"):
        capture.send(b"@ECG512")
        capture.mark()


def test_a_disk_that_fills_at_the_last_moment_takes_the_pass_back(tmp_path, monkeypatch):
    def full(folder, record):
        raise OSError(errno.ENOSPC, "No space left on device")

    with served(tmp_path) as bench:
        run = passing(bench)
        monkeypatch.setattr(run_module, "write_record", full)
        run.finish()
    assert run.exit_code == 3 and "No space" in run.record.reason
    assert [record["verdict"] for record in records(bench.store)] == ["ERROR"]
    assert not [*bench.store.rglob("*.xml"), *bench.store.rglob("*.html")]


def passing(bench):
    """A run that has only to finish."""
    plan = bench.path.with_name("plan.toml")
    plan.write_text('limits = "belt"\nchecks = []\nrequired = ["analog.noise"]')
    run = Run(Options(bench=str(bench.path), plan=str(plan), out=str(bench.store)))
    run.start()
    run.sheet.add("analog.noise", 1)
    return run


@pytest.mark.parametrize(
    "trouble", [None, "refuses", pytest.param("hangs", marks=pytest.mark.slow)]
)
def test_a_generator_that_fails_only_at_off_gives_error(tmp_path, trouble):
    def obey(call):
        if trouble == "hangs":
            raise Hang

    with served(tmp_path) as bench:
        if trouble == "hangs":
            main = {"resource": bench.world._servers["main"].resource, "timeout_s": 2}
            bench.edit(instruments={"main": main})
        run = passing(bench)
        leave_on(bench)
        if trouble:
            bench.generators["main"].on("OUTPut#", obey, lambda call: "1")
        run.finish(reports=False)
        assert not bench.generators["second"].output_on(1)
    assert run.exit_code == (3 if trouble else 0)
    assert ("may still be on" in run.record.reason) == bool(trouble)


@pytest.mark.parametrize("mistake", ["option", "port", "store"])
def test_outputs_go_off_before_anything_else_can_fail(tmp_path, mistake):
    with served(tmp_path) as bench:
        leave_on(bench)
        if mistake == "option":
            main = {"resource": bench.world._servers["main"].resource, "options": {"setle": 1}}
            bench.edit(instruments={"main": main})
        elif mistake == "port":
            bench.edit(links={"usb": {"port": str(tmp_path / "absent")}})
        else:
            bench.store.write_text("a file, where a folder should be")
        run = Run(Options(bench=str(bench.path), plan="smoke", out=str(bench.store)))
        try:
            run.start()
        except InputError as error:
            run.errors.append(str(error))
        assert run.errors and not bench.outputs_on()
        run.abandon(InputError())
