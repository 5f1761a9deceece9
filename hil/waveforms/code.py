"""The run's random code: it signs a stimulus, and gives every sample a place in time."""

import numpy as np

from hil.analysis.curve import predict
from hil.arrays import Floats
from hil.config.device import Device
from hil.waveforms.render import fade
from hil.waveforms.stimulus import RATE_HZ, Event, Stimulus, points

SIGNATURE = "signature"

_BAND = (0.025, 0.22)  # of the device's sample rate
_MAX_HZ = 60.0
_ECG_RMS = 0.025  # of the ADC's range: about an ordinary ECG, so a QRS circuit is not deafened
_MOTION_RMS_G = 0.13
_CREST = 2.3  # so that the code alone stays far below a motion threshold


def signature(device: Device, duration_s: float, rng: np.random.Generator) -> Stimulus:
    """A burst of code on the ECG input."""
    wave = _noise(points(duration_s), device, rng)
    rms_codes = float(np.std(predict(device, "ecg", wave, RATE_HZ)))
    channels = {name: np.zeros(len(wave)) for name in device.inputs}
    size = _ECG_RMS * device.sampling.max_code / rms_codes
    channels["ecg"] = wave * size * fade(len(wave), points(0.05))
    return Stimulus(SIGNATURE, channels, events=(Event(SIGNATURE, "ecg", 0.0, duration_s),))


def motion_code(
    stimulus: Stimulus, axes: list[str], device: Device, rng: np.random.Generator
) -> Floats:
    """Code to add throughout to the axes that one generator channel drives."""
    length = points(stimulus.duration_s)
    wave = _MOTION_RMS_G * _noise(length, device, rng) * fade(length, points(0.05))
    for event in stimulus.events:
        if event.kind == "mute" and event.input in axes:
            wave[points(event.start_s) : points(event.stop_s)] = 0
    return wave


def _noise(length: int, device: Device, rng: np.random.Generator) -> Floats:
    high_hz = min(_BAND[1] * device.sampling.rate_hz, _MAX_HZ)
    low_hz = high_hz * _BAND[0] / _BAND[1]
    size = 1 << (length - 1).bit_length()
    frequency_hz = np.fft.rfftfreq(size, 1 / RATE_HZ)
    phases = np.exp(2j * np.pi * rng.random(len(frequency_hz)))
    wave = np.fft.irfft(phases * ((frequency_hz >= low_hz) & (frequency_hz <= high_hz)))[:length]
    soft = _CREST * np.tanh(wave / np.std(wave) / _CREST)
    return np.asarray(soft, dtype=np.float64)
