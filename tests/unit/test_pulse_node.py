from dataclasses import replace

import numpy as np
import pytest

from hil.analysis.curve import predict
from hil.config.device import load_device
from hil.devices.pulse_node.answers import EXTRA, attribute, edges, streaming_bytes_per_s
from hil.devices.pulse_node.design import detector_of
from hil.devices.pulse_node.trains import Trains
from hil.errors import InputError
from hil.formats import tinyos
from hil.virtual.devices.pulse_node.design import Design
from hil.virtual.devices.pulse_node.firmware import Detector, frame

DEVICE = load_device("pulse-node")
PAPER = {117: (93, 140), 62: (49, 74), 95: (76, 114), 45: (36, 54), 101: (80, 121), 44: (35, 52)}
BEATS_S, HEIGHTS = np.array([1.0, 1.8, 2.6, 3.4]), np.array([100.0, 120, 90, 110])


def beat(r_value, lag=25):
    samples = [0] * 90
    samples[20], samples[20 + lag] = r_value, r_value // 3
    return samples


def reports(reference, *beats, board=None):
    """What the twin's firmware sends, after a spike to discard and one beat to learn."""
    detector = Detector(board or Design())
    lesson = [0] * 69 + [1000] + beat(reference) + [0] * 110
    sent = [detector.sample(code) for samples in (lesson, *beats) for code in samples]
    return [value for value in sent if value is not None]


@pytest.mark.parametrize(("reference", "window"), PAPER.items())
def test_the_papers_worked_windows(reference, window):
    low, high = window
    assert detector_of(DEVICE).window(reference) == window
    assert reports(reference, *map(beat, (low - 1, low, high, high + 1))) == [low, high]


@pytest.mark.parametrize(("lag", "counts"), [(20, 0), (21, 1), (22, 1), (29, 1), (30, 0)])
def test_the_t_wave_comes_after_20_and_before_30_samples(lag, counts):
    assert len(reports(100, beat(100, lag))) == counts


def test_no_fixed_window_covers_the_papers_bands():
    for fixed in range(40, 170, 5):
        board = replace(Design(), fixed_reference=fixed)
        assert not all(reports(r, beat(r), board=board) for r in (60, 110, 140))


def test_the_gateway_escapes_its_frames():
    (packet,) = tinyos.decode(frame(0x7E, 6, b"\x7d\x7e")).packets
    assert (packet.source, packet.am_type, packet.payload) == (0x7E, 6, b"\x7d\x7e")


@pytest.mark.parametrize(
    ("heard_s", "values", "owners"),
    [
        ([1.3, 2.1, 2.9, 3.7], [100, 120, 90, 110], [0, 1, 2, 3]),
        ([1.3, 2.1, 2.9, 3.7], [90, 108, 81, 99], [0, 1, 2, 3]),  # a low gain
        ([1.3, 2.9, 2.9, 3.7], [100, 120, 90, 110], [0, 1, 2, 3]),  # the host stalled
        ([1.3, 2.9, 3.7], [100, 120, 110], [0, 1, 3]),  # and the next beat was refused
        ([1.3, 1.3, 2.1], [100, 100, 120], [0, EXTRA, 1]),
        ([0.5, 1.3, 9.0], [100, 100, 110], [EXTRA, 0, EXTRA]),
        ([], [], []),
    ],
)
def test_packets_find_their_beats(heard_s, values, owners):
    found = attribute(BEATS_S, HEIGHTS, np.array(heard_s), np.array(values), 0.15)
    assert found.tolist() == owners


def test_edges_and_holes():
    probes = np.array([77.0, 79, 81, 83, 85, 115, 117, 119, 121, 123])
    found = edges(probes, np.isin(probes, [79, 81, 85, 115, 117]), 80, 120, step=2)
    assert (found.lower_error, found.upper_error, found.missed.tolist()) == (-2, -2, [83])


def test_streaming_traffic_is_that_of_real_frames():
    assert streaming_bytes_per_s(100, 10) == pytest.approx(10 * len(frame(1, 6, bytes(20))))


@pytest.mark.parametrize("name", ["window", "gate", "learning"])
def test_beats_have_their_r_values_after_the_filters(name):
    train = getattr(Trains(DEVICE, np.random.default_rng(1), 1.0), name)()
    codes = predict(DEVICE, "ecg", train.stimulus(name, DEVICE).channels["ecg"], 1000)
    peaks = [codes[round(1e3 * at_s) - 50 :][:100].max() for at_s in train.time_s]
    assert peaks == pytest.approx(train.r_codes, abs=0.1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"windows_pct": [80, 120]}, 'did you mean "window_pct"'),
        ({"window_pct": [120, 80]}, "lower bound comes first"),
        ({"gate_samples": [20, 22]}, "cannot be probed"),
    ],
)
def test_a_wrong_special_table_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        detector_of(DEVICE.model_copy(update={"special": DEVICE.special | change}))
