"""Is the terminal heard, and does it call as the far end expects?"""

from itertools import pairwise

import numpy as np
import pytest

from hil import BenchError, Blocked
from hil.devices.phone.call_tone import worst_error_pct
from hil.devices.phone.dial import LEVELS, call, unanswered_call
from hil.devices.phone.spectrum import decibels


@pytest.mark.measures("analog.line.heard")
def test_line_is_heard(bench, measure):
    measure("analog.line.heard", call(bench, "mode3", "strong").loudness_db)


@pytest.mark.measures("analog.line.weak.loss")
def test_line_is_attenuated(bench, measure):
    """Of the bench: an attenuator that is stuck would pass the weak calls, or fail them."""
    weak, strong = (call(bench, "mode3", level).first_try.level for level in ("weak", "strong"))
    loss_db, due_db = decibels(strong / weak), LEVELS["strong"] - LEVELS["weak"]
    measure("analog.line.weak.loss", loss_db)
    if abs(loss_db - due_db) > 2:
        raise BenchError(
            f"The weak line is {loss_db:.1f} dB below the strong one, not {due_db} dB. Check the"
            " attenuator, and that the sound card has no automatic gain."
        )


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.measures("timing.call.{level}.*")
def test_bursts(bench, measure, level):
    made, name = call(bench, "mode3", level), f"timing.call.{level}"
    tone = made.design.call_tone
    bursts = len(made.first_try.bursts_s) if made.tries else 0
    measure(f"{name}.bursts", bursts, f"at {tone.frequency_hz:g} Hz")
    heard = made.first_try
    measure(f"{name}.frequency_error", 100 * (heard.frequency_hz / tone.frequency_hz - 1))
    measure(f"{name}.burst_error", worst_error_pct(heard.bursts_s, tone.burst_ms))
    measure(f"{name}.gap_error", worst_error_pct(heard.gaps_s, tone.gap_ms))


@pytest.mark.measures("timing.call.{tries,pause_error}")
def test_tries_when_unanswered(bench, measure):
    made = unanswered_call(bench)
    if made.echoed:
        raise Blocked('the far end answered in spite of the action "far_end_silent"')
    measure("timing.call.tries", len(made.tries))
    pauses_s = np.array([later.start_s - one.stop_s for one, later in pairwise(made.tries)])
    measure("timing.call.pause_error", worst_error_pct(pauses_s, made.design.call_tone.pause_ms))
