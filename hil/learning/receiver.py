"""When the receiver sends its reference ECG, and how many samples a packet holds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hil.analysis import switching
from hil.analysis.curve import predict
from hil.analysis.live import stretches
from hil.analysis.stream import Stream
from hil.analysis.switching import Episode
from hil.arrays import runs
from hil.bench.shot import Shot
from hil.config.device import Device
from hil.errors import Blocked, InputError, NotObserved
from hil.learning.lesson import Lesson
from hil.learning.trials import Trials, level, take, tone
from hil.waveforms.programme import reach
from hil.waveforms.stimulus import RATE_HZ, Stimulus

_TONE_HZ = 17.0  # it runs throughout, so that any sample shows whether it is live
_LEAD_S, _STEP_S, _RAMP_S = 2.0, 6.0, 6.0
_MAX_HOLD_S = 8.0
_LEAST_SPELL_S = 0.3
_LEAST = 0.15  # where a ramp starts, as a share of where it ends
_PERIODS_S = (0.32, 0.5, 0.8, 1.25, 2.0, 3.0)  # each is searched to a quarter either side
_MORE_LISTENING_S = (30.0, 30.0, 30.0)
_MAX_PACKET = 64


def learn_switching(trials: Trials, link: str) -> None:
    try:
        _learn_switching(trials, link)
    except (Blocked, InputError) as cause:  # an InputError is a level out of a generator's reach
        trials.lesson.doubt(f"the design's [switching] is kept where it was not measured: {cause}")


def _learn_switching(trials: Trials, link: str) -> None:
    lesson, device = trials.lesson, trials.device()
    axes = [axis for axis in trials.axes if f"inputs.{axis}.inverted" in lesson.values]
    if not axes:
        raise Blocked("no axis follows the bench")
    # Downwards, where the numbers are shortest and so cannot overrun the link.
    full_g = max(0.85 * max(reach(device, axis)[0] for axis in axes), -2.0)
    full_codes = 1.06 * (device.sampling.max_code - device.inputs["ecg"].rest_code)
    # Until they are known: thresholds that only the whole step passes.
    widest = {
        "switching.motion_threshold_g": abs(full_g) / 2,
        "switching.level_threshold_code": 0.98 * device.sampling.max_code,
        "switching.hold_s": 0.0,
    }

    trials.say("measuring the receiver's hold time and reference ECG")
    stop_s = _LEAD_S + _STEP_S
    motion = level(axes[0], full_g, start_s=_LEAD_S, stop_s=stop_s, fade_s=0)
    signal = trials.signal("step", stop_s + _MAX_HOLD_S, tone(_TONE_HZ, _codes(full_codes)), motion)
    step = _episode(trials.shots(trials.play(signal), widest), "step", link, trials.device(widest))
    if step.sent_s is None:
        raise Blocked("the receiver never switched; is the board sound?")
    if step.sent_s[0] < _LEAD_S - 0.5:
        raise Blocked("the receiver switched with no motion; is the board sound?")
    _learn_period(lesson, step)
    if step.time_to_return_s > _MAX_HOLD_S - 0.3:
        raise Blocked(f"the receiver was not live again in {_MAX_HOLD_S:g} s; is the board sound?")
    hold_s = lesson.settle("switching.hold_s", max(step.time_to_return_s, 0.0), 0.06, 0.05)

    trials.say("measuring the switching thresholds")
    ramps = _ramps(trials, axes, full_g, full_codes, hold_s)
    shots = trials.shots(trials.play(*ramps), widest)
    spells = {ramp.name: _episode(shots, ramp.name, link, trials.device(widest)) for ramp in ramps}
    # The step's first sample past the thresholds is known only to within a cycle of the tone.
    delay_s = step.time_to_switch_s if step.time_to_switch_s > 1 / _TONE_HZ else 0.0
    _learn_motion(lesson, {axis: spells[axis] for axis in axes}, delay_s)
    if not _within_ramp(spells["ecg"]):
        raise Blocked("the receiver switched at any ECG level, or at none; is the board sound?")
    code, top = spells["ecg"].level_threshold_code(delay_s), device.sampling.max_code
    lesson.settle("switching.level_threshold_code", min(code, top), 0.01 * top, 1)


def _ramps(
    trials: Trials, axes: Sequence[str], full_g: float, full_codes: float, hold_s: float
) -> list[Stimulus]:
    stop_s = _LEAD_S + _RAMP_S
    span, duration_s = {"start_s": _LEAD_S, "stop_s": stop_s}, stop_s + hold_s + 0.5
    high, low = tone(_TONE_HZ, _codes(full_codes)), tone(_TONE_HZ, _codes(_LEAST * full_codes))
    rising = {"final_amplitude": f"{full_g:.4f} g", "label": "ramp", "mute_code": True}
    ramps = [
        trials.signal(axis, duration_s, high, level(axis, _LEAST * full_g, **rising, **span))
        for axis in axes
    ]
    swell = tone(_TONE_HZ, "0 codes", final_amplitude=_codes((1 - _LEAST) * full_codes), **span)
    return [*ramps, trials.signal("ecg", duration_s, low, swell, level(axes[0], full_g, **span))]


def _codes(size: float) -> str:
    return f"{size:.2f} codes"


def _episode(shots: Sequence[Shot], name: str, link: str, device: Device) -> Episode:
    played = take(shots, name)
    stream = played.stream(link)
    if len(played.links) == 1:
        stream = _against_its_lead(stream, played.stimulus, device)
    return switching.episode(stream, played.stimulus, device)


def _against_its_lead(stream: Stream, stimulus: Stimulus, device: Device) -> Stream:
    """With no wire to compare with, and no known hold time, only a signal's lead is surely live."""
    model, top = predict(device, "ecg", stimulus.channels["ecg"], RATE_HZ), device.sampling.max_code
    shifted = [np.interp(stream.time_s + s, stimulus.time_s, model) for s in (-0.002, 0.002)]
    terms, codes = np.column_stack([*shifted, np.ones(len(stream))]), stream["ecg"]
    lead = (stream.time_s > 0.5) & (stream.time_s < _LEAD_S) & (codes > 0) & (codes < top)
    live = np.clip(terms @ np.linalg.lstsq(terms[lead], codes[lead], rcond=None)[0], 0, top)
    # The signal before may still ring in the filters at first.
    differs = (np.abs(codes - live) > 0.04 * top) & (stream.time_s > 0.5)
    # Samples beside a lost packet may be misplaced, and differ too; but only briefly.
    start, stop = max(runs(stretches(differs)), key=lambda run: run[1] - run[0], default=(0, 0))
    substituted = np.zeros(len(stream), dtype=bool)
    substituted[start:stop] = stop - start > _LEAST_SPELL_S * stream.rate_hz
    return replace(stream, expected={"ecg": live}, substituted=substituted)


