"""Names the other programs that have a serial port open.

pyserial's lock keeps out only those that ask for it. Any other takes bytes away unseen, which
looks just like a board that loses frames. Only Linux shows them, and only this user's;
Windows lets no second program in.
"""

import os
import re
import time
from contextlib import suppress
from pathlib import Path

_PROC = Path("/proc")
_GLIMPSE_S = 0.2


def rivals(port: str) -> list[str]:
    """A command of ours holds every port for an instant as it starts. A rival stays."""
    if glimpsed := _holders(port):
        time.sleep(_GLIMPSE_S)
        return [name for name in _holders(port) if name in glimpsed]
    return []


def _holders(port: str) -> list[str]:
    if "://" in port or not _PROC.is_dir():
        return []
    device, found = os.path.realpath(port), []
    for process in _PROC.glob("[0-9]*"):
        with suppress(OSError):  # it has ended, or is another user's
            files = _open_files(process)
            held = device in files.values() and int(process.name) != os.getpid()
            if held and not _is_far_end(process, files, device):
                name = (process / "comm").read_bytes().strip().decode("ascii", "replace")
                found.append(f"{re.sub(r'[^ -~]', '?', name)} (process {process.name})")
    return found


def _open_files(process: Path) -> dict[str, str]:
    files = {}
    with os.scandir(process / "fd") as entries:
        for entry in entries:
            with suppress(OSError):
                files[entry.name] = os.readlink(entry)  # noqa: PTH115  (thousands a scan)
    return files


def _is_far_end(process: Path, files: dict[str, str], device: str) -> bool:
    """Whoever holds a pseudo-terminal's master is what we are listening to."""
    if not device.startswith("/dev/pts/"):
        return False
    for number, target in files.items():
        if target.endswith("/ptmx"):
            with suppress(OSError):
                index = re.search(r"tty-index:\s*(\d+)", (process / "fdinfo" / number).read_text())
                if index is None or index[1] == Path(device).name:  # some kernels do not say
                    return True
    return False
