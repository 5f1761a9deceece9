"""Plays a small burst on each generator channel in turn, and says where each came out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil.analysis.curve import predict
from hil.arrays import Floats
from hil.bench.player import input_groups
from hil.bringup.echo import Echo, find_echo
from hil.bringup.finding import Finding, ok, unchecked
from hil.bringup.workbench import Said, Workbench
from hil.config.device import Device
from hil.waveforms.code import signature
from hil.waveforms.programme import reach
from hil.waveforms.stimulus import RATE_HZ, Stimulus, points

_BURST_SAMPLES = 420
_GAP_S = 0.7
_IDLE_S = 0.5
_RMS = 0.025  # of the ADC's range: about 0.4 mV or 0.1 g on the belt
_LEVEL_SPAN = (0.85, 1.15)
_REST_SLACK = 0.03  # of the ADC's range
_CROSSTALK = 0.2
_EITHER = "The attenuator or the board: from here there is no telling which."


@dataclass(frozen=True)
class Burst:
    inputs: list[str]  # that the bench file puts on this channel
    span_s: tuple[float, float]
    values: Floats  # over the whole record, in the inputs' unit


@dataclass(frozen=True)
class Column:
    """One input's field of the frames, with times from the trigger."""

    codes: Floats
    heard_s: Floats

    def between(self, start_s: float, stop_s: float) -> Floats:
        return self.codes[(self.heard_s > start_s) & (self.heard_s < stop_s)]


def check_wiring(bench: Workbench) -> Iterator[Finding]:
    device, player = bench.device, bench.player
    bursts = _bursts(device, input_groups(bench.file))
    stimulus = Stimulus("doctor", {name: b.values for b in bursts for name in b.inputs})
    player.arm(stimulus)
    bench.listen(_IDLE_S)  # the step as the outputs go on
    before = bench.listen(_IDLE_S)
    trigger_s = float(np.mean(player.trigger()))
    during = bench.listen(stimulus.duration_s + 0.3)
    after = bench.listen(bursts[-1].span_s[0] + _IDLE_S)  # any that starts again is heard
    player.verify()
    player.off()

    columns = _columns(during, device, trigger_s)
    echoes = {
        name: [_echo(device, name, column, burst) for burst in bursts]
        for name, column in columns.items()
    }
    idle = [_columns(said, device, trigger_s) for said in (before, after)]
    sounding = {
        bench.file.inputs[burst.inputs[0]].instrument
        for place, burst in enumerate(bursts)
        if any(found[place].found for found in echoes.values())
    }
    for name in bench.file.inputs:
        subject = f"input {name}"
        if name not in columns:
            yield unchecked(subject, "no link gave text frames with it", "Check it with a meter.")
            continue
        heard = [(b, echo) for b, echo in zip(bursts, echoes[name], strict=True) if echo.found]
        own = [echo for burst, echo in heard if name in burst.inputs]
        others = [(burst, echo) for burst, echo in heard if name not in burst.inputs]
        if not heard:
            yield _dead(bench, name, columns[name], sounding)
        elif not own:
            yield _astray(bench, name, others[0][0])
        else:
            yield from _level(bench, name, own[0], columns[name])
            outside = [found[name].codes for found in idle if name in found]
            yield from _rest(bench, name, columns[name].between(0.3, _GAP_S), outside)
            for burst, echo in others:
                if echo.size > _CROSSTALK:
                    message = f"It also gets the signal of {_channel(bench, burst.inputs[0])}."
                    yield Finding("problem", subject, "joined", message, "Part those two cables.")


def _bursts(device: Device, groups: list[list[str]]) -> list[Burst]:
    rng = np.random.default_rng(0)
    burst_s = max(_BURST_SAMPLES / device.sampling.rate_hz, 1.5)
    length = points(_GAP_S + len(groups) * (burst_s + _GAP_S))
    bursts = []
    for place, names in enumerate(groups):
        code = signature(device, burst_s, rng).channels["ecg"]
        code *= _RMS * device.sampling.max_code / predict(device, names[0], code, RATE_HZ).std()
        start_s, values = _GAP_S + place * (burst_s + _GAP_S), np.zeros(length)
        values[points(start_s) :][: len(code)] = np.clip(code, *reach(device, names[0]))
        bursts.append(Burst(names, (start_s, start_s + burst_s), values))
    return bursts


def _columns(said: dict[str, Said], device: Device, trigger_s: float) -> dict[str, Column]:
    """Each input from the best link that carries it: a raw one, if that works."""
    columns: dict[str, Column] = {}
    for link in sorted(said, key=lambda name: device.links[name].corrected):
        frames = said[link].frames
        if frames is not None and len(frames) >= 5:
            for name in frames.values.keys() & device.inputs.keys():
                codes = frames.values[name].astype(np.float64)
                columns.setdefault(name, Column(codes, said[link].heard_s - trigger_s))
    return columns


