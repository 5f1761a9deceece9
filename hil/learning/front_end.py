"""The sample rate, each input's path to its codes, and the QRS mark."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from hil.analysis import analog
from hil.analysis.stream import Stream, positions
from hil.arrays import runs
from hil.bench.journal import ShotEntry
from hil.bench.take import Take
from hil.config.device import Filter
from hil.errors import BenchError, Blocked
from hil.learning.lesson import USUAL_RATES_HZ, Lesson, settled
from hil.learning.response import GOOD_MISFIT_PCT, Fit, fit_response
from hil.learning.trials import Settings, Trials, take, tone
from hil.waveforms.render import load_stimulus
from hil.waveforms.stimulus import Stimulus

FILTERS = "inputs.ecg.filters"
SWEEP = "sweep"

# Closer together where a notch may be, and none on the mains, whose hum would add to it.
_TONES_HZ = (0.5, 1, 2, 3, 5, 7, 10, 13, 17, 23, 29, 35, 41, 45, 48, 52, 55, 58, 62, 66, 73, 83, 93)
_TONE_SHARE = 0.025  # of the ADC's range, for each tone where the filters pass most
_SWEEP_S = 9.0
_CRYSTAL_PPM = 500
_TOLERANCE = 0.05  # of a gain or a corner: what ordinary parts give
_STATED_GAINS = (125.6,)  # the thesis gives this as well as the design's
_MAINS_HZ = (50, 60)


def learn_front_end(trials: Trials, heard_hz: float) -> None:
    """`heard_hz` is how fast frames arrived."""
    trials.say("measuring the rate, the gain, the filters and the QRS mark")
    trials.provisional["sampling.rate_hz"] = heard_hz
    quiet, beats = trials.signal("quiet", 1.5), load_stimulus("rest-72bpm", trials.device())
    entries = trials.play(quiet, beats, _sweep(trials, heard_hz))
    trials.provisional |= _lock(trials, entries, heard_hz)
    shots, lesson = trials.shots(entries), trials.lesson
    whole = take(shots)
    _learn_rate(lesson, whole.stream())
    _learn_response(trials, take(shots, SWEEP))
    rest_code = float(analog.live(take(shots, "quiet").stream())["ecg"].mean())
    _learn_rest(lesson, "ecg", rest_code)
    for axis in trials.axes:
        if f"inputs.{axis}.inverted" in lesson.values:
            _learn_axis(trials, axis, whole)
    if lesson.design.qrs:
        _learn_qrs(lesson, take(shots, beats.name))


def _sweep(trials: Trials, rate_hz: float) -> Stimulus:
    device = trials.device()
    size_mv = _TONE_SHARE * device.sampling.max_code / abs(device.codes_per_unit("ecg"))
    tones_hz = [hz for hz in _TONES_HZ if hz < 0.48 * rate_hz]
    # Schroeder's phases keep the sum's peak low.
    parts = [
        tone(hz, f"{size_mv:.6f} mV", phase_deg=180 * n * n / len(tones_hz))
        for n, hz in enumerate(tones_hz)
    ]
    stimulus = trials.signal(SWEEP, _SWEEP_S, *parts)
    return Stimulus(stimulus.name, stimulus.channels, events=stimulus.events, settle_s=1.0)


def _lock(trials: Trials, entries: list[ShotEntry], heard_hz: float) -> Settings:
    """A rate and a polarity under which the run's code is found in the frames."""
    for rate_hz, inverted in product(_likely_rates_hz(heard_hz), (False, True)):
        trial = {"sampling.rate_hz": rate_hz, "inputs.ecg.inverted": inverted}
        try:
            rate_hz = take(trials.shots(entries, trial)).stream().rate_hz
        except Blocked:
            continue
        return trial | {"sampling.rate_hz": rate_hz}
    raise BenchError(
        "The fields follow the inputs, but the samples cannot be placed against the stimulus."
        " Check the trigger cable with `hil doctor`, or try another board."
    )


def _likely_rates_hz(heard_hz: float) -> Iterator[float]:
    """Frames that a radio loses make the rate look lower than it is."""
    yield heard_hz
    yield from (hz for hz in USUAL_RATES_HZ if 0.98 < hz / heard_hz < 1.3)


def _learn_rate(lesson: Lesson, stream: Stream) -> None:
    measured_hz = stream.rate_hz
    within_hz = measured_hz * _CRYSTAL_PPM / 1e6
    rate_hz = lesson.settle("sampling.rate_hz", measured_hz, within_hz, 0.001, USUAL_RATES_HZ)
    if rate_hz in (lesson.design.sampling.rate_hz, *USUAL_RATES_HZ):
        lesson.notes.append(
            f"the rate is taken as {rate_hz:g} Hz, and {1e6 * (measured_hz / rate_hz - 1):+.0f} ppm"
            " as this board's clock error"
        )
    else:
        lesson.doubt(
            f"{rate_hz:g} Hz is no usual rate, so it holds this board's clock error: write the rate"
            " that the crystal and the timer's divisor give"
        )
    if not stream.corrected and (slips := [*stream.lost(), *stream.repeated()]):
        lesson.doubt(f"samples were lost or repeated ({positions(slips, 3)}); is the board sound?")


