"""Is the path from each input to its ADC code the one in the device file?"""

import math

import pytest

from hil import BenchError, NotObserved, charts
from hil.analysis import analog
from hil.analysis.curve import codes_per_unit


@pytest.mark.measures("analog.{gain,gain_error,polarity,response_*,notch_depth}")
def test_gain_and_response(bench, measure):
    take = bench.play("tones")
    stream, stimulus, device = take.stream(), take.stimulus, bench.device
    curve = analog.response(stream, stimulus, device)
    base_hz = stimulus.event("gain").frequency_hz
    hum_hz = [event.frequency_hz for event in stimulus.events if event.kind == "hum"]
    measure.show(charts.response(curve, device))

    measure("analog.gain", device.inputs["ecg"].gain * curve.ratio(base_hz))
    measure("analog.gain_error", curve.error_pct(base_hz), f"at {base_hz:g} Hz")
    measure("analog.polarity", analog.polarity(stream, stimulus, device))
    for hz in sorted(curve.measured.keys() - {base_hz, *hum_hz}):
        measure(f"analog.response_{hz:g}hz", curve.error_pct(hz, base_hz))
    if hum_hz:
        if not any(stage.kind == "notch" for stage in device.inputs["ecg"].filters):
            raise NotObserved("the device file has no notch")
        depth_db = analog.notch_depth_db(curve, hum_hz[0], base_hz)
        measure("analog.notch_depth", depth_db, f"at {hum_hz[0]:g} Hz")


@pytest.mark.measures("analog.{noise,input_noise,rest_error}")
def test_noise(bench, measure):
    stream = analog.live(bench.play("quiet").stream())
    noise_codes, hum_codes = stream["ecg"].std(), analog.mains_codes(stream)
    own_codes = math.sqrt(max(noise_codes**2 - hum_codes**2, 0))
    middle, reach = (noise_codes + own_codes) / 2, (noise_codes - own_codes) / 2
    benchs_hum = hum_codes > own_codes / 2 and not measure.has_failed("analog.notch_depth")
    if benchs_hum and measure.is_near_a_limit("analog.noise", middle, reach):
        raise BenchError(
            f"Only {hum_codes:.1f} codes rms of mains hum put the noise over its limit. Check the"
            " bench's shielding and ground; if other boards are quiet, this one's ECG input."
        )
    measure("analog.noise", noise_codes, f"with {hum_codes:.1f} of mains hum")
    measure("analog.input_noise", 1e3 * noise_codes / codes_per_unit(bench.device, "ecg", 10))
    measure("analog.rest_error", stream["ecg"].mean() - bench.device.inputs["ecg"].rest_code)


@pytest.mark.measures("analog.{distortion,glitches,foldback}")
def test_nothing_but_the_signal(bench, measure):
    quiet, rest, tones = (bench.play(signal) for signal in ("quiet", "rest-72bpm", "tones"))
    floor_codes = analog.live(quiet.stream())["ecg"].std()
    left_codes = analog.distortion_codes(tones.stream(), tones.stimulus, floor_codes)
    measure("analog.distortion", left_codes)
    at_rest = analog.wild(rest.stream())
    in_tones = analog.wild_in_tones(tones.stream(), tones.stimulus)
    measure("analog.glitches", at_rest + in_tones, f"{at_rest} at rest, {in_tones} in the tones")
    overloaded = bench.play("switch-level-alone").stream()
    measure("analog.foldback", analog.folded_back(overloaded, bench.device))


@pytest.mark.measures("analog.stuck_bits")
def test_adc_bits(bench, measure):
    stuck = analog.stuck_bits(bench.play("tones").stream(), bench.device)
    measure("analog.stuck_bits", len(stuck), ", ".join(stuck))
    rest = bench.play("rest-72bpm")
    measure.show(charts.injected_and_captured(rest.stream(), rest.stimulus, bench.device))


@pytest.mark.parametrize("axis", ["accel_x", "accel_y"])
@pytest.mark.measures("analog.{axis}.{zero_error,scale_error,noise}")
def test_axis(bench, measure, axis):
    take = bench.play_plan()
    zero_mg, scale_pct = analog.axis_errors(take.stream(), take.stimulus, bench.device, axis)
    measure(f"analog.{axis}.zero_error", zero_mg)
    measure(f"analog.{axis}.scale_error", scale_pct)
    measure(f"analog.{axis}.noise", analog.axis_noise_mg(take.stream(), bench.device, axis))
