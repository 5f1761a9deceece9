import numpy as np
import pytest

from hil.waveforms.ecgsyn import ecgsyn, rr_intervals_s


def integrate_the_paper(rate_bpm, duration_s, rate_hz):
    """Runge-Kutta on the three equations as printed, with no breathing. Starts mid-cycle."""
    h = np.sqrt(rate_bpm / 60)
    angles = np.radians([-70, -15, 0, 15, 100]) * [h**0.5, h, 1, h, h**0.5]
    a, b = np.array([1.2, -5, 30, -7.5, 0.75]), np.array([0.25, 0.1, 0.1, 0.1, 0.4]) * h
    omega, dt = 2 * np.pi * rate_bpm / 60, 1 / rate_hz

    def slope(state):
        x, y, z = state
        pull = 1 - np.hypot(x, y)
        past = (np.arctan2(y, x) - angles + np.pi) % (2 * np.pi) - np.pi
        waves = np.sum(a * past * np.exp(-(past**2) / (2 * b**2)))
        return np.array([pull * x - omega * y, pull * y + omega * x, -waves - z])

    states = [np.array([-1.0, 0, 0])]
    for _ in range(round(duration_s * rate_hz) - 1):
        k1 = slope(states[-1])
        k2 = slope(states[-1] + dt / 2 * k1)
        k3 = slope(states[-1] + dt / 2 * k2)
        k4 = slope(states[-1] + dt * k3)
        states.append(states[-1] + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
    return np.array(states)[:, 2]


@pytest.mark.parametrize("rate_bpm", [60, 80, 120])
def test_agrees_with_integrating_the_papers_equations(rate_bpm):
    z = integrate_the_paper(rate_bpm, 3, 500)
    z += (np.cumsum(z) - z / 2) / 500  # undo the pull towards the baseline
    z -= z[0]
    ours = ecgsyn((np.arange(-2, 9) + 0.5) * 60 / rate_bpm, 3, 500)
    ours -= ours[0]
    assert ours / ours.max() == pytest.approx(z / z.max(), abs=0.01)


RHYTHMS = {
    "30 bpm": [2.0] * 6,
    "72 bpm": [0.833] * 12,
    "240 bpm": [0.25] * 20,
    "pause": [0.8] * 5 + [6.0] + [0.8] * 5,
    "bigeminy": [0.4, 1.2] * 6,
    "early": [1.5] * 5 + [0.25] + [1.5] * 5,
    "irregular": np.random.default_rng(1).uniform(0.25, 1.5, 20),
    "one beat": [1.0],
    "two beats": [1.0, 1.0],
}


@pytest.mark.parametrize("wide_every", [None, 1, 2])
@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_each_r_peak_is_on_its_beat_and_one_high(rhythm, wide_every):
    beats_s = np.cumsum(RHYTHMS[rhythm])
    wide = np.arange(len(beats_s)) % wide_every == 0 if wide_every else None
    mv = ecgsyn(beats_s, beats_s[-1] + 1, 4000, wide)
    around = mv[np.rint(beats_s * 4000).astype(int)[:, None] + np.arange(-200, 201)]
    assert np.abs(around.argmax(axis=1) - 200).max() <= 4
    assert around.max(axis=1) == pytest.approx(1, abs=0.02)


def test_a_pause_is_flat_and_stretches_no_beat():
    steady = ecgsyn(np.arange(1.0, 12), 12, 500)
    paused = ecgsyn(np.array([1.0, 2, 3, 4, 9, 10, 11]), 12, 500)
    assert paused[:2200] == pytest.approx(steady[:2200], abs=1e-4)
    assert not paused[2400:4200].any()


def test_a_ventricular_beat_is_wide_and_has_no_p_wave():
    normal, wide = (ecgsyn(np.ones(1), 2, 1000, np.array([kind])) for kind in (False, True))
    assert (wide > 0.5).sum() > 1.8 * (normal > 0.5).sum()
    assert normal[806] > 0.2
    assert abs(wide[806]) < 0.001


def test_no_beats_is_a_flat_line():
    assert ecgsyn(np.empty(0), 1, 100).tolist() == [0] * 100


def test_intervals_have_the_asked_rate_and_two_spectral_peaks():
    intervals_s = rr_intervals_s(4000, 75, 3, np.random.default_rng(0))
    assert 60 / intervals_s.mean() == pytest.approx(75, abs=0.3)
    assert (60 / intervals_s).std() == pytest.approx(3, rel=0.05)
    power = np.abs(np.fft.rfft(intervals_s - intervals_s.mean())) ** 2
    hertz = np.fft.rfftfreq(4000, 0.8)
    low, high = (power[abs(hertz - centre) < 0.04].sum() for centre in (0.1, 0.25))
    assert low / high == pytest.approx(0.5, rel=0.1)
    assert low + high > 0.97 * power.sum()
