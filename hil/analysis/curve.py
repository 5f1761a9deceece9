"""The device file's frequency response, and the codes that it predicts for a stimulus."""

from collections.abc import Sequence

import numpy as np

from hil.arrays import Complexes, Floats
from hil.config.device import Device, Filter


def response(filters: Sequence[Filter], frequency_hz: Floats) -> Complexes:
    total = np.ones(len(frequency_hz), dtype=np.complex128)
    for stage in filters:
        total *= _stage(stage, frequency_hz / stage.frequency_hz)
    return total


def _stage(stage: Filter, ratio: Floats) -> Complexes:
    s = 1j * ratio
    if stage.kind == "notch":
        return np.asarray((s * s + 1) / (s * s + s / stage.q + 1))
    if stage.kind == "average":
        return np.asarray(np.sinc(ratio) * np.exp(-np.pi * s))
    order = stage.order
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    lowpass = 1 / np.polyval(np.poly(poles).real, s)
    return np.asarray(lowpass * s**order if stage.kind == "highpass" else lowpass)


def codes_per_unit(device: Device, name: str, frequency_hz: float, notch: bool = True) -> float:
    """The size of a tone at the ADC, for one mV or one g at the input."""
    filters = [f for f in device.inputs[name].filters if notch or f.kind != "notch"]
    shape = response(filters, np.array([frequency_hz]))[0]
    return float(abs(device.codes_per_unit(name) * shape))


def predict(device: Device, name: str, values: Floats, rate_hz: float) -> Floats:
    """Codes from rest, before the ADC clips them."""
    filters = device.inputs[name].filters
    if filters:
        # Room for the slowest stage's tail, which would otherwise wrap round to the start.
        tail = round(rate_hz * min(3 / min(f.frequency_hz for f in filters), 300))
        size = 1 << (len(values) + tail).bit_length()
        shape = response(filters, np.fft.rfftfreq(size, 1 / rate_hz).astype(np.float64))
        values = np.fft.irfft(np.fft.rfft(values, size) * shape, size)[: len(values)]
    return values * device.codes_per_unit(name)
