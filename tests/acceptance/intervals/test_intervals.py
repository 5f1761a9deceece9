"""How far does the board move PR, QRS, QT and QTc between its input and its output?"""

import pytest

from hil import Blocked
from hil.analysis.distortion import shifts


@pytest.mark.measures("analog.intervals.*")
def test_interval_distortion(bench, measure):
    take = bench.play("rest-72bpm")
    found = shifts(take.stream(), take.stimulus)
    causes = [shift.missing for shift in found.values() if shift.missing]
    measure("analog.intervals.lost", len(causes), "; ".join(dict.fromkeys(causes)))
    for interval, shift in found.items():
        name = f"analog.intervals.{interval}_shift"
        with measure.apart(name):
            if shift.missing:
                raise Blocked(shift.missing)
            note = f"{shift.input_ms:.0f} ms in, {shift.output_ms:.0f} ms out, {shift.beats} beats"
            measure(name, shift.shift_ms, note)
