"""Signal files: rhythms, recordings, noise, motion and contact."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.bench.asked import duration_s, read_asked
from hil.config.device import load_device
from hil.errors import InputError
from hil.formats.recordings import read_recording
from hil.running.options import Options
from hil.waveforms import noise
from hil.waveforms.programme import programmes, refuse_unsafe
from hil.waveforms.recorded import resampled
from hil.waveforms.render import load_stimulus
from hil.waveforms.stimulus import joined, mended
from tests.support import ROOT, shared

BELT = load_device("belt")
HEART = '{ kind = "ecgsyn", amplitude = "1 mV" }'


@pytest.fixture
def signal(tmp_path):
    def rendered(head, *components):
        (tmp_path / "s.toml").write_text(f"{head}\ncomponent = [{', '.join(components)}]")
        return load_stimulus(str(tmp_path / "s.toml"), BELT)

    return rendered


def write_csv(path, seconds=10, rate_hz=250):
    """A 1 mV spike on every second, 300 mV up."""
    time_s = np.arange(seconds * rate_hz) / rate_hz
    mv = 300 + np.exp(-((((time_s + 0.5) % 1 - 0.5) / 0.02) ** 2))
    rows = [f"{t},{v},{'N' * (t % 1 == 0)}" for t, v in zip(time_s.tolist(), mv, strict=True)]
    path.write_text("\n".join(["time_s,ecg_mv,label", *rows]))


@pytest.mark.parametrize("path", sorted((ROOT / "signals").glob("*.toml")), ids=lambda p: p.stem)
def test_every_built_in_signal_is_safe_and_within_a_generators_reach(path):
    stimulus = load_stimulus(path.stem, BELT)
    refuse_unsafe(stimulus, BELT, list(BELT.inputs))
    assert np.abs(stimulus.channels["ecg"]).max() < 100  # 10 V behind 100:1


def test_spacing_keeps_the_mean_rate(signal):
    part = (
        '{ kind = "ecgsyn", amplitude = "1 mV", rate_bpm = 80, spacing = [2, 3], pattern = "NW" }'
    )
    stimulus = signal("duration_s = 6", part)
    assert np.diff(stimulus.beats)[:4] == pytest.approx([0.6, 0.9, 0.6, 0.9])
    assert stimulus.at("ecg", stimulus.beats[:4]) == pytest.approx([1, -1, 1, -1], abs=0.05)


def test_a_change_takes_effect_at_the_next_beat(signal):
    changes = '[{ at_s = 2, rate_bpm = 15, label = "pause" }, { at_s = 3, rate_bpm = 120 }]'
    stimulus = signal(
        "duration_s = 8", f'{{ kind = "triangle", amplitude = "1 mV", change = {changes} }}'
    )
    assert stimulus.beats == pytest.approx([0.4, 1.4, 2.4, 6.4, 6.9, 7.4])
    pause = stimulus.event("pause")
    assert (pause.start_s, pause.stop_s) == pytest.approx((2.4, 6.4))


@pytest.mark.parametrize("rate_hz", [128, 204.8, 360, 499.871, 2000])
def test_resampling_keeps_a_tone_and_its_time(rate_hz):
    out, stretch = resampled(np.sin(2 * np.pi * 40 * np.arange(60 * rate_hz) / rate_hz), rate_hz)
    due = np.sin(2 * np.pi * 40 * np.arange(len(out)) / 1000 / stretch)
    assert np.abs(out - due)[500:-500].max() < 0.002


def test_resampling_does_not_fold_a_high_tone_into_the_band():
    out, _ = resampled(np.sin(2 * np.pi * 990 * np.arange(8000) / 4000), 4000)
    assert np.abs(out[100:-100]).max() < 0.001


def test_a_recording_loses_its_offset_and_keeps_its_labels(signal, tmp_path):
    write_csv(tmp_path / "r.csv")
    stimulus = signal("", '{ kind = "recording", path = "r.csv", from_s = 2.5, scale = -2 }')
    assert stimulus.duration_s == 7.5
    assert stimulus.beats == pytest.approx(np.arange(0.5, 7, 1))
    assert stimulus.at("ecg", stimulus.beats) == pytest.approx(-2, abs=0.01)
    assert stimulus.at("ecg", stimulus.beats + 0.4) == pytest.approx(0, abs=0.01)


def test_the_noise_gain_is_the_published_one_for_119_with_em_at_6_db(signal):
    ecg, em = shared("data/mitdb/119.hea"), shared("data/nstdb/em.hea")
    clean = f"{{ kind = 'recording', path = '{ecg}' }}"
    mixed = signal("duration_s = 420", clean, f"{{ kind = 'noise', path = '{em}', snr_db = 6 }}")
    added = mixed.channels["ecg"] - signal("duration_s = 420", clean).channels["ecg"]
    gain = np.polyfit(read_recording(em).mv[360 : 400 * 360 : 9], added[1000:400_000:25], 1)[0]
    assert gain == pytest.approx(1.28, abs=0.01)


@pytest.mark.parametrize("source", ["electrode-motion", "muscle", "baseline"])
def test_synthetic_noise_has_the_power_that_its_snr_says(signal, source):
    pulses = '{ kind = "triangle", amplitude = "2 mV", width_ms = 80 }'
    noisy = signal(
        "duration_s = 60", pulses, f'{{ kind = "noise", source = "{source}", snr_db = 0 }}'
    )
    added = noisy.channels["ecg"] - signal("duration_s = 60", pulses).channels["ecg"]
    assert noise.noise_rms(added, 1000) == pytest.approx(2 / 8**0.5, rel=0.03)


def test_artifact_comes_with_each_step(signal):
    part = '{ kind = "motion", amplitude = "1 g", steps_per_min = 120, artifact = "2 mV" }'
    channels = signal("duration_s = 20", part).channels
    assert np.abs(channels["accel_x"]).max() == pytest.approx(1, abs=0.02)
    assert np.abs(channels["ecg"]).max() == pytest.approx(2, abs=0.04)
    assert (channels["accel_x"][channels["ecg"] > 1.5] > 0.6).all()


def test_poor_contact_follows_the_electrodes_divider(signal):
    tone = '{ kind = "tone", amplitude = "1 mV", frequency_hz = 40 }'
    mv = signal("duration_s = 4", tone, '{ kind = "contact", coupling_pf = 10 }').channels["ecg"]
    assert mv[2000:3000].max() == pytest.approx((10 / 25) / (30 / 45), abs=0.01)


def test_parts_add_up_to_the_whole_with_its_events():
    whole = load_stimulus("masking", BELT)
    parts = programmes([whole], BELT, [["ecg"]], 16, np.random.default_rng(0))
    again = mended(
        joined("", [p.stimulus.cut(w.start_s, w.stop_s) for p in parts for w in p.windows])
    )
    assert again.beats == pytest.approx(whole.beats)
    for label in ("pause", "fast"):
        assert vars(again.event(label)) == pytest.approx(vars(whole.event(label)))


@pytest.mark.parametrize(
    ("head", "component", "message"),
    [
        ("", HEART, '"duration_s" is missing'),
        ("duration_s = 11", '{ kind = "recording", path = "r.csv" }', "ends after 10 of the 11 s"),
        ("", '{ kind = "recording", path = "r.csv", from_s = 10 }', "under 1 s is left"),
        (
            "",
            '{ kind = "recording", path = "r.csv", start_s = 7200 }',
            "less than or equal to 7200",
        ),
        ("", '{ kind = "recording", path = "r.csv", input = "accel_x" }', "takes mV"),
        ("", '{ kind = "recording", path = "~gone.edf" }', "~gone.edf: no such file"),
        ("duration_s = 5", '{ kind = "noise", snr_db = 6 }', 'either "source" or "path"'),
        ("duration_s = 5", '{ kind = "noise", source = "muscle", snr_db = 6 }', "normal beats"),
        (
            "duration_s = 5",
            HEART[:-1] + ", change = [{ at_s = 5, rate_bpm = 60 }] }",
            "past its end",
        ),
        ("duration_s = 5", HEART[:-1] + ', pattern = "NX" }', '"pattern"'),
    ],
)
def test_a_wrong_signal_file_is_refused(signal, tmp_path, head, component, message):
    write_csv(tmp_path / "r.csv")
    with pytest.raises(InputError, match=message):
        signal(head, component)


def test_a_file_counts_once_and_names_that_clash_are_told_apart(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        write_csv(tmp_path / folder / "r.csv")
    (tmp_path / "a/._r.csv").write_bytes(b"\0")
    given = [str(tmp_path / name) for name in ("a", "b", "a/r.csv")]
    assert [s.name for s in read_asked(given, [], None, BELT).records] == ["r (1)", "r (2)"]
    with pytest.raises(InputError, match="must tell its kind"):
        read_asked([], given[:1], None, BELT)


@given(st.integers(0, 20), st.integers(0, 99), st.integers(1, 99), st.sampled_from(["", " "]))
def test_durations_add_up(days, hours, minutes, gap):
    assert duration_s(f"{days}d{gap}{hours}H{gap}{minutes}{gap}min") == (
        days * 86400 + hours * 3600 + minutes * 60
    )


@pytest.mark.parametrize("text", ["", "24", "2,4h", "-1h", "1e3s", "5ms", "10s", "32d", "1.2.3h"])
def test_a_duration_that_could_be_misread_is_refused(text):
    with pytest.raises(InputError, match="--soak"):
        duration_s(text)


def test_an_option_implies_its_plan():
    assert Options(soak="1h").plan == "soak"
    assert Options(record=("x",), soak="1h").plan == "release"
    assert Options(plan="soak").soak == "1h"
    assert Options().plan is None
