"""Does the radio carry the stream while USB is out, and only then?"""

import pytest

from hil import Blocked, NotObserved
from hil.analysis.stream import positions, samples_in
from hil.devices.handheld.flash import code_throughout, frames_in
from hil.devices.handheld.host import start_streaming

SWITCH_OVER_S = 0.5


@pytest.mark.measures("radio.bytes_with_usb_in")
def test_silent_with_usb_in(bench, measure):
    take = bench.play_plan()
    take.framing("usb").require_frames()
    measure("radio.bytes_with_usb_in", take.framing("radio").bytes)


@pytest.mark.measures("radio.{stimulus_found,loss,bytes_after_usb_back,usb_resumes}")
def test_stands_in_for_usb(bench, measure):
    if "radio" not in bench.opened.links or not {"usb_out", "usb_in"} <= set(bench.opened.actions):
        raise NotObserved('the bench needs a radio link, and "usb_out" and "usb_in" in [actions]')
    if not bench.step("stream before USB goes out", bool, start_streaming):
        raise Blocked("the board does not stream, so the radio has nothing to take over")
    bench.act("usb_out", "Open the fixture's USB switch; leave the cable in")
    try:
        bench.wait(SWITCH_OVER_S)
        take = bench.play(code_throughout(bench, "usb-out", 3))
    finally:
        bench.act("usb_in", "Close the fixture's USB switch")
    bench.wait(SWITCH_OVER_S)
    on_radio, on_usb = (bench.exchange(link, b"", 0.5) for link in ("radio", "usb"))

    try:
        stream = take.stream("radio")
    except Blocked as cause:
        measure("radio.stimulus_found", 0, str(cause))
        raise
    measure("radio.stimulus_found", 1)
    measure("radio.loss", 100 * samples_in(stream.lost()) / stream.taken, positions(stream.lost()))
    measure("radio.bytes_after_usb_back", len(on_radio))
    frames = frames_in(on_usb.decode("latin-1"), bench.device)
    measure("radio.usb_resumes", len(frames))
