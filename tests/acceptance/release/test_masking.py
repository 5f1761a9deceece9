"""What does the reference ECG hide, if the heart pauses or races during heavy motion?"""

import pytest

from hil import charts
from hil.analysis import outages
from hil.analysis.rates import between


@pytest.mark.measures("switching.masking.*")
def test_masking(bench, measure):
    take = bench.play("masking")
    stream, stimulus = take.stream("radio"), take.stimulus
    measure.show(charts.masking(stream, stimulus))

    for label in ("pause", "fast"):
        event = stimulus.event(label)
        hidden_s = outages.hidden_s(stream, event.start_s, event.stop_s)
        note = f"of {event.stop_s - event.start_s:.1f} s at {60 * event.frequency_hz:.0f} bpm"
        measure(f"switching.masking.{label}_hidden", hidden_s, note)
    pause, invented_s = stimulus.event("pause"), stream.substituted_marks
    in_pause = between(invented_s, pause.start_s, pause.stop_s)
    measure("switching.masking.pause_invented_beats", len(in_pause))
    measure("switching.masking.invented_beats", len(invented_s), f"in {stream.substituted_s:.1f} s")
    measure("switching.masking.hidden_beats", outages.hidden_beats(stream, stimulus.beats))
