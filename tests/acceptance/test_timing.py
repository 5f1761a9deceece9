"""Is every sample taken once, and on time? The generator is the clock."""

import pytest

from hil import BenchError, Blocked, NotObserved, charts
from hil.analysis.analog import tone_fit
from hil.analysis.stream import positions, samples_in

pytest_plugins = ["hil.plugin.unused_links"]
each_link = pytest.mark.parametrize("link", ["usb", "radio"])


@each_link
@pytest.mark.measures("timing.{link}.{stimulus_found,rate_error,lost_samples,repeated_samples}")
def test_sample_rate(bench, measure, link):
    take = bench.play_plan()
    take.framing(link).require_frames()
    try:
        stream = take.stream(link)
    except Blocked as cause:
        measure(f"timing.{link}.stimulus_found", 0, str(cause))
        raise
    measure(f"timing.{link}.stimulus_found", 1)
    error_ppm = 1e6 * (stream.rate_hz / bench.device.sampling.rate_hz - 1)
    measure(f"timing.{link}.rate_error", error_ppm, f"{stream.rate_hz:.4f} Hz")
    lost, repeated = stream.lost("board"), stream.repeated()
    measure(f"timing.{link}.lost_samples", samples_in(lost), positions(lost))
    measure(f"timing.{link}.repeated_samples", samples_in(repeated), positions(repeated))


@each_link
@pytest.mark.measures("timing.{link}.jitter")
def test_jitter(bench, measure, link):
    take = bench.play("tones")
    measure(f"timing.{link}.jitter", 1e6 * tone_fit(take.stream(link), take.stimulus).jitter_s)


@pytest.mark.measures("timing.radio.latency")
def test_radio_latency(bench, measure):
    """A stalled host only adds delay, so the least delay seen is the board's."""
    take = bench.play_plan()
    stream = take.stream("radio")
    least_ms, doubt_ms = 1e3 * min(stream.heard_s - stream.time_s), 1e3 * take.clock_uncertainty_s
    if doubt_ms > 20 and measure.is_near_a_limit("timing.radio.latency", least_ms, doubt_ms):
        raise BenchError(f"The trigger's time is known only to {doubt_ms:.0f} ms. Run again.")
    measure("timing.radio.latency", least_ms, f"give or take {doubt_ms:.0f} ms")
    measure.show(charts.delays([stream]))


@pytest.mark.measures("timing.radio.backlog")
def test_radio_keeps_up(bench, measure):
    delays_s = bench.play_plan().stream("radio").least_delays_s
    if len(delays_s) < 2:
        raise NotObserved("the port was read too seldom to show a trend")
    measure("timing.radio.backlog", 1e3 * (max(delays_s) - min(delays_s)))
