"""Does the board offer ReadyA, wait for Go, stream, and stop at S?"""

import pytest

from hil import Blocked
from hil.devices.handheld.flash import frames_in
from hil.devices.handheld.host import Exchange, Host
from hil.devices.handheld.special import Special


@pytest.mark.measures("framing.{ready_at_power_on,frames_*,ready_after_s}")
def test_exchange(bench, measure):
    said = bench.step("exchange from power-on", Exchange, lambda rig: Host(rig).exchange())
    measure("framing.ready_at_power_on", said.ready, said.trouble)
    if not said.ready:
        raise Blocked(said.trouble)
    measure("framing.frames_before_go", len(frames_in(said.before_go, bench.device)))
    measure("framing.frames_after_go", len(frames_in(said.after_go, bench.device)))
    measure("framing.frames_after_s", len(frames_in(said.long_after_s, bench.device)))
    measure("framing.ready_after_s", Special.of(bench.device).ready_live in said.after_s)
