"""Is the reference ECG sent when motion and ECG level are both too high, and only then?"""

import pytest

from hil import NotObserved, charts
from hil.analysis import switching

STEPS = ["switch-step-x", "switch-step-y"]
RAMPS = ["switch-ramp-x", "switch-ramp-y", "switch-ramp-level"]


def episode(bench, signal):
    take = bench.play(signal)
    return switching.episode(take.stream("radio"), take.stimulus, bench.device)


def delay_s(bench):
    """The receiver's own delay, which a ramp would otherwise add to a threshold."""
    return switching.quickest_switch_s([episode(bench, signal) for signal in STEPS])


@pytest.mark.parametrize(
    ("case", "signals"),
    [
        ("at_rest", ["quiet", "rest-72bpm", "tones"]),
        ("on_motion_alone", ["switch-motion-alone"]),
        ("on_level_alone", ["switch-level-alone"]),
    ],
    ids=["neither", "motion", "level"],
)
@pytest.mark.measures("switching.substituted_{case}")
def test_stays_live(bench, measure, case, signals):
    streams = [switching.heard(bench.play(signal).stream("radio")) for signal in signals]
    measure(f"switching.substituted_{case}", sum(stream.substituted_s for stream in streams))


@pytest.mark.measures(
    "switching.{missed_switches,interruptions,time_to_*,return_error,substituted,invented_beats}"
)
def test_switches_on_both(bench, measure):
    whole = bench.play_plan()
    measure("switching.substituted", whole.stream("radio").substituted_s)
    measure("switching.invented_beats", len(whole.stream("radio").substituted_marks))
    episodes = {signal: episode(bench, signal) for signal in STEPS + RAMPS}
    for signal in (STEPS[0], *RAMPS[1:]):
        measure.show(
            charts.switching(episodes[signal].stream, episodes[signal].stimulus, bench.device)
        )
    missed = [signal for signal, spell in episodes.items() if not spell.switched]
    measure("switching.missed_switches", len(missed), ", ".join(missed))

    steps = [episodes[signal] for signal in STEPS]
    measure("switching.interruptions", sum(spell.interruptions for spell in steps))
    measure("switching.time_to_switch", 1e3 * max(spell.time_to_switch_s for spell in steps))
    hold_s = bench.device.switching.hold_s
    return_s = max((spell.time_to_return_s for spell in steps), key=lambda s: abs(s - hold_s))
    measure("switching.time_to_return", 1e3 * return_s)
    measure("switching.return_error", 1e3 * (return_s - hold_s))


@pytest.mark.parametrize("axis", ["x", "y"])
@pytest.mark.measures("switching.accel_{axis}.*")
def test_each_axis_alone(bench, measure, axis):
    if not bench.drives_alone(f"accel_{axis}"):
        raise NotObserved("both axes share one generator channel")
    measure(f"switching.accel_{axis}.switches", episode(bench, f"switch-step-{axis}").switched)
    threshold_g = episode(bench, f"switch-ramp-{axis}").motion_threshold_g(delay_s(bench))
    measure(f"switching.accel_{axis}.threshold", threshold_g)


@pytest.mark.measures("switching.motion_threshold_error")
def test_motion_threshold(bench, measure):
    found_g = [episode(bench, ramp).motion_threshold_g(delay_s(bench)) for ramp in RAMPS[:2]]
    errors_pct = [100 * (g / bench.device.switching.motion_threshold_g - 1) for g in found_g]
    note = " and ".join(f"{g:.2f} g" for g in found_g)
    measure("switching.motion_threshold_error", max(errors_pct, key=abs), note)


@pytest.mark.measures("switching.level_threshold*")
def test_level_threshold(bench, measure):
    code = episode(bench, "switch-ramp-level").level_threshold_code(delay_s(bench))
    measure("switching.level_threshold", code)
    measure("switching.level_threshold_error", code - bench.device.switching.level_threshold_code)


@pytest.mark.measures("switching.reference_*")
def test_reference_repeats(bench, measure):
    sent = switching.reference(episode(bench, "switch-step-x"))
    period_s = bench.device.switching.reference_period_s
    measure("switching.reference_swing", sent.swing_codes)
    measure("switching.reference_repeat_error", sent.repeat_error_codes)
    measure("switching.reference_period_error", 100 * (sent.period_s / period_s - 1))


@pytest.mark.measures("switching.usb.substituted")
def test_wired_link_stays_raw(bench, measure):
    streams = [bench.play(signal).stream("usb") for signal in STEPS + RAMPS]
    measure("switching.usb.substituted", sum(stream.substituted_s for stream in streams))


@pytest.mark.reads_card
@pytest.mark.measures("switching.card.substituted")
def test_card_stays_raw(bench, measure):
    streams = [bench.card().stream(bench.play(signal)) for signal in STEPS + RAMPS]
    measure("switching.card.substituted", sum(stream.substituted_s for stream in streams))
