"""Does each FM channel carry its own lead, and no other, in each mode and at both levels?"""

import pytest

from hil.devices.phone import charts
from hil.devices.phone.design import MODES
from hil.devices.phone.dial import LEVELS, call

CHANNELS = [(name, channel) for name, mode in MODES.items() for channel in mode.channels]


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("mode", "channel"), CHANNELS)
@pytest.mark.measures("analog.{mode}.{channel}.{level}.*")
def test_channel(bench, measure, mode, level, channel):
    made, name = call(bench, mode, level), f"analog.{mode}.{channel}.{level}"
    measure(f"{name}.carrier", made.carrier_db(channel))
    carried = made.carried(channel)
    measure(f"{name}.centre_error", carried.centre_error_hz)
    measure(f"{name}.deviation_error", carried.deviation_error_pct)
    measure(f"{name}.crosstalk", carried.crosstalk_db)
    faithful = measure(f"{name}.distortion", carried.distortion_pct)
    if not faithful or (mode, level) == ("mode3", "weak"):
        measure.show(charts.ecg(f"{channel}, {made.stimulus.name}", carried))


@pytest.mark.measures("analog.*.bandwidth")
def test_bandwidth(bench, measure):
    made, responses = call(bench, "mode3", "strong"), {}
    for channel in made.mode.channels:
        with measure.apart(f"analog.{channel}.bandwidth"):
            carried = made.carried(channel)
            responses[channel] = carried.response_db
            note = f"{responses[channel][max(responses[channel])]:.1f} dB at the highest step"
            measure(f"analog.{channel}.bandwidth", carried.bandwidth_hz, note)
    if responses:
        measure.show(charts.responses(responses))