def _within_ramp(spell: Episode) -> bool:
    return spell.sent_s is not None and spell.sent_s[0] > _LEAD_S + 0.3


def _learn_motion(lesson: Lesson, spells: dict[str, Episode], delay_s: float) -> None:
    found_g = {a: s.motion_threshold_g(delay_s) for a, s in spells.items() if _within_ramp(s)}
    for axis in spells.keys() - found_g.keys():
        lesson.doubt(f"a ramp on {axis} showed no switching threshold; is the board sound?")
    if not found_g:
        return
    mean_g = float(np.mean(list(found_g.values())))
    within_g = 0.02 + 0.03 * mean_g
    if all(abs(g - mean_g) <= within_g for g in found_g.values()):
        lesson.settle("switching.motion_threshold_g", mean_g, within_g, 0.01)
    else:
        listed = " and ".join(f"{axis} at {g:.2f} g" for axis, g in found_g.items())
        lesson.doubt(f"the axes switch apart ({listed}), so the design's threshold is kept")


def _learn_period(lesson: Lesson, step: Episode) -> None:
    """The shortest time after which the reference is itself again."""
    for nominal_s in _PERIODS_S:
        design = step.design.model_copy(update={"reference_period_s": nominal_s})
        with suppress(Blocked, NotObserved):
            found = switching.reference(replace(step, design=design))
            if found.repeat_error_codes <= 0.02 * found.swing_codes and found.swing_codes:
                within_s = 0.01 * found.period_s
                lesson.settle("switching.reference_period_s", found.period_s, within_s, 0.01)
                return
    lesson.doubt("the reference ECG was not seen to repeat, so the design's period is kept")


def learn_packets(trials: Trials, link: str) -> None:
    """A receiver's frames do not show packets. Its gaps do: each is a whole number of them."""
    lesson, gaps = trials.lesson, _gaps(trials, link, 0)
    for seconds in _MORE_LISTENING_S:
        if len(gaps) >= 3:
            break
        trials.say("waiting for the radio to lose a packet, which shows its size")
        first = len(trials.signed)
        trials.play(trials.signal("listening", seconds))
        gaps += _gaps(trials, link, first)
    if not gaps:
        lesson.doubt(f"the {link} link lost no packet, so the design's packet size is kept")
        return
    lesson.learn(f"links.{link}.samples_per_packet", size := packet_size(gaps))
    found = (
        f"the packet size of {size} is what {len(gaps)} gap(s) on the {link} link have in common"
    )
    if len(gaps) < 3:
        lesson.doubt(found)
    else:
        lesson.notes.append(found)


def packet_size(gaps: Sequence[int]) -> int:
    """The largest that divides nearly every gap."""
    sizes = range(min(max(gaps), _MAX_PACKET), 0, -1)
    return next(size for size in sizes if np.mean(np.array(gaps) % size == 0) >= 0.8)


def _gaps(trials: Trials, link: str, first: int) -> list[int]:
    """In samples. With no packet size on trial, none is favoured when a gap is placed."""
    gaps = []
    for shot in trials.shots(trials.signed[first:], {f"links.{link}.samples_per_packet": None}):
        with suppress(Blocked):
            stream, judged = take([shot]).stream(link), shot.entry.judged
            last_s = judged.stop_s - judged.start_s - 0.5  # a window's ends cut gaps short
            gaps += [gap.samples for gap in stream.lost("packet") if 0.1 < gap.time_s < last_s]
    return gaps
