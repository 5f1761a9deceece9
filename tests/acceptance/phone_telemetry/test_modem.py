"""Does the stored lead come through the modem: whole, in turn, and compressed by the rule?"""

import pytest

from hil import Blocked, NotObserved
from hil.devices.phone import charts
from hil.devices.phone.blocks import order_fault
from hil.devices.phone.design import MODES
from hil.devices.phone.dial import LEVELS, call
from hil.devices.phone.waves import distortion_pct, judge_stored

pytestmark = [
    pytest.mark.parametrize("level", LEVELS),
    pytest.mark.parametrize("mode", [name for name, mode in MODES.items() if mode.sends_in]),
]


@pytest.mark.measures("framing.{mode}.{level}.modem.*")
def test_bell_103(bench, measure, mode, level):
    made, name = call(bench, mode, level), f"framing.{mode}.{level}.modem"
    if not measure(f"{name}.carrier", made.modem_carrier_db):
        raise Blocked("the modem has no carrier")
    heard, band = made.modem, made.mode.sends_in
    measure(f"{name}.mark_error", heard.mark_hz - band.mark_hz)
    measure(f"{name}.space_error", heard.space_hz - band.space_hz)
    measure(f"{name}.baud_error", 100 * (heard.baud / made.design.modem.baud - 1))
    measure(f"{name}.frame_errors", len(heard.errors_s), f"in {len(heard.data)} bytes")


@pytest.mark.measures("framing.{mode}.{level}.blocks.{damaged,wrong_size,out_of_order}")
def test_blocks(bench, measure, mode, level):
    made, name = call(bench, mode, level), f"framing.{mode}.{level}.blocks"
    sent, design = made.messages, made.design.blocks
    measure.show(charts.transcript(made.stimulus.name, sent))
    made.require_fair_answers()
    measure(f"{name}.damaged", sum(not m.intact for m in sent), f"of {len(sent)} messages")
    sizes = [len(m.payload) for m in sent if m.kind == "block" and len(m.payload) != design.size]
    measure(f"{name}.wrong_size", len(sizes), ", ".join(f"{size} bytes" for size in sizes))
    fault = order_fault(sent, design)
    measure(f"{name}.out_of_order", bool(fault), fault)


@pytest.mark.measures("framing.{mode}.{level}.blocks.{wrong_turns,repeats}")
def test_acknowledgement_and_repeat(bench, measure, mode, level):
    made, name = call(bench, mode, level), f"framing.{mode}.{level}.blocks"
    faults = [turn.fault for turn in made.turns if turn.fault]
    measure(f"{name}.wrong_turns", len(faults), "; ".join(faults))
    if not made.refusal_asked:
        raise NotObserved('the bench file has no "far_end_refuses" in [actions]')
    if not (refused := [turn for turn in made.turns if turn.accepted is False]):
        raise Blocked('the far end refused no block, in spite of the action "far_end_refuses"')
    measure(f"{name}.repeats", sum(turn.repeated for turn in refused), f"{len(refused)} refused")


@pytest.mark.measures("framing.{mode}.{level}.stored.*")
def test_turning_point_compression(bench, measure, mode, level):
    made, name = call(bench, mode, level), f"framing.{mode}.{level}.stored"
    codes = made.stored_codes
    stored = judge_stored(codes, made.stored_lead)
    if level == "strong":
        measure.show(charts.stored(made.stimulus.name, codes, stored.due))
    measure(f"{name}.ratio", stored.ratio)
    measure(f"{name}.turns_kept", stored.turns_kept_pct)
    measure(f"{name}.gain_error", stored.gain_error_pct)
    measure(f"{name}.distortion", distortion_pct(codes, stored.due))
