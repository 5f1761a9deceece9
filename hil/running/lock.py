"""One job at a time on each instrument of this host. The system frees a dead process's locks."""

import getpass
import hashlib
import os
import platform
import socket
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from hil.errors import BenchError
from hil.results.wording import printable
from hil.running.ci import job, say

_POLL_S = 0.1
_EVERYONE = 0o666
_NOTE_BYTES = 500
# Raw SCPI and Telnet as the makers number them. Any other port may lead to another instrument.
_OWN_PORTS = {"5024", "5025", "5555"}


@contextmanager
def locked(resources: Iterable[str], wait_s: float) -> Iterator[None]:
    """Holds them all, or raises BenchError naming the holder, having contacted no instrument."""
    wanted = {key: resource for resource in resources for key in lock_keys(resource)}
    deadline_s = time.monotonic() + wait_s
    with ExitStack() as held:
        for key in sorted(wanted):  # in one order everywhere, so that two jobs cannot deadlock
            held.enter_context(_one_lock(_lock_path(key), wanted[key], deadline_s, wait_s))
        yield


def lock_keys(resource: str) -> set[str]:
    """Two spellings of one instrument's VISA address share a key."""
    from pyvisa import rname

    try:
        name = rname.parse_resource_name(resource.strip())
    except ValueError:
        return {resource.strip().casefold()}  # an alias in a vendor's library
    match name:
        case rname.TCPIPSocket():
            port = name.port.lstrip("0")
            return _on_host(name.host_address, "" if port in _OWN_PORTS else port)
        case rname.TCPIPInstr():
            device = name.lan_device_name.casefold()
            behind_gateway = not device.startswith(("inst", "hislip"))
            return _on_host(name.host_address.partition(",")[0], device * behind_gateway)
        case rname.USBInstr() | rname.USBRaw():
            return {f"usb {name.serial_number.casefold()}"}
        case rname.ASRLInstr() if name.board.startswith("/"):
            return {f"serial {os.path.realpath(name.board)}"}
        case rname.ASRLInstr():
            return {f"serial {name.board.casefold().removeprefix('com')}"}
    return {str(name).casefold()}


def user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unnamed"


def _on_host(host: str, within: str) -> set[str]:
    try:
        found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
        addresses = {str(entry[4][0]) for entry in found}
    except (OSError, UnicodeError):
        addresses = {host.casefold()}
    return {f"lan {address} {within}" for address in addresses}


def _lock_path(key: str) -> Path:
    # Not TMPDIR, which differs from user to user and from job to job.
    common = "/tmp"
    if sys.platform == "win32":
        common = os.environ.get("PUBLIC", "C:/Users/Public")
    digest = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:16]
    return Path(os.environ.get("HIL_LOCK_DIR") or common) / f"belt-hil-{digest}.lock"


@contextmanager
def _one_lock(path: Path, resource: str, deadline_s: float, wait_s: float) -> Iterator[None]:
    lock, note = FileLock(path, mode=_EVERYONE, thread_local=False), path.with_suffix(".holder")
    told = None
    try:
        while not _taken(lock):
            holder = _holder(note)
            if (left_s := deadline_s - time.monotonic()) <= 0:
                raise BenchError(
                    f"The bench is busy: {resource} is held by {holder or 'another job'}."
                    f" Gave up after {wait_s:g} s (--lock-wait)."
                )
            if told is None or holder not in ("", told):
                told = holder
                say(f"waiting up to {left_s:.0f} s for {resource}, held by {told or 'another job'}")
            time.sleep(min(_POLL_S, left_s))
        with suppress(OSError):
            os.utime(path)  # or a cleaner of old files might remove it while it is held
        _write_note(note, _introduction())
        yield
    finally:
        if lock.is_locked:
            _write_note(note, "")
            lock.release()


def _taken(lock: FileLock) -> bool:
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return False
    except OSError as error:
        raise BenchError(
            f"The bench cannot be locked: {lock.lock_file}: {error.strerror}. Every user of the"
            " bench must be able to write there; HIL_LOCK_DIR names another folder."
        ) from None
    return True


def _introduction() -> str:
    since = datetime.now().astimezone().isoformat(" ", "seconds")
    parts = f"{user()} on {platform.node()}", f"pid {os.getpid()}", job() and f"CI job {job()}"
    return ", ".join([*filter(None, parts), f"since {since}"])


def _open_note(note: Path, flags: int) -> int:
    """Anybody may have put anything at this path, so no link is followed and no pipe awaited."""
    wary = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)
    return os.open(note, flags | wary, _EVERYONE)


def _holder(note: Path) -> str:
    with suppress(OSError), os.fdopen(_open_note(note, os.O_RDONLY), "rb") as file:
        return printable((file.read(_NOTE_BYTES) or b"").decode(errors="replace"))
    return ""


def _write_note(note: Path, text: str) -> None:
    """Only a courtesy to those who wait. In a sticky folder, O_CREAT fails on another's file."""
    with suppress(OSError):
        with suppress(FileExistsError):
            os.close(_open_note(note, os.O_WRONLY | os.O_CREAT | os.O_EXCL))
            note.chmod(_EVERYONE)
        with os.fdopen(_open_note(note, os.O_WRONLY | os.O_TRUNC), "wb") as file:
            file.write(text.encode(errors="replace"))
