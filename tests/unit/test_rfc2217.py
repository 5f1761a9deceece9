"""Captures over RFC 2217, against pyserial's own server class."""

import subprocess
import sys
import time
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from serial.serialutil import Timeout

from hil.clock import HostClock
from hil.errors import BenchError
from hil.links.capture import Capture
from hil.links.rfc2217 import BlockPort
from tests.rfc2217 import Rfc2217Server
from tests.support import tool

MODEM_STATE = b"\xff\xfa\x2c\x6b\xff\xff\xff\xf0"  # RFC 2217's NOTIFY-MODEMSTATE, all lines high
NO_OPERATION = b"\xff\xf1"
THROUGH_SER2NET = """
import os, subprocess, sys, time, tty
from hil.errors import BenchError
from hil.links.capture import open_port
board, adapter = os.openpty()
tty.setraw(adapter)
server = subprocess.Popen([
    sys.argv[1], "-n", "-d",
    "-Y", "connection: &belt#  accepter: telnet(rfc2217,mode=server),tcp,127.0.0.1,7001",
    "-Y", f"  connector: serialdev(nouucplock=true),{os.ttyname(adapter)},115200n81,local",
], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
try:
    for _ in range(100):
        try:
            port = open_port("usb", "rfc2217://127.0.0.1:7001?ign_set_control", 57600, "8N1")
            break
        except BenchError:
            time.sleep(0.2)
    port.write(bytes(range(256)))
    heard, deadline_s = b"", time.monotonic() + 60
    while len(heard) < 256 and time.monotonic() < deadline_s:
        os.set_blocking(board, False)
        with open(board, "r+b", 0, closefd=False) as echo:
            echo.write(echo.read(256) or b"")
        heard += port.read(256)
        time.sleep(0.01)
    print(heard.hex())
finally:
    server.kill()
"""

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")


def test_every_byte_is_kept_up_to_the_moment_that_the_server_goes(tmp_path):
    data, server = bytes(range(256)) * 400, Rfc2217Server()
    with closing(Capture("usb", server.url, 57600, "8N1", tmp_path / "usb", HostClock())) as link:
        assert server.host_baud() == 57600
        server.write(data)
        server.close()
        with pytest.raises(BenchError, match=f"failed after {len(data)} bytes"):
            for _ in range(6000):
                link.mark()
                time.sleep(0.01)
    assert (tmp_path / "usb.bin").read_bytes() == data


@given(
    st.lists(st.binary(max_size=8) | st.just(b"\xff\xff\xf0")),
    st.sampled_from([b"", MODEM_STATE, NO_OPERATION]),
    st.integers(1, 9),
)
def test_commands_are_taken_out_wherever_the_blocks_are_cut(pieces, command, size):
    stream = command.join(piece.replace(b"\xff", b"\xff\xff") for piece in pieces)
    port = BlockPort()
    port._data, port._unparsed, port._modemstate_timeout = bytearray(), b"", Timeout(0)
    for at in range(0, len(stream), size):
        port._parse(port._unparsed + stream[at : at + size])
    assert (port._data, port._unparsed) == (b"".join(pieces), b"")


@pytest.mark.slow
def test_every_byte_value_goes_both_ways_through_ser2net():
    # ser2net announces itself over mDNS, so it gets a network with nothing but loopback.
    apart = [tool("unshare"), "--map-root-user", "--net"]
    if subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("this host allows no network namespaces")
    up = f'{tool("ip")} link set lo up && {tool("ip")} addr add 127.0.0.2/8 dev lo && exec "$@"'
    command = [*apart, "sh", "-c", up, "sh", sys.executable, "-c", THROUGH_SER2NET, tool("ser2net")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.stdout.strip() == bytes(range(256)).hex(), done.stderr
