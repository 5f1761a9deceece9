"""Does what the board records while the host is away come back whole?"""

import numpy as np
import pytest

from hil import Blocked
from hil.analysis.stream import positions, samples_in
from hil.bench.rig import Cue
from hil.devices.handheld import flash
from hil.devices.handheld.host import LINK, Host, Upload
from hil.devices.handheld.special import Special


@pytest.mark.measures("card.flash.*", "framing.ready_after_stop", "timing.go_timeout_error")
def test_recording_comes_back(bench, measure):
    device, facts = bench.device, Special.of(bench.device)
    code = flash.code_throughout(bench, "host-away", flash.absence_s(facts))
    take = bench.play(code, cues=[Cue(0, LINK, send=facts.stop_live.encode())])
    [shot] = take.shots
    take.framing(LINK).require_frames()  # a board that does not stream cannot be told to stop
    asked_s, offered_s = (flash.said_at_s(shot, w) for w in (facts.ready_live, facts.ready_stored))
    if asked_s is None:
        measure("card.flash.offered", 0, f"{facts.stop_live} did not bring {facts.ready_live}")
        raise Blocked("the board was never left waiting for a host")
    if not measure("card.flash.offered", offered_s is not None):
        raise Blocked(f"no {facts.ready_stored} came")

    upload = bench.step("fetch the recording", Upload, lambda rig: Host(rig).fetch())
    measure("framing.ready_after_stop", upload.ready_after_stop)
    stored = flash.stored(upload.data, shot.stimulus, device, offered_s)
    designed = round(facts.record_s * device.sampling.rate_hz)
    measure("card.flash.length_error", stored.samples - designed, f"of {designed} samples")
    measure("card.flash.damaged_frames", stored.damaged)
    if not measure("card.flash.run_found", stored.stream is not None):
        raise Blocked("the recording does not hold this run's code")

    stream = stored.stream
    measure("card.flash.missing_samples", samples_in(stream.lost()), positions(stream.lost()))
    measure("card.flash.extra_samples", samples_in(stream.repeated()), positions(stream.repeated()))
    wrong = np.abs(stream["ecg"] - stream.expected["ecg"]) > stream.tolerance["ecg"]
    places = ", ".join(f"at {t:.3f} s" for t in stream.time_s[wrong][:8])
    measure("card.flash.wrong_samples", wrong.sum(), places)

    # ReadyA left the board between the S and its own arrival. A busy host widens that span.
    sent_s = shot.entry.cues_s[0][0]
    longest, shortest = (
        100 * ((stream.time_s[0] - at_s) / facts.go_timeout_s - 1) for at_s in (sent_s, asked_s)
    )
    nearest = np.clip(0, shortest, longest)
    measure("timing.go_timeout_error", nearest, f"between {shortest:.1f} and {longest:.1f} %")