def _echo(device: Device, name: str, column: Column, burst: Burst) -> Echo:
    expected = predict(device, name, burst.values, RATE_HZ)
    return find_echo(column.codes, column.heard_s, expected, burst.span_s, device.sampling.rate_hz)


def _channel(bench: Workbench, name: str) -> str:
    wire = bench.file.inputs[name]
    return f'channel {wire.channel} of "{wire.instrument}"'


def _level(bench: Workbench, name: str, echo: Echo, column: Column) -> Iterator[Finding]:
    subject, wire = f"input {name}", bench.file.inputs[name]
    if echo.likeness < 0:
        remedy = (
            "Swap its two leads. If they are right, the board inverts: change"
            f' "inverted" in [inputs.{name}] of the device file.'
        )
        yield Finding("problem", subject, "inverted", "The signal is upside down.", remedy)
    if not _LEVEL_SPAN[0] <= echo.size <= _LEVEL_SPAN[1]:
        clips = np.isin(column.codes, (0, bench.device.sampling.max_code)).mean() > 0.01
        size = f"{'at least ' * bool(clips)}{echo.size:.2f} times"
        remedy = (
            f"Measure the path with `hil calibrate`. If it is not {wire.attenuation:g}:1, mend"
            ' it or its "attenuation"; if it is, suspect the board or its device file.'
        )
        yield Finding(
            "problem", subject, "level", f"It has {size} the expected level. {_EITHER}", remedy
        )
    elif echo.likeness > 0:
        yield ok(
            subject, f"From {_channel(bench, name)}, at {echo.size:.2f} of the expected level."
        )


def _rest(bench: Workbench, name: str, playing: Floats, idle: list[Floats]) -> Iterator[Finding]:
    """Holds the generator to what its driver assumes: it plays once, and rests either side."""
    if not len(playing) or not idle:
        return
    device, subject = bench.device, f"input {name}"
    pin, slack = device.inputs[name], _REST_SLACK * device.sampling.max_code
    level = float(np.median(playing))
    worst = max((float(np.median(codes)) - level for codes in idle), key=abs)
    if np.std(idle[-1]) > 2 * np.std(playing) + 0.2 * _RMS * device.sampling.max_code:
        message = f"After its record has ended, {_channel(bench, name)} plays on."
        remedy = "Try a smaller max_points in its options, and check its burst mode on the panel."
        yield Finding("problem", subject, "repeats", message, remedy)
    elif any(stage.kind == "highpass" for stage in pin.filters):
        return  # the board hides any level
    elif abs(worst) > slack:
        off = f"{worst / device.codes_per_unit(name):+.2f} {pin.unit}"
        message = f"Outside a burst, {_channel(bench, name)} moves {off} away from rest."
        remedy = (
            "Set its burst idle level to the first point, or drive this input from another make."
        )
        yield Finding("problem", subject, "idle-level", message, remedy)
    elif abs(level - pin.rest_code) > slack:
        message = f"It rests at code {level:.0f}, not {pin.rest_code:g}. {_EITHER}"
        remedy = (
            f"With a meter, look for {pin.rest_v:g} V at the input (`hil calibrate`). Check the"
            " ground lead, and that nothing else drives the pin."
        )
        yield Finding("problem", subject, "offset", message, remedy)
    else:
        yield ok(subject, f"Rests at 0 {pin.unit} before and after a burst.")


def _astray(bench: Workbench, name: str, burst: Burst) -> Finding:
    other = burst.inputs[0]
    return Finding(
        "problem",
        f"input {name}",
        "swapped",
        f"It gets the signal meant for {other}, from {_channel(bench, other)}.",
        f"Move its cable to {_channel(bench, name)}, or change [inputs] in the bench file. If the"
        " cables are right, the frame in the device file has its fields in the wrong order.",
    )


def _dead(bench: Workbench, name: str, column: Column, sounding: set[str]) -> Finding:
    """`sounding` names the instruments that were heard anywhere."""
    instrument, pin = bench.file.inputs[name].instrument, bench.device.inputs[name]
    leader = bench.file.instruments[instrument].trigger_from
    cable = (
        f"Check the cable from {_channel(bench, name)}, its polarity, its ground and any relay in"
        " it. If a meter shows the signal at the board, that input of the board is dead."
    )
    off_rest = abs(np.median(column.codes) - pin.rest_code) / bench.device.sampling.max_code
    if leader and instrument not in sounding and off_rest < _REST_SLACK:
        message = f'It stays at rest, and nothing of "{instrument}" is heard: it may never start.'
        remedy = f'Lay the trigger cable from "{leader}" to "{instrument}". If it is there: {cable}'
        return Finding("problem", f"input {name}", "no-trigger", message, remedy)
    return Finding("problem", f"input {name}", "unconnected", "No signal reaches it.", cable)
