import numpy as np
import pytest

from hil.waveforms.pulses import triangle_qrs


def test_the_triangle_has_the_standards_corners():
    mv = triangle_qrs(np.array([1.0]), 2, 1000, amplitude_mv=2, width_s=0.16)
    assert mv[[930, 965, 1000, 1080, 1090]] == pytest.approx([0, 0.875, 1.75, -0.25, 0])
    assert not mv[:930].any() and not mv[1091:].any()


def test_the_t_wave_ends_a_qt_after_the_onset():
    mv = triangle_qrs(np.array([1.0]), 2, 1000, 1, 0.16, t_wave_mv=1.2)
    assert mv[[1100, 1130, 1190, 1280, 1281]] == pytest.approx([0, 0.6, 1.2, 0, 0])


def test_pulses_are_cut_at_the_ends_and_not_wrapped():
    mv = triangle_qrs(np.array([0.0, 5.0]), 1, 1000, 1, 0.1)
    assert mv[0] == pytest.approx(0.875)
    assert not mv[60:].any()
    assert not triangle_qrs(np.empty(0), 1, 1000, 1, 0.1).any()
