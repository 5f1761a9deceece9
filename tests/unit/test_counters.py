"""The driver's error counts are used only where they can be trusted."""

import struct
import sys
from types import SimpleNamespace

import pytest

from hil.links import counters

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="TIOCGICOUNT is Linux's")

PORT = SimpleNamespace(port="/dev/ttyUSB0", fileno=lambda: 3)
# cts, dsr, rng, dcd, rx, tx, frame, overrun, parity, brk, buf_overrun, and nine spare.
ICOUNT = struct.pack("20i", 0, 0, 0, 0, 900, 0, 5, 4, 3, 2, 1, *[0] * 9)


@pytest.mark.parametrize(
    ("driver", "expected"),
    [
        ("ftdi_sio", {"frame": 5, "overrun": 4, "parity": 3, "break": 2, "buffer_overrun": 1}),
        ("cp210x", None),
        ("", None),
    ],
)
def test_by_driver(monkeypatch, driver, expected):
    monkeypatch.setattr(counters, "driver_name", lambda path: driver)
    monkeypatch.setattr("fcntl.ioctl", lambda fd, request, room: {0x545D: ICOUNT}[request])

    assert counters.read_counters(PORT) == expected
