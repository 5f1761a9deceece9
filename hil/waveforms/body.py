"""A moving body: its acceleration, the artifact that this makes, and the electrodes' contact."""

import numpy as np

from hil.arrays import Complexes, Floats
from hil.config.signal import Contact
from hil.waveforms.noise import band_noise
from hil.waveforms.stimulus import RATE_HZ

_RING_HZ, _RING_S = 11.0, 0.06  # a belt that slaps the skin at each footfall
_SWAY_SHARE = 0.4

# The thesis's active electrode.
_BODY_PF, _SHIELD_PF, _BIAS_OHM = 30.0, 15.0, 3e9


def gait(length: int, steps_per_min: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Acceleration and the ECG artifact that goes with it, each with a peak of 1."""
    pace, effort = (band_noise(length, RATE_HZ, 0.05, 0.4, rng) for _ in range(2))
    steps = np.cumsum(steps_per_min / 60 * (1 + 0.02 * pace)) / RATE_HZ + 0.5
    phase, strength = 2 * np.pi * steps, 1 + 0.06 * np.tanh(effort)
    acceleration = (np.cos(phase) + 0.3 * np.cos(2 * phase)) * strength
    since_s = steps % 1 * 60 / steps_per_min
    ring = np.sin(2 * np.pi * _RING_HZ * since_s) * np.exp(-since_s / _RING_S)
    artifact = (ring + _SWAY_SHARE * np.sin(phase)) * strength
    return acceleration / np.abs(acceleration).max(), artifact / np.abs(artifact).max()


def through(contact: Contact, mv: Floats, motion_g: Floats) -> Floats:
    """What an electrode in poor contact passes, where one on the skin would pass `mv`."""
    size = 1 << (len(mv) + round(2 * RATE_HZ)).bit_length()
    s = 2j * np.pi * np.fft.rfftfreq(size, 1 / RATE_HZ).astype(np.complex128)
    ratio = _electrode(s, contact.coupling_pf) / _electrode(s, _BODY_PF)
    passed = np.fft.irfft(np.fft.rfft(mv, size) * ratio, size)[: len(mv)]
    return np.asarray(passed * np.maximum(1 + contact.wobble_pct_per_g / 100 * motion_g, 0))


def _electrode(s: Complexes, coupling_pf: float) -> Complexes:
    """Its high-pass, less the factor of s R that any two share."""
    return coupling_pf / (1 + (coupling_pf + _SHIELD_PF) * 1e-12 * _BIAS_OHM * s)
