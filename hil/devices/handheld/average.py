"""The firmware's moving average, as it shows in the frequency response."""

from dataclasses import dataclass

import numpy as np

from hil.analysis import analog, curve
from hil.analysis.stream import Stream
from hil.arrays import Floats
from hil.config.device import Device
from hil.errors import NotObserved
from hil.waveforms.render import fade
from hil.waveforms.stimulus import RATE_HZ, Event, Stimulus, points

# In multiples of the first null: the pass band, half way, the null, and the side lobe.
_PLACES = (0.125, 0.5, 1.0, 1.5)
_DURATION_S, _SETTLE_S = 2.4, 0.3
_PEAK = 0.1  # of the ADC's range, each: the ADC comes before the average, and must not clip


@dataclass(frozen=True)
class Average:
    samples: int  # the length that fits best
    null_depth_db: float
    worst_error_pct: float  # away from the null


def gain(frequency_hz: Floats, samples: int, rate_hz: float) -> Floats:
    cycles = frequency_hz / rate_hz
    return np.abs(np.sinc(samples * cycles) / np.sinc(cycles))


def designed_samples(device: Device) -> int:
    for stage in device.inputs["ecg"].filters:
        if stage.kind == "average":
            return round(device.sampling.rate_hz / stage.frequency_hz)
    raise NotObserved("the device file has no average")


def tones(device: Device) -> Stimulus:
    null_hz = device.sampling.rate_hz / designed_samples(device)
    peak_mv = _PEAK * device.sampling.max_code / abs(device.codes_per_unit("ecg"))
    events = tuple(Event("tone", "ecg", 0, _DURATION_S, "", peak_mv, n * null_hz) for n in _PLACES)
    time_s = np.arange(points(_DURATION_S)) / RATE_HZ
    wave = sum(peak_mv * np.sin(2 * np.pi * event.frequency_hz * time_s) for event in events)
    channels = {name: np.zeros(len(time_s)) for name in device.inputs}
    channels["ecg"] = wave * fade(len(time_s), points(0.02))
    return Stimulus("average", channels, events=events, settle_s=_SETTLE_S)


def measured(stream: Stream, stimulus: Stimulus, device: Device) -> Average:
    """For the stimulus of `tones`. The analog filters are taken as the device file has them."""
    frequency_hz, seen = np.array(
        list(analog.response(stream, stimulus, device).measured.items())
    ).T
    analog_stages = [stage for stage in device.inputs["ecg"].filters if stage.kind != "average"]
    seen = seen / np.abs(curve.response(analog_stages, frequency_hz))
    seen /= seen[0]

    def shape(samples: int) -> Floats:
        gains = gain(frequency_hz, samples, device.sampling.rate_hz)
        return gains / max(float(gains[0]), 1e-9)

    designed, null = designed_samples(device), np.array(_PLACES) == 1
    return Average(
        min(range(1, 4 * designed), key=lambda samples: float(np.abs(shape(samples) - seen).sum())),
        float(-20 * np.log10(seen[null][0])),
        float(max(100 * (seen[~null] / shape(designed)[~null] - 1), key=abs)),
    )
