"""Runs a command that records to a file, such as a logic analyser's or a sound card's."""

import shlex
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.bench.actions import COMMAND_TIMEOUT_S, command_failed
from hil.clock import Clock
from hil.config.bench import Recorder
from hil.errors import BenchError

_START_TIMEOUT_S = 10.0


@contextmanager
def recording(
    recorder: Recorder,
    out: Path,
    seconds: float,
    folder: Path,
    clock: Clock,
    wait: Callable[[float], None],
) -> Iterator[None]:
    """The block runs once the command has made its file, and ends when the recording has."""
    command = [
        word.replace("{seconds}", str(round(seconds, 3)).removesuffix(".0")).replace(
            "{out}", str(out)
        )
        for word in recorder.command
    ]
    shown = shlex.join(command)
    with tempfile.TemporaryFile() as said:
        try:
            child = subprocess.Popen(
                command, cwd=folder, stdin=subprocess.DEVNULL, stdout=said, stderr=said
            )
        except OSError as error:
            raise BenchError(f"The command `{shown}` cannot be run: {error}.") from None
        try:
            deadline_s = time.monotonic() + _START_TIMEOUT_S
            while child.poll() is None and not out.exists() and time.monotonic() < deadline_s:
                time.sleep(0.005)
            began_s = clock.now()
            yield
            wait(began_s + seconds - clock.now())
            child.wait(COMMAND_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            raise BenchError(f"The command `{shown}` did not end.") from None
        finally:
            child.kill()
            child.wait()
        if child.returncode or not out.is_file():
            said.seek(0)
            ending = f"failed with exit {child.returncode}" if child.returncode else "wrote no file"
            raise command_failed(shown, ending, said.read())
