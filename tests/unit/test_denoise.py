import numpy as np
import pytest

from hil.analysis.denoise import denoise
from hil.waveforms.ecgsyn import ecgsyn


def heart(rate_hz):
    return ecgsyn(np.arange(0.5, 20, 0.8), 20.01, rate_hz), ecgsyn(
        np.arange(0.3, 10, 0.82), 10, rate_hz
    )


@pytest.mark.parametrize("rate_hz", [100, 230, 1000])
@pytest.mark.parametrize("kind", ["white", "wander"])
def test_takes_noise_off_whatever_the_references_gain(rate_hz, kind):
    clean, reference = heart(rate_hz)
    noise = {
        "white": np.random.default_rng(0).normal(0, 0.1, len(clean)),
        "wander": 0.5 * np.sin(2 * np.pi * 0.2 * np.arange(len(clean)) / rate_hz),
    }[kind]
    left = denoise(clean + noise, rate_hz, 512 - 70 * reference) - clean
    assert left.std() < 0.7 * noise.std()


def test_spares_a_clean_ecg():
    clean, reference = heart(230)
    assert (denoise(clean, 230, reference) - clean).std() < 0.05 * clean.std()


@pytest.mark.parametrize(("reference", "message"), [(np.ones(1000), "flat"), (np.ones(9), "2 s")])
def test_a_useless_reference_is_refused(reference, message):
    with pytest.raises(ValueError, match=message):
        denoise(heart(230)[0], 230, reference)
