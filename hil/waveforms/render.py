"""Turns a signal file into a stimulus for one device."""

from dataclasses import dataclass, field, replace

import numpy as np

from hil.analysis.curve import codes_per_unit
from hil.arrays import Floats
from hil.config import signal as kinds
from hil.config.device import Device
from hil.config.signal import Amount, Signal, load_signal
from hil.errors import InputError, suggest
from hil.waveforms.ecgsyn import ecgsyn, rr_intervals_s
from hil.waveforms.pulses import triangle_qrs
from hil.waveforms.stimulus import RATE_HZ, Event, Stimulus, points

_QRS_BAND_HZ = 17.0
_EDGE_S = 0.4  # keeps a beat's waves and its mark inside the component


@dataclass(frozen=True)
class _Drawn:
    values: Floats
    amplitude: float
    frequency_hz: float = 0.0
    beats: Floats = field(default_factory=lambda: np.empty(0))


def load_stimulus(name: str, device: Device) -> Stimulus:
    signal, path = load_signal(name, device.family)
    return render(signal, device, name, path)


def render(signal: Signal, device: Device, name: str, source: str = "") -> Stimulus:
    hold_s = device.switching.hold_s if signal.plus_hold and device.switching else 0.0
    duration_s = signal.duration_s + hold_s
    channels = {key: np.zeros(points(duration_s)) for key in device.inputs}
    beats: list[Floats] = [np.empty(0)]
    events: list[Event] = []
    for number, part in enumerate(signal.component, 1):
        stop_s = duration_s if part.stop_s is None else part.stop_s
        first, last = points(part.start_s), points(stop_s)
        rng = np.random.default_rng([signal.seed, number])
        try:
            if part.input not in channels:
                raise ValueError(f'no input "{part.input}"; {suggest(part.input, channels)}')
            drawn = _draw(part, np.arange(first, last) / RATE_HZ, device, rng)
        except ValueError as error:
            raise InputError(f"{source or name}: component #{number}: {error}") from None
        channels[part.input][first:last] += drawn.values
        beats.append(drawn.beats + part.start_s)
        event = Event(
            part.kind,
            part.input,
            part.start_s,
            stop_s,
            part.label,
            drawn.amplitude,
            drawn.frequency_hz,
        )
        events.append(event)
        if isinstance(part, kinds.Level) and part.mute_code:
            events.append(replace(event, kind="mute", label=""))
    return Stimulus(name, channels, np.sort(np.concatenate(beats)), tuple(events), signal.settle_s)


def _draw(
    part: kinds.AnyComponent, time_s: Floats, device: Device, rng: np.random.Generator
) -> _Drawn:
    if len(time_s) < 2:
        raise ValueError("it is shorter than 2 ms")
    match part:
        case kinds.Level():
            return _ramped(part, np.ones(len(time_s)), 0.0, device)
        case kinds.Tone():
            # Phase runs from the signal's start, so that adjoining tones join smoothly.
            phase = 2 * np.pi * part.frequency_hz * time_s + np.radians(part.phase_deg)
            return _ramped(part, np.sin(phase), part.frequency_hz, device)
        case kinds.Hum():
            notches = [f for f in device.inputs[part.input].filters if f.kind == "notch"]
            mains_hz = part.frequency_hz or (notches[0].frequency_hz if notches else 60.0)
            phase = 2 * np.pi * mains_hz * time_s
            wave = np.sin(phase) + part.third_harmonic_pct / 100 * np.sin(3 * phase)
            return _ramped(part, wave, mains_hz, device)
        case kinds.Ecgsyn() | kinds.Triangles():
            return _heartbeats(part, len(time_s) / RATE_HZ, device, rng)


def _ramped(part: kinds.Ramped, wave: Floats, frequency_hz: float, device: Device) -> _Drawn:
    first, last = (
        in_units(amount, device, part.input, frequency_hz)
        for amount in (part.amplitude, part.final_amplitude or part.amplitude)
    )
    envelope = np.linspace(first, last, len(wave)) * fade(len(wave), points(part.fade_s))
    return _Drawn(wave * envelope, first, frequency_hz)


def _heartbeats(
    part: kinds.Ecgsyn | kinds.Triangles,
    duration_s: float,
    device: Device,
    rng: np.random.Generator,
) -> _Drawn:
    count = int(duration_s * part.rate_bpm / 60 * 1.5) + 8
    intervals_s = rr_intervals_s(count, part.rate_bpm, part.deviation_bpm, rng)
    beats = _EDGE_S + np.concatenate([[0.0], np.cumsum(intervals_s)])
    beats = beats[beats <= duration_s - _EDGE_S]
    if not len(beats):
        raise ValueError(f"a beat needs {2 * _EDGE_S:g} s")
    size = in_units(part.amplitude, device, part.input, _QRS_BAND_HZ)
    if isinstance(part, kinds.Ecgsyn):
        values = size * ecgsyn(beats, duration_s, RATE_HZ)
        values *= fade(len(values), points(0.05))
    else:
        values = triangle_qrs(beats, duration_s, RATE_HZ, size, part.width_ms / 1e3, part.t_wave_mv)
    return _Drawn(values, size, beats=beats)


def fade(length: int, edge: int) -> Floats:
    """One, with raised-cosine ends of `edge` points each."""
    inward = np.minimum(np.arange(length), np.arange(length)[::-1]) + 1
    return np.asarray(np.sin(np.pi / 2 * np.minimum(inward / (edge + 1), 1.0)) ** 2)


def in_units(amount: Amount, device: Device, name: str, frequency_hz: float) -> float:
    """An amount in the input's own unit."""
    channel = device.inputs[name]
    if amount.unit == channel.unit:
        return amount.value
    if amount.unit in ("mV", "g"):
        raise ValueError(f'"amplitude" is in {amount.unit}, but {name} takes {channel.unit}')
    codes = amount.value
    if amount.unit == "% of threshold":
        if device.switching is None:
            raise ValueError("the device file has no [switching] thresholds")
        if channel.unit == "g":
            return amount.value / 100 * device.switching.motion_threshold_g
        codes = amount.value / 100 * (device.switching.level_threshold_code - channel.rest_code)
    scale = codes_per_unit(device, name, frequency_hz)
    if scale < 1e-3 * abs(device.codes_per_unit(name)):
        raise ValueError(
            f"{name} passes nothing at {frequency_hz:g} Hz: give the size in {channel.unit}"
        )
    return codes / scale
