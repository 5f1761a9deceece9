"""Does the amplifier reject the body's common-mode voltage, and is that voltage recorded?"""

import numpy as np
import pytest

from hil import Blocked
from hil.analysis.analog import response
from hil.devices.scale.chain import COMMON_MODE


@pytest.mark.measures("analog.{common_mode.gain_error,cmrr_*}")
def test_rejection(bench, measure):
    take = bench.play("common-mode")
    stream, stimulus = take.stream(), take.stimulus
    recorded = response(stream, stimulus, bench.device, COMMON_MODE, COMMON_MODE)
    mains_hz = stimulus.event("mains").frequency_hz
    if not measure("analog.common_mode.gain_error", recorded.error_pct(mains_hz)):
        # With its cable off, any board would reject the common mode perfectly.
        raise Blocked("the common-mode voltage may not be reaching the board")

    leaked = response(stream, stimulus, bench.device, COMMON_MODE, "ecg")
    for label in ("mains", "twice_mains"):
        hz = stimulus.event(label).frequency_hz
        measure(f"analog.cmrr_{label}", -20 * np.log10(leaked.ratio(hz)), f"at {hz:g} Hz")
