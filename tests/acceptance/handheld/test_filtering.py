"""The firmware's moving average, and what the host's denoiser makes of this board's output."""

import numpy as np
import pytest

from hil.analysis.analog import evenly_sampled
from hil.analysis.distortion import denoised
from hil.devices.handheld import average
from hil.devices.handheld.noisy import with_muscle_noise
from hil.devices.handheld.special import Special


@pytest.mark.measures("analog.average.*")
def test_moving_average(bench, measure):
    take = bench.play(average.tones(bench.device))
    found = average.measured(take.stream(), take.stimulus, bench.device)
    length_error = found.samples - average.designed_samples(bench.device)
    measure("analog.average.length_error", length_error, f"{found.samples} samples fit best")
    measure("analog.average.null_depth", found.null_depth_db)
    measure("analog.average.shape_error", found.worst_error_pct)


@pytest.mark.measures("analog.denoiser_gain")
def test_denoiser(bench, measure):
    """The same beats twice: the quiet take is the host's reference, and the truth."""
    quiet, facts = bench.play("rest-72bpm"), Special.of(bench.device)
    quiet_s, reference = evenly_sampled(quiet.stream())
    noisy = bench.play(with_muscle_noise(quiet.stimulus)).stream()
    time_s, after = denoised(noisy, reference, facts.denoise_alpha, facts.denoise_beta)
    truth = np.interp(time_s, quiet_s, reference)
    # The 0.05 Hz high-pass drifts differently in the two takes, and that is not noise.
    left = [
        np.std(error - np.polynomial.Polynomial.fit(time_s, error, 3)(time_s))
        for error in (evenly_sampled(noisy)[1] - truth, after - truth)
    ]
    measure("analog.denoiser_gain", 20 * np.log10(left[0] / left[1]))
