"""Is the accelerometer itself alive? Injection bypasses it, so a relay puts it back briefly."""

import pytest

from hil import NotObserved
from hil.bench.switches import sensor_at_rest


@pytest.mark.measures("analog.sensor.*")
def test_sensor_at_rest(bench, measure):
    axes = sensor_at_rest(bench)
    for axis, reading in axes.items():
        measure(f"analog.sensor.{axis}.at_rest", reading.offset_mg)
        measure(f"analog.sensor.{axis}.noise", reading.noise_mg)
    if absent := sorted(set(bench.device.axes) - set(axes)):
        raise NotObserved(f"the frames do not carry {', '.join(absent)}")
