"""Puts a firmware image on the board with the bench file's command, before anything is tested."""

import hashlib
import shlex
import subprocess
from contextlib import closing
from pathlib import Path

from hil.bench.actions import Ask, perform
from hil.bench.player import Player
from hil.clock import HostClock
from hil.config.bench import POWER_OFF, POWER_ON, BenchFile
from hil.config.device import Device
from hil.config.runner import FIRMWARE, Flash
from hil.errors import BenchError, InputError
from hil.results.wording import printable
from hil.running.ci import say
from hil.running.processes import child
from hil.text import read_bytes

_LARGEST_IMAGE_BYTES = 1 << 28


def image_sha256(image: str | None, bench: BenchFile, bench_path: Path) -> str:
    """Empty if there is nothing to flash. Raises InputError if it could not be flashed."""
    if image is None:
        return ""
    if not image.strip():
        raise InputError("--flash is empty: is a variable unset? Name a firmware image.")
    if bench.flash is None:
        raise InputError(f"--flash needs a command, and {bench_path} has no [flash]")
    if not (data := read_bytes(Path(image), _LARGEST_IMAGE_BYTES)):
        raise InputError(f"{image}: the firmware image is empty")
    return hashlib.sha256(data).hexdigest()


def flash(
    image: str, bench: BenchFile, bench_path: Path, device: Device, ask: Ask | None, raw: Path
) -> str:
    """Returns the SHA-256 of what was flashed. The command's output is kept in `raw`."""
    assert bench.flash
    folder, sha256 = bench_path.parent, image_sha256(image, bench, bench_path)
    with closing(Player(bench, device, HostClock())) as player:
        player.open()  # forces off the outputs that a killed run may have left on
    # A logger looks for its card as it starts: after the flashing, unless it starts again later.
    if bench.card and not bench.can(POWER_OFF):
        perform(bench.card.handback, "Put the card in the board", folder, ask)
    perform(bench.actions.get(POWER_ON, "none"), "Switch the board on", folder, ask)
    say(f"flashing {printable(image)} (SHA-256 {sha256})")
    _run(bench.flash, Path(image).absolute(), folder, raw / "flash.txt")
    if image_sha256(image, bench, bench_path) != sha256:
        raise BenchError(f"{image} changed while it was being flashed.")
    perform(bench.actions.get(POWER_OFF, "none"), "Cut the board's power", folder, ask)
    return sha256


def _run(how: Flash, image: Path, folder: Path, log: Path) -> None:
    command = [word.replace(FIRMWARE, str(image)) for word in how.command]
    failed = f"Flashing failed: `{shlex.join(command)}`"
    try:
        with log.open("ab") as out, child(command, cwd=folder, stdout=out, stderr=out) as flasher:
            status = flasher.wait(how.timeout_s)
    except subprocess.TimeoutExpired:
        raise BenchError(f"{failed} did not end within {how.timeout_s:g} s.") from None
    except OSError as error:
        raise BenchError(f"{failed} cannot be run: {error.strerror}.") from None
    if status:
        said = " ".join(log.read_bytes()[-300:].decode(errors="replace").split())
        raise BenchError(f"{failed} ended with exit {status}. {printable(said)}".strip())
