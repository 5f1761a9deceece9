"""Oscillators, filters, the telephone line and the sound card. Levels are 1 for a 0 dBm sine."""

import wave
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Complexes, Floats
from hil.virtual.devices.phone_telemetry.design import AUDIO_HZ

Bursts = Sequence[tuple[float, float]]


def filtered(
    signal: Floats, rate_hz: float, gain: Callable[[Floats], NDArray[np.inexact]]
) -> Floats:
    size = min(n << ((len(signal) + 1024) // n).bit_length() for n in (2, 3, 5))  # quick for an FFT
    frequency_hz = np.maximum(np.fft.rfftfreq(size, 1 / rate_hz), 1e-6)
    return np.fft.irfft(np.fft.rfft(signal, size) * gain(frequency_hz), size)[: len(signal)]


def oscillator(frequency_hz: Floats, on: Floats, centre_hz: float, half_width_hz: float) -> Floats:
    """A voltage-controlled oscillator, and the band filter that keeps it off its neighbours."""
    wave_ = on * np.sin(2 * np.pi * np.cumsum(frequency_hz) / AUDIO_HZ)
    return filtered(
        wave_, AUDIO_HZ, lambda f: (1 + ((f - centre_hz) / half_width_hz) ** 12) ** -0.5
    )


def keyed(time_s: Floats, bursts: Bursts) -> Floats:
    """One during the bursts. An edge between two samples is shared between them."""
    on = np.zeros(len(time_s))
    for start_s, stop_s in bursts:
        part = slice(*np.searchsorted(time_s, [start_s - 0.001, stop_s + 0.001]))
        inside_s = np.minimum(time_s[part] - start_s, stop_s - time_s[part])
        on[part] += np.clip(inside_s * AUDIO_HZ + 0.5, 0, 1)
    return on


def fsk(time_s: Floats, spaces: Bursts, carrier: Bursts, mark_hz: float) -> Floats:
    frequency_hz = mark_hz - 200 * keyed(time_s, spaces)
    return oscillator(frequency_hz, keyed(time_s, carrier), mark_hz - 100, 190)


def through_line(
    signal: Floats, level_dbm: float, noise_dbm: float, rng: np.random.Generator
) -> Floats:
    """300 to 3400 Hz, with a group delay of 50 us in mid-band and 300 us at the edges."""

    def line(f: Floats) -> Complexes:
        size = ((1 + (300 / f) ** 8) * (1 + (f / 3400) ** 24)) ** -0.5
        turns = 50e-6 * f + 250e-6 * 1550 / 3 * (((f - 1850) / 1550) ** 3 + (1850 / 1550) ** 3)
        return np.asarray(size * np.exp(-2j * np.pi * turns))

    noise_rms = 10 ** (noise_dbm / 20) * np.sqrt(AUDIO_HZ / 2 / 3100 / 2)
    noisy = signal * 10 ** (level_dbm / 20) + rng.normal(0, noise_rms, len(signal))
    return filtered(noisy, AUDIO_HZ, line)


def write_wav(path: Path, sides: Sequence[Floats], full_scale_dbm: float) -> None:
    codes = np.rint(np.column_stack(sides) * 32768 / 10 ** (full_scale_dbm / 20))
    with wave.open(str(path), "wb") as file:
        file.setparams((len(sides), 2, AUDIO_HZ, 0, "NONE", ""))
        file.writeframes(codes.clip(-32768, 32767).astype("<i2").tobytes())
