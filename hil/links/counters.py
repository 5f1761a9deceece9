"""The serial driver's error counters. pyserial reports none, so this asks Linux itself."""

import os
import struct
import sys
from pathlib import Path

import serial

_TIOCGICOUNT = 0x545D
_FIELDS = {"frame": 6, "overrun": 7, "parity": 8, "break": 9, "buffer_overrun": 10}
# Others refuse the request, or read zero whatever happens: a zero from them proves nothing.
_TRUSTED_DRIVERS = frozenset({"ftdi_sio"})


def driver_name(path: str) -> str:
    driver = Path("/sys/class/tty", Path(os.path.realpath(path)).name, "device/driver")
    return driver.resolve().name if driver.exists() else ""


def read_counters(port: serial.SerialBase) -> dict[str, int] | None:
    """None where the driver is not known to count."""
    if sys.platform != "linux" or driver_name(str(port.port)) not in _TRUSTED_DRIVERS:
        return None
    import fcntl

    try:
        counts = struct.unpack("20i", fcntl.ioctl(port.fileno(), _TIOCGICOUNT, bytes(80)))
    except OSError:
        return None
    return {name: counts[at] for name, at in _FIELDS.items()}
