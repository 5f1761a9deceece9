"""Turns a signal file into a stimulus for one device."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.analysis.curve import codes_per_unit, predict
from hil.arrays import Floats
from hil.config import signal as kinds
from hil.config.device import Device
from hil.config.loader import validate
from hil.config.signal import Amount, Signal, load_signal
from hil.errors import InputError, suggest
from hil.waveforms import body, noise
from hil.waveforms.ecgsyn import ecgsyn
from hil.waveforms.pulses import triangle_qrs
from hil.waveforms.recorded import excerpt
from hil.waveforms.rhythm import rhythm
from hil.waveforms.stimulus import RATE_HZ, Event, Stimulus, points

_QRS_BAND_HZ = 17.0
_EDGE_S, _SLOW_EDGE_S = 0.05, 0.5


def load_stimulus(name: str, device: Device) -> Stimulus:
    signal, path = load_signal(name, device.family)
    return render(signal, device, name, path)


def render(signal: Signal, device: Device, name: str, source: str = "") -> Stimulus:
    folder = Path(source).parent
    if not signal.duration_s:
        signal = _as_long_as_its_recording(signal, folder, source or name)
    hold_s = device.switching.hold_s if signal.plus_hold and device.switching else 0.0
    mix = _Mix(device, signal.duration_s + hold_s, folder)
    for number, part in enumerate(signal.component, 1):
        try:
            mix.add(part, np.random.default_rng([signal.seed, number]))
        except ValueError as error:
            raise InputError(f"{source or name}: component #{number}: {error}") from None
    beats = np.sort(mix.beats)
    return Stimulus(name, mix.channels, beats, tuple(mix.events), signal.settle_s, tuple(mix.notes))


def _as_long_as_its_recording(signal: Signal, folder: Path, source: str) -> Signal:
    part = next(part for part in signal.component if isinstance(part, kinds.Recorded))
    try:
        stop_s = part.stop_s or part.start_s + len(excerpt(part, folder, None).mv) / RATE_HZ
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    return validate(Signal, signal.model_dump() | {"duration_s": stop_s}, source)


class _Mix:
    """The components so far. Noise is sized against the beats in it, and contact acts on it."""

    def __init__(self, device: Device, duration_s: float, folder: Path) -> None:
        self._device, self._duration_s, self._folder = device, duration_s, folder
        self.channels = {key: np.zeros(points(duration_s)) for key in device.inputs}
        self.beats = self._normal_beats = np.empty(0)
        self._heart = np.zeros(points(duration_s))
        self.events: list[Event] = []
        self.notes: list[str] = []

    def add(self, part: kinds.AnyComponent, rng: np.random.Generator) -> None:
        if part.input not in self.channels:
            raise ValueError(f'no input "{part.input}"; {suggest(part.input, self.channels)}')
        stop_s = self._duration_s if part.stop_s is None else part.stop_s
        span = slice(points(part.start_s), points(stop_s))
        if span.stop - span.start < 2:
            raise ValueError("it is shorter than 2 ms")
        values, amplitude, frequency_hz = self._draw(part, span, rng)
        self.channels[part.input][span] += values
        event = Event(
            part.kind, part.input, part.start_s, stop_s, part.label, amplitude, frequency_hz
        )
        self.events.append(event)
        if isinstance(part, kinds.Level) and part.mute_code:
            self.events.append(replace(event, kind="mute", label=""))

    def _draw(
        self, part: kinds.AnyComponent, span: slice, rng: np.random.Generator
    ) -> tuple[Floats, float, float]:
        """What to add to the input, its size, and its frequency."""
        time_s = np.arange(span.start, span.stop) / RATE_HZ
        match part:
            case kinds.Level():
                return self._ramped(part, np.ones(len(time_s)), 0.0)
            case kinds.Tone():
                # Phase runs from the signal's start, so that adjoining tones join smoothly.
                wave = np.sin(2 * np.pi * part.frequency_hz * time_s + np.radians(part.phase_deg))
                wave = wave if part.shape == "sine" else np.arcsin(wave) * 2 / np.pi
                return self._ramped(part, wave, part.frequency_hz)
            case kinds.Hum():
                notches = [f for f in self._device.inputs[part.input].filters if f.kind == "notch"]
                mains_hz = part.frequency_hz or (notches[0].frequency_hz if notches else 60.0)
                phase = 2 * np.pi * mains_hz * time_s
                wave = np.sin(phase) + part.third_harmonic_pct / 100 * np.sin(3 * phase)
                return self._ramped(part, wave, mains_hz)
            case kinds.Ecgsyn() | kinds.Triangles():
                return *self._heartbeats(part, span, rng), 0.0
            case kinds.Recorded():
                return self._recorded(part, span), 0.0, 0.0
            case kinds.Noise():
                return *self._noise(part, len(time_s), rng), 0.0
            case kinds.Motion():
                return *self._motion(part, span, rng), part.steps_per_min / 60
            case kinds.Contact():
                return self._contact(part, span), 0.0, 0.0

    def _ramped(
        self, part: kinds.Ramped, wave: Floats, frequency_hz: float
    ) -> tuple[Floats, float, float]:
        first, last = (
            in_units(amount, self._device, part.input, frequency_hz)
            for amount in (part.amplitude, part.final_amplitude or part.amplitude)
        )
        envelope = np.linspace(first, last, len(wave))
        return _faded(wave * envelope, part.fade_s), first, frequency_hz

    def _heartbeats(
        self, part: kinds.Ecgsyn | kinds.Triangles, span: slice, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        duration_s = (span.stop - span.start) / RATE_HZ
        beats, changes = rhythm(part, duration_s, rng)
        self.events += changes
        size = in_units(part.amplitude, self._device, part.input, _QRS_BAND_HZ)
        if isinstance(part, kinds.Triangles):
            width_s = part.width_ms / 1e3
            values = triangle_qrs(beats, duration_s, RATE_HZ, size, width_s, part.t_wave_mv)
            return self._with_beats(values, span, beats, beats), size
        shapes = np.resize(list(part.pattern), len(beats))
        upright = shapes != "W"
        values = ecgsyn(beats[upright], duration_s, RATE_HZ, shapes[upright] == "V")
        values -= ecgsyn(beats[~upright], duration_s, RATE_HZ, shapes[~upright] == "W")
        values = _faded(size * values, _EDGE_S)
        return self._with_beats(values, span, beats, beats[shapes == "N"]), size

    def _recorded(self, part: kinds.Recorded, span: slice) -> Floats:
        self._require_unit(part, "mV")
        length = span.stop - span.start
        found = excerpt(part, self._folder, length / RATE_HZ)
        if length - len(found.mv) > points(0.05):
            raise ValueError(
                f"the recording ends after {len(found.mv) / RATE_HZ:g} of the {length / RATE_HZ:g}"
                ' s; lower "duration_s", or give "stop_s"'
            )
        self.notes += found.notes
        self.events += [
            replace(e, start_s=e.start_s + part.start_s, stop_s=e.stop_s + part.start_s)
            for e in found.events
        ]
        values = np.pad(_faded(part.scale * found.mv, _EDGE_S), (0, length - len(found.mv)))
        return self._with_beats(values, span, found.beats_s, found.normal_beats_s)

    def _with_beats(self, values: Floats, span: slice, beats: Floats, normal: Floats) -> Floats:
        self._heart[span] += values
        self.beats = np.concatenate([self.beats, beats + span.start / RATE_HZ])
        self._normal_beats = np.concatenate([self._normal_beats, normal + span.start / RATE_HZ])
        return values

    def _noise(
        self, part: kinds.Noise, length: int, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        if part.source:
            rng = rng if part.seed is None else np.random.default_rng(part.seed)
            wave = noise.synthetic(part.source, length, RATE_HZ, rng)
        else:
            wave = excerpt(part, self._folder, max(length / RATE_HZ, noise.MEASURED_S)).mv
        if part.amplitude:
            rms = in_units(part.amplitude, self._device, part.input, _QRS_BAND_HZ)
        else:
            self._require_unit(part, "mV")
            qrs_mv = noise.qrs_size_mv(self._heart, RATE_HZ, np.sort(self._normal_beats))
            rms = noise.rms_for(part.snr_db or 0.0, qrs_mv)
        # A short recording goes on backwards, so that there is no step where it ends.
        played = np.pad(wave, (0, max(length - len(wave), 0)), "reflect")[:length]
        gain = rms / noise.noise_rms(wave, RATE_HZ)
        return _faded(gain * (played - played.mean()), _SLOW_EDGE_S), rms

    def _motion(
        self, part: kinds.Motion, span: slice, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        self._require_unit(part, "g")
        acceleration, artifact = body.gait(span.stop - span.start, part.steps_per_min, rng)
        if part.artifact:
            size = in_units(part.artifact, self._device, "ecg", _QRS_BAND_HZ)
            if part.artifact.unit != "mV":  # it is no tone, so see what the filters leave of it
                codes = size * codes_per_unit(self._device, "ecg", _QRS_BAND_HZ)
                size = codes / predict(self._device, "ecg", artifact, RATE_HZ).max()
            self.channels["ecg"][span] += _faded(size * artifact, _SLOW_EDGE_S)
        peak_g = in_units(part.amplitude, self._device, part.input, part.steps_per_min / 60)
        return _faded(peak_g * acceleration, _SLOW_EDGE_S), peak_g

    def _contact(self, part: kinds.Contact, span: slice) -> Floats:
        self._require_unit(part, "mV")
        mv = self.channels[part.input][span]
        motion_g = sum((self.channels[axis][span] for axis in self._device.axes), np.zeros(len(mv)))
        return _faded(body.through(part, mv, motion_g) - mv, _EDGE_S)

    def _require_unit(self, part: kinds.AnyComponent, unit: str) -> None:
        if self._device.inputs[part.input].unit != unit:
            raise ValueError(f"this {part.kind} needs an input that takes {unit}, not {part.input}")


def _faded(values: Floats, edge_s: float) -> Floats:
    return values * fade(len(values), points(edge_s))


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
