"""Do whole frames arrive, at the right baud rate, with the values that were sent?"""

import pytest

from hil.analysis.vote import blame

pytest_plugins = ["hil.plugin.unused_links"]
pytestmark = pytest.mark.parametrize("link", ["usb", "radio"])


@pytest.mark.measures("framing.{link}.{frames,damaged_frames,stray_bytes,out_of_range,link_use}")
def test_frames(bench, measure, link):
    found = bench.play_plan().framing(link)
    measure(f"framing.{link}.frames", found.frames, found.summary)
    found.require_frames()
    measure(f"framing.{link}.damaged_frames", found.damaged_frames, found.where(link))
    measure(f"framing.{link}.stray_bytes", found.stray_bytes, found.where(link))
    measure(f"framing.{link}.out_of_range", found.out_of_range, found.where(link))
    room = bench.device.links[link].bytes_per_s / bench.device.sampling.rate_hz
    use = f"{found.bytes_per_frame:.1f} bytes a sample, with room for {room:.1f}"
    measure(f"framing.{link}.link_use", 100 * found.bytes_per_frame / room, use)


@pytest.mark.measures("framing.{link}.driver_errors")
def test_driver_counters(bench, measure, link):
    measure(f"framing.{link}.driver_errors", bench.play_plan().driver_errors(link))


@pytest.mark.measures("framing.{link}.{baud_error,line_errors}")
def test_edge_timing(bench, measure, link):
    """Clean bytes do not prove a baud rate. Only a logic capture of the wire does."""
    bench.play_plan().framing(link).require_bytes()
    line = bench.probe(link)
    error_pct = 100 * (line.measured_baud / bench.device.links[link].baud - 1)
    measure(f"framing.{link}.baud_error", error_pct, line.explanation)
    measure(f"framing.{link}.line_errors", line.line_errors)


@pytest.mark.reads_card
@pytest.mark.measures("framing.{link}.changed_values")
def test_values_unchanged(bench, measure, link):
    wrong = blame(*bench.copies(bench.play_plan(), link))
    measure(f"framing.{link}.changed_values", wrong.count, wrong.note)
