"""Sets up the terminal, the line and the far end, and records one call."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from hil.analysis.uart import Format
from hil.bench.bench import Bench
from hil.bench.rig import Cue, Rig
from hil.config.device import Device
from hil.config.signal import load_signal
from hil.devices.phone.call import Call
from hil.devices.phone.design import MODES, terminal_of
from hil.errors import BenchError, InputError, NotObserved
from hil.formats.wav import Audio, read_wav
from hil.waveforms.render import load_stimulus, render
from hil.waveforms.stimulus import Stimulus, joined, points

LEVELS = {"strong": -15, "weak": -45}  # dBm at the far end
RECORDER = "audio"

_CALL_WITHIN_S = 0.7
_LOWEST_RATE_HZ = 8000
_GREETINGS_S = 2.0  # the call tone, its echo, and the short messages
_TURN_S = 0.5  # for the far end's answer to a block


@lru_cache(maxsize=8)
def call(bench: Bench, mode: str, level: str) -> Call:
    """An answered call, made once a run. The far end refuses the first block once, if it can."""
    if level == "weak" and not _has(bench, "line_weak", "line_strong"):
        raise NotObserved('the bench file has no "line_weak" and "line_strong" in [actions]')
    seed = bench.step(f"draw {mode} {level}", int, Rig.draw)
    refuses = MODES[mode].sends_in is not None and _has(bench, "far_end_refuses")
    stimulus = replace(_leads(bench.device, mode, seed), name=f"{mode}, {level}")
    return _record(bench, stimulus, mode, level, "far_end_refuses" if refuses else "")


def unanswered_call(bench: Bench) -> Call:
    tone = terminal_of(bench.device).call_tone
    stimulus = _rest(bench.device, (tone.tries + 2) * tone.try_s)
    return _record(bench, replace(stimulus, name="unanswered"), "mode3", "strong", "far_end_silent")


def _has(bench: Bench, *actions: str) -> bool:
    return set(actions) <= set(bench.opened.actions)


def _record(bench: Bench, stimulus: Stimulus, mode: str, level: str, far_end: str) -> Call:
    for needed in filter(None, ("call", "hang_up", mode, far_end)):
        if not _has(bench, needed):
            raise NotObserved(f'the bench file has no "{needed}" in [actions]')
    if bench.file.actions["call"] == "prompt":
        raise InputError('"call" in [actions] must be a command: an operator cannot be on time')
    hang_up = "Hang the terminal up"
    bench.act("hang_up", hang_up)
    bench.act(mode, f"Set the terminal to mode {mode[-1]}")
    if _has(bench, f"line_{level}"):
        bench.act(f"line_{level}", f"Set the line to deliver {LEVELS[level]} dBm")
    if far_end:
        what = "ignore" if far_end == "far_end_silent" else "refuse the first block of"
        bench.act(far_end, f"Set the far end to {what} the next call")
    take = bench.play(stimulus, cues=[Cue(0.0, "call")], record=[RECORDER], signed=False)
    bench.act("hang_up", hang_up)
    if (took_s := take.cues_s[0][1]) > _CALL_WITHIN_S:
        raise BenchError(f'The action "call" took {took_s:.1f} s; it has {_CALL_WITHIN_S:g} s.')
    try:
        audio = read_wav(take.shots[0].recording(RECORDER))
    except InputError as error:
        raise BenchError(f"The recording cannot be read: {error}") from None
    _refuse_unfit(audio, take.shots[0].entry.duration_s)
    return Call(bench.device, MODES[mode], take.stimulus, audio, far_end == "far_end_refuses")


def _refuse_unfit(audio: Audio, played_s: float) -> None:
    if audio.rate_hz < _LOWEST_RATE_HZ:
        raise BenchError(
            f"The recording is at {audio.rate_hz} Hz; the line needs {_LOWEST_RATE_HZ} Hz or more."
        )
    if audio.duration_s < played_s:
        raise BenchError(
            f"The recording lasts {audio.duration_s:.1f} s of {played_s:.1f} s. Give the recorder's"
            " command {seconds}, and check the sound card."
        )
    if clipped := sum(map(audio.clipped, range(min(len(audio.samples), 2)))):
        raise BenchError(f"{clipped:,} samples of the recording are clipped. Turn its gain down.")


def _leads(device: Device, mode: str, seed: int) -> Stimulus:
    """With a rhythm of its own, so that no older recording can pass for this call's."""
    signal, path = load_signal("call", device.family)
    first = render(signal.model_copy(update={"seed": seed}), device, "call", path)
    for values in first.channels.values():
        # A mean would charge the 0.01 Hz high-pass, and show in this call's centre and the next's.
        ecg = values[: points(first.event("ecg").stop_s)]
        ecg -= ecg.mean()
    steps = load_stimulus("steps", device)
    parts = [first, replace(steps, channels=dict.fromkeys(device.inputs, steps.channels["ecg"]))]
    if stored := MODES[mode].stored:
        design, turns = terminal_of(device), load_stimulus("turns", device).channels["ecg"]
        first.channels[design.channel(stored).input][: len(turns)] += turns
        byte_s = Format.parse(design.modem.format).frame_bits / design.modem.baud
        blocks_s = (design.blocks.count + 1) * ((design.blocks.size + 4) * byte_s + _TURN_S)
        played_s = first.duration_s + steps.duration_s
        parts.append(_rest(device, max(_GREETINGS_S + blocks_s - played_s, 0)))
    return joined(mode, parts)


def _rest(device: Device, seconds: float) -> Stimulus:
    return Stimulus("", {name: np.zeros(points(seconds)) for name in device.inputs})
