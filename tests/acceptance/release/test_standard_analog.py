"""The analog path, modelled on IEC 60601-2-47 and 2-27. All are advisory."""

import math
from functools import lru_cache

import pytest

from hil import NotObserved, charts
from hil.analysis import standard_tests as tests
from hil.analysis.curve import codes_per_unit


@lru_cache(maxsize=1)
def played(bench):
    take = bench.play("standard-analog")
    return take.stream(), take.stimulus.event


def pass_band(bench):
    """Signed codes per mV, where the design passes most."""
    most = max(codes_per_unit(bench.device, "ecg", hz) for hz in range(1, 41))
    return math.copysign(most, bench.device.codes_per_unit("ecg"))


@pytest.mark.measures("analog.standard.{gain_error,*sine_*,triangle_response}")
def test_response(bench, measure):
    stream, event = played(bench)
    base = tests.codes_per_mv(stream, event("5 Hz"))
    measure("analog.standard.gain_error", 100 * (base / codes_per_unit(bench.device, "ecg", 5) - 1))
    for hz in (0.67, 1, 2, 10, 20, 40):
        size_pct = 100 * tests.codes_per_mv(stream, event(f"{hz} Hz")) / base
        measure(f"analog.standard.sine_{hz}hz", size_pct)
        if hz in (0.67, 40):
            measure(f"analog.standard.monitor_sine_{hz}hz", size_pct)
    narrow, wide = (tests.swing_codes(stream, event(f"{ms} ms")) for ms in (40, 200))
    measure("analog.standard.triangle_response", 100 * narrow / wide)


@pytest.mark.measures("analog.standard.pulse_*")
def test_pulse_response(bench, measure):
    stream, event = played(bench)
    pulse = event("pulse")
    measure.show(charts.pulse(stream, pulse, pass_band(bench)))
    found = tests.pulse_response(stream, pulse, pass_band(bench))
    measure("analog.standard.pulse_offset", found.offset_mv)
    measure("analog.standard.pulse_slope", found.slope_mv_per_s)
    measure("analog.standard.pulse_overshoot", found.overshoot_pct)


@pytest.mark.measures("analog.standard.{dynamic_range_error,overload_recovery}")
def test_large_signals(bench, measure):
    stream, event = played(bench)
    large, small = (tests.codes_per_mv(stream, event(label)) for label in ("10 mV", "1 mV"))
    measure("analog.standard.dynamic_range_error", 100 * (large / small - 1))
    ended_s, band_codes = event("overload").stop_s, 0.1 * abs(pass_band(bench))
    recovery_s = tests.settling_s(stream, ended_s, event("after overload").stop_s, band_codes)
    measure("analog.standard.overload_recovery", recovery_s)


@pytest.mark.measures("analog.standard.{*noise,smallest_feature}")
def test_small_signals(bench, measure):
    stream, event = played(bench)
    noise_uv = 1e3 * tests.swing_codes(stream, event("silence")) / abs(pass_band(bench))
    measure("analog.standard.noise", noise_uv, f"one code is {1e3 / abs(pass_band(bench)):.0f} uV")
    measure("analog.standard.monitor_noise", noise_uv)
    tone, noise_codes = event("50 uV"), tests.steady(stream, event("silence"))[1].std()
    size_codes = 2 * tone.amplitude * tests.codes_per_mv(stream, tone)
    # No converter resolves better than its own rounding.
    measure("analog.standard.smallest_feature", size_codes / max(noise_codes, 12**-0.5))


@pytest.mark.measures("analog.standard.{input_impedance,common_mode_rejection,offset_tolerance}")
def test_needing_other_fixtures(measure):
    raise NotObserved("a generator behind a divider has no electrode network, mains or DC offset")