def _learn_response(trials: Trials, sweep: Take) -> None:
    lesson, stream, device = trials.lesson, sweep.stream(), trials.device()
    codes_per_mv = analog.response(stream, sweep.stimulus, device).measured
    gains = np.array(list(codes_per_mv.values())) * 1e3 / device.sampling.codes_per_v
    designed = lesson.design.inputs["ecg"]
    fit = fit_response(np.array(list(codes_per_mv), dtype=np.float64), gains, designed.filters)
    within, step = _TOLERANCE * fit.gain, _third_digit(fit.gain)
    gain = lesson.settle("inputs.ecg.gain", fit.gain, within, step, _STATED_GAINS)
    if gain not in (designed.gain, *_STATED_GAINS):
        lesson.doubt(
            f"the gain of {gain:g} holds this board's own tolerance, which moves the gain limits"
            " with it: write the value that the resistors give"
        )
    _learn_filters(lesson, fit)
    upright = trials.device({"inputs.ecg.inverted": False})
    lesson.learn("inputs.ecg.inverted", analog.polarity(stream, sweep.stimulus, upright) < 0)


def _learn_filters(lesson: Lesson, fit: Fit) -> None:
    designed, stages = lesson.design.inputs["ecg"].filters, []
    for at, stage in enumerate(fit.filters):
        original = [s for s in designed if s.kind == stage.kind][
            sum(s.kind == stage.kind for s in fit.filters[:at])
        ]
        stages.append(_stage(lesson, at, stage, original, stage in fit.held))
        if stage.order != original.order:
            lesson.doubt(f"the {stage.kind} is of order {stage.order}, not {original.order}")
    lesson.values[FILTERS] = stages
    if len(stages) < len(designed):
        lesson.doubt("this board shows no notch, so the file has none and no run will check one")
    misfit = f"the filter model misses the measured response by {fit.misfit_pct:.2f} % rms"
    if fit.misfit_pct < GOOD_MISFIT_PCT:
        lesson.notes.append(misfit)
    else:
        lesson.doubt(f"{misfit}, so the gain and the corners are unsure: compare the schematic")
    for stage in fit.held:
        lesson.notes.append(
            f"the {stage.frequency_hz:g} Hz {stage.kind} is past the tones, and is kept"
        )


def _stage(lesson: Lesson, at: int, stage: Filter, design: Filter, held: bool) -> dict[str, object]:
    written = stage.model_dump(exclude_defaults=True)
    if held:
        return written
    hz, notch = stage.frequency_hz, stage.kind == "notch"
    within_hz = hz * (0.02 if notch else _TOLERANCE)
    readings = {
        "frequency_hz": settled(
            hz, design.frequency_hz, within_hz, _third_digit(hz), _MAINS_HZ if notch else ()
        )
    }
    if notch:
        readings["q"] = settled(stage.q, design.q, 0.1 * stage.q, _third_digit(stage.q))
        if readings["frequency_hz"].value not in _MAINS_HZ:
            lesson.doubt(f"a notch at {hz:.1f} Hz is at no mains frequency; is the board sound?")
    for key, reading in readings.items():
        lesson.readings[f"{FILTERS}.{at + 1}.{stage.kind}.{key}"] = reading
    return written | {key: reading.value for key, reading in readings.items()}


def _learn_rest(lesson: Lesson, name: str, code: float) -> None:
    span = lesson.device().sampling.max_code + 1
    lesson.settle(f"inputs.{name}.rest_code", code, 0.01 * span, 1, [span / 2])


def _learn_axis(trials: Trials, axis: str, whole: Take) -> None:
    stream, device = whole.stream(), trials.device()
    if axis in stream.values:
        zero_mg, scale_pct = analog.axis_errors(stream, whole.stimulus, device, axis)
        channel = device.inputs[axis]
        rest_code = channel.rest_code + zero_mg / 1e3 * device.codes_per_unit(axis)
        _learn_rest(trials.lesson, axis, rest_code)
        gain = max(channel.gain * (1 + scale_pct / 100), 0.01)
        trials.lesson.settle(f"inputs.{axis}.gain", gain, 0.03 * gain, 0.01)


def _learn_qrs(lesson: Lesson, rest: Take) -> None:
    stream, beats_s = rest.stream(), rest.stimulus.beats
    if "qrs" not in stream.values:
        return
    marks_s = stream.qrs_marks
    after_s = [marks_s[(marks_s > at - 0.1) & (marks_s < at + 0.5)] - at for at in beats_s]
    delays_s = [found[0] for found in after_s if len(found)]
    pulses = [(a, b) for a, b in runs(stream["qrs"] != 0) if a > 0 and b < len(stream)]
    if len(delays_s) < len(beats_s) / 2 or not pulses:
        lesson.doubt(
            f"{len(delays_s)} of {len(beats_s)} beats were marked, so the design's QRS delay and"
            " width are kept; is the board sound?"
        )
        return
    if len(delays_s) != len(beats_s) or len(marks_s) != len(beats_s):
        lesson.doubt(f"{len(beats_s)} beats gave {len(marks_s)} QRS marks; is the board sound?")
    width_s = np.median([stream.time_s[b] - stream.time_s[a] for a, b in pulses])
    within_ms = max(10.0, 1e3 / stream.rate_hz)
    lesson.settle("qrs.delay_ms", 1e3 * float(np.median(delays_s)), within_ms, 1)
    lesson.settle("qrs.width_ms", 1e3 * float(width_s), within_ms, 1)


def _third_digit(value: float) -> float:
    return float(10 ** (math.floor(math.log10(value)) - 2))
