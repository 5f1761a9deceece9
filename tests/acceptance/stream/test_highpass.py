"""Is the high-pass corner the device file's? A step's droop shows it sooner than tones could."""

import pytest

from hil.analysis.analog import highpass, highpass_corner_hz


@pytest.mark.measures("analog.highpass_{corner,error}")
def test_corner(bench, measure):
    designed_hz = highpass(bench.device).frequency_hz
    take = bench.play("step")
    corner_hz = highpass_corner_hz(take.stream(), take.stimulus, bench.device)
    measure("analog.highpass_corner", corner_hz)
    measure("analog.highpass_error", 100 * (corner_hz / designed_hz - 1), f"of {designed_hz:g} Hz")
