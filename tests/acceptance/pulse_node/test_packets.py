"""Does each beat come out of the gateway as one sound packet, and little else?"""

import numpy as np
import pytest

from hil import Blocked
from hil.devices.pulse_node.answers import streaming_bytes_per_s
from hil.devices.pulse_node.design import detector_of
from hil.devices.pulse_node.trial import BANDS, probing_trials, trial


@pytest.mark.measures("framing.gateway.*")
def test_framing(bench, measure):
    trials = probing_trials(bench)
    good = sum(len(t.frames.packets) for t in trials)
    bad = sum(t.frames.bad_frames + t.short_packets for t in trials)
    measure("framing.gateway.bad_frames", bad, f"{good} had a good CRC")
    measure("framing.gateway.stray_bytes", sum(t.frames.stray_bytes for t in trials))


@pytest.mark.measures("radio.{packets,extra_packets}", "timing.report_delay")
def test_one_packet_a_beat(bench, measure):
    trials = probing_trials(bench)
    measure("radio.packets", sum(len(t.heard_s) for t in trials))
    extra = [f"{t.name} at {at_s:.1f} s" for t in trials for at_s in t.extra_s]
    measure("radio.extra_packets", len(extra), ", ".join(extra[:5]))
    delays_s = np.concatenate([t.delays_s for t in trials])
    if not len(delays_s):
        raise Blocked("no beat was reported")
    measure("timing.report_delay", 1e3 * delays_s.min(), f"the least of {len(delays_s)}")


@pytest.mark.measures("radio.traffic_saved")
def test_traffic(bench, measure):
    trials = [trial(bench, band) for band in BANDS]
    if not any(t.reported.any() for t in trials):
        raise Blocked("a node that reports nothing saves nothing")
    sent = sum(t.probe_bytes for t in trials) / sum(t.probing_s for t in trials)
    packed = detector_of(bench.device).streaming_samples_per_packet
    streamed = streaming_bytes_per_s(bench.device.sampling.rate_hz, packed)
    note = f"{sent:.1f} bytes a second, against {streamed:.0f}"
    measure("radio.traffic_saved", 100 * (1 - sent / streamed), note)
