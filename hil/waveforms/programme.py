"""Packs stimuli into programmes: what the generators play on one trigger."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Floats
from hil.config.device import Device
from hil.errors import InputError
from hil.waveforms.code import motion_code, signature
from hil.waveforms.render import fade
from hil.waveforms.stimulus import RATE_HZ, Stimulus, joined, points

HEAD_S = 0.8
MAX_PROGRAMME_S = 1000.0  # bounds memory, and how far two generators' clocks can part

_PAUSE_S = 0.5  # after the signature, for the filters and the QRS circuit
_RUN_UP_S = 3.0  # played again before a joint, so that the board meets it warmed up
_RUN_OUT_S = 0.4


@dataclass(frozen=True)
class Window:
    """Where a stimulus, or one part of it, lies in a programme."""

    name: str
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class Programme:
    stimulus: Stimulus
    windows: tuple[Window, ...]
    # The whole of it, less the ends: the first samples cannot be placed yet,
    # and the last may still be in a buffer.
    judged: Window


def programmes(
    stimuli: Sequence[Stimulus],
    device: Device,
    groups: Sequence[list[str]],
    max_s: float,
    rng: np.random.Generator,
    signed: bool = True,
) -> Iterator[Programme]:
    """`groups` lists the inputs that each generator channel drives."""
    tail_s = _tail_s(device)
    for batch in _batches(stimuli, longest_piece_s(device, max_s)):
        head, tail = (
            signature(device, seconds, rng) if signed else _silence(device, seconds)
            for seconds in (HEAD_S, tail_s)
        )
        pause = _silence(device, _PAUSE_S)
        windows, at_s = [], HEAD_S + _PAUSE_S
        for part, window in batch:
            windows.append(Window(part.name, at_s + window.start_s, at_s + window.stop_s))
            at_s += part.duration_s
        whole = joined("programme", [head, pause, *(part for part, _ in batch), tail])
        yield Programme(
            _wired(whole, device, groups, rng), tuple(windows), Window("", 0.2, at_s + 0.3)
        )


def longest_piece_s(device: Device, max_s: float) -> float:
    """How much signal fits between the signatures, on generators that hold `max_s`."""
    return min(max_s, MAX_PROGRAMME_S) - HEAD_S - _PAUSE_S - _tail_s(device)


def _tail_s(device: Device) -> float:
    """The closing signature doubles as the card's lead-out."""
    return float(np.clip(device.card.unsynced_tail_s + 0.5 if device.card else 0, 1.2, 2.5))


def _silence(device: Device, seconds: float) -> Stimulus:
    return Stimulus("", {name: np.zeros(points(seconds)) for name in device.inputs})


def _batches(stimuli: Sequence[Stimulus], room_s: float) -> Iterator[list[tuple[Stimulus, Window]]]:
    batch: list[tuple[Stimulus, Window]] = []
    for stimulus in stimuli:
        for part, window in _parts(stimulus, room_s):
            if batch and sum(p.duration_s for p, _ in batch) + part.duration_s > room_s + 1e-6:
                yield batch
                batch = []
            batch.append((part, window))
    yield batch


def _parts(stimulus: Stimulus, room_s: float) -> Iterator[tuple[Stimulus, Window]]:
    """Overlapping parts whose windows tile the stimulus exactly."""
    start_s = stimulus.between_beats(stimulus.settle_s) if stimulus.settle_s else 0.0
    if stimulus.duration_s <= room_s:
        yield stimulus, Window(stimulus.name, start_s, stimulus.duration_s)
        return
    if room_s < _RUN_UP_S + _RUN_OUT_S + 5:
        raise InputError(f"the generator's memory is too small to play {stimulus.name} in parts")
    while start_s < stimulus.duration_s:
        from_s = max(start_s - _RUN_UP_S, 0.0)
        if stimulus.duration_s - from_s <= room_s:
            stop_s = stimulus.duration_s
        else:
            stop_s = stimulus.between_beats(from_s + room_s - _RUN_OUT_S)
        part = stimulus.cut(from_s, stop_s + _RUN_OUT_S)
        edges = fade(points(part.duration_s), points(0.05))
        part = replace(part, channels={key: v * edges for key, v in part.channels.items()})
        yield part, Window(stimulus.name, start_s - from_s, stop_s - from_s)
        start_s = stop_s


def _wired(
    stimulus: Stimulus, device: Device, groups: Sequence[list[str]], rng: np.random.Generator
) -> Stimulus:
    """What the board will really get: shared channels merged, and the code added to the axes."""
    channels: dict[str, Floats] = {}
    for names in groups:
        each = np.stack([stimulus.channels[name] for name in names])
        values = np.take_along_axis(each, np.abs(each).argmax(axis=0)[None], axis=0)[0]
        if names[0] in device.axes:
            low, high = reach(device, names[0])
            values = np.clip(values + motion_code(stimulus, names, device, rng), low, high)
        values[0] = values[-1] = 0.0
        channels |= dict.fromkeys(names, values)
    return replace(stimulus, channels=channels)


def reach(device: Device, name: str) -> tuple[float, float]:
    """The least and most that an input may safely get, in its own unit."""
    channel = device.inputs[name]
    low_v = -np.inf if channel.min_v is None else channel.min_v
    high_v = np.inf if channel.max_v is None else channel.max_v
    scale = channel.volts_per_unit
    return (low_v - channel.rest_v) / scale, (high_v - channel.rest_v) / scale


def refuse_unsafe(stimulus: Stimulus, device: Device, wired: Sequence[str]) -> None:
    for name, values in stimulus.channels.items():
        if name not in wired and values.any():
            raise InputError(
                f"signal {stimulus.name} drives {name}, which the bench file's [inputs] does not"
                " wire (two axes may name the same channel)"
            )
        channel = device.inputs[name]
        low, high = reach(device, name)
        outside = ~((values >= low) & (values <= high))
        if outside.any():
            worst = int(np.abs(values * outside).argmax())
            volts = channel.rest_v + values[worst] * channel.volts_per_unit
            raise InputError(
                f"signal {stimulus.name}: {values[worst]:.3g} {channel.unit} on {name} at"
                f" {worst / RATE_HZ:.2f} s is {volts:.3g} V, outside the input's"
                f" {channel.min_v} to {channel.max_v} V"
            )
