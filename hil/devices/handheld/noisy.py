"""A noisy copy of a quiet ECG, for the host's denoiser."""

import numpy as np

from hil.waveforms.render import fade
from hil.waveforms.stimulus import Stimulus, points

_RMS_MV = 0.3  # white up to 500 Hz, of which the board's filters keep about a fifth


def with_muscle_noise(quiet: Stimulus) -> Stimulus:
    ecg = quiet.channels["ecg"]
    noisy = ecg + np.random.default_rng(0).normal(0, _RMS_MV, len(ecg))
    channels = quiet.channels | {"ecg": noisy * fade(len(ecg), points(0.02))}
    return Stimulus("noisy-rest", channels, quiet.beats)
