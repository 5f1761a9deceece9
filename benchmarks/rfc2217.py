"""CPU time to take in a minute of a saturated 115,200 baud link over RFC 2217, on loopback."""

import random
import sys
import threading
import time
from pathlib import Path

import serial

from hil.links.capture import POLL_S, open_port

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tests.rfc2217 import Rfc2217Server

DATA = random.Random(1).randbytes(60 * 11_520)
READERS = {
    "pyserial": lambda url: serial.serial_for_url(url, 115_200, timeout=0),
    "belt-hil": lambda url: open_port("usb", url, 115_200, "8N1"),
}

for name, connect in READERS.items():
    server, heard, reads = Rfc2217Server(), bytearray(), 0
    with connect(server.url) as port:
        began_s = time.process_time()
        threading.Thread(target=server.write, args=[DATA]).start()
        while len(heard) < len(DATA):
            if block := port.read(1 << 16):
                heard += block
                reads += 1
            else:
                time.sleep(POLL_S)
        spent_s = time.process_time() - began_s
    server.close()
    assert heard == DATA
    print(f"{name}: {len(DATA):,} bytes in {reads:,} reads, {spent_s:.3f} CPU-seconds")
