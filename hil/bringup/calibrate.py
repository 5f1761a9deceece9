"""Measures what each injection path delivers at the board, and stores the correction."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import tomlkit

from hil.arrays import Floats
from hil.bench.player import Player
from hil.bringup.meters import Reader, Reading
from hil.config.bench import BenchFile
from hil.config.calibration import GAIN_SPAN, MAX_OFFSET_V, CalibrationFile, Correction, unit_of
from hil.config.device import Device
from hil.config.loader import load
from hil.errors import BenchError, InputError
from hil.results.store import write_atomic
from hil.waveforms.programme import reach
from hil.waveforms.stimulus import RATE_HZ, Stimulus, points

_SWING = {"mV": 20.0, "g": 1.0}  # either side of rest
_MAX_GENERATOR_V = 5.0
_TONE_HZ = 10.0
_MAX_BEND = 0.02  # of the swing
# A pin with voltage limits may not be driven much harder on the word of one measurement.
_LIMITED_GAIN_SPAN = (0.9, 1.1)
_MAX_OFFSET = 0.2  # of the swing
_HEADER = "# Written by `hil calibrate`. The board gets gain x (the volts asked for) + offset_v.\n"


@dataclass(frozen=True)
class Line:
    """A straight line through three readings. Uncertainties are expanded, with k = 2."""

    gain: float
    offset_v: float
    gain_uncertainty_pct: float
    offset_uncertainty_v: float
    bend: float  # how far the middle reading is off the line, as a share of the swing


def fit(asked_v: list[float], readings: list[Reading], tone_gain: float | None = None) -> Line:
    """For the low, the rest and the high level. Each bound counts as a rectangular spread."""
    low, rest, high = readings
    span_v = asked_v[2] - asked_v[0]
    gain = (high.volts - low.volts) / span_v
    bend_v = rest.volts - (low.volts + high.volts) / 2
    # The meter's two errors may pull opposite ways, so they are added, not combined.
    bounds = [(low.bound_v + high.bound_v) / span_v, 2 * bend_v / span_v]
    bounds += [] if tone_gain is None else [tone_gain - gain]
    expand = 2 / math.sqrt(3)
    return Line(
        gain,
        rest.volts - gain * asked_v[1],
        100 * expand * math.hypot(*bounds) / max(abs(gain), 1e-9),
        expand * math.hypot(rest.bound_v, bend_v),
        abs(2 * bend_v / span_v),
    )


class Calibrator:
    """`player` must be open, and apply no correction."""

    def __init__(self, bench: BenchFile, device: Device, player: Player, reader: Reader) -> None:
        self._bench, self._device, self._player, self._reader = bench, device, player, reader

    def measure(self, name: str, today: date, valid_days: int) -> Correction:
        pin, wire = self._device.inputs[name], self._bench.inputs[name]
        low, high = reach(self._device, name)
        most = _MAX_GENERATOR_V / wire.attenuation / pin.volts_per_unit
        swing = min(_SWING[pin.unit], most, -0.8 * low, 0.8 * high)
        if swing <= 0:
            raise InputError(f"[inputs.{name}] of the device file has no room either side of rest")
        self._reader.move_to(name)
        levels = [-swing, 0.0, swing]
        asked_v = [pin.rest_v + level * pin.volts_per_unit for level in levels]
        readings = [
            self._hold(name, level, swing, volts)
            for level, volts in zip(levels, asked_v, strict=True)
        ]
        self._refuse_wrong(name, fit(asked_v, readings), swing * pin.volts_per_unit)
        line = fit(asked_v, readings, self._tone_gain(name, swing) if pin.unit == "mV" else None)
        self._player.off()
        return Correction(
            instrument=unit_of(self._player.identities[wire.instrument]),
            channel=wire.channel,
            attenuation=wire.attenuation,
            gain=round(line.gain, 6),
            offset_v=round(line.offset_v, 7),
            gain_uncertainty_pct=round(line.gain_uncertainty_pct, 4),
            offset_uncertainty_v=round(line.offset_uncertainty_v, 7),
            measured=today,
            due=today + timedelta(valid_days),
            meter=self._reader.identity,
            readings_v=[[round(v, 9), r.volts] for v, r in zip(asked_v, readings, strict=True)],
        )

    def _hold(self, name: str, level: float, swing: float, asked_v: float) -> Reading:
        """An armed record rests at its first point for as long as a person needs.

        The record spans both extremes: a flat one would try only the generator's offset control.
        """
        self._arm(name, np.repeat([level, -swing, swing, level], points(0.05)))
        reading = self._reader.dc(name, asked_v)
        self._player.verify()
        return reading

    def _tone_gain(self, name: str, swing: float) -> float | None:
        """An ECG is not DC, so any difference at 10 Hz goes into the uncertainty."""
        if not (ac := self._reader.ac) or ac.settle_s + 3 > self._player.max_s:
            return None
        time_s = np.arange(points(math.ceil(ac.settle_s + 3))) / RATE_HZ
        self._arm(name, swing * np.sin(2 * np.pi * _TONE_HZ * time_s))
        self._player.trigger()
        rms_v = ac.read()
        self._player.verify()
        return rms_v * math.sqrt(2) / (swing * self._device.inputs[name].volts_per_unit)

    def _arm(self, name: str, values: Floats) -> None:
        output = self._bench.inputs[name].output
        channels = {key: values * (w.output == output) for key, w in self._bench.inputs.items()}
        self._player.arm(Stimulus("calibration", channels))

    def _refuse_wrong(self, name: str, line: Line, swing_v: float) -> None:
        attenuation, limited = self._bench.inputs[name].attenuation, self._device.inputs[name].max_v
        least, most = GAIN_SPAN if limited is None else _LIMITED_GAIN_SPAN
        if abs(line.gain) < 0.005:
            cause = "the meter sees no signal. Check its leads and the cable; run `hil doctor`"
        elif line.gain < 0:
            cause = "the signal is upside down. Swap the meter's leads, or else the cable's"
        elif line.bend > _MAX_BEND:
            cause = (
                "the readings are not on one line. Look for a typing slip, a loose lead or a clamp"
            )
        elif not least <= line.gain <= most:
            cause = (
                f"the path attenuates by {attenuation / line.gain:.4g}, but the bench file says"
                f' {attenuation:g}. Mend the path, or "attenuation" in [inputs.{name}]'
            )
        elif abs(line.offset_v) > min(_MAX_OFFSET * swing_v, MAX_OFFSET_V):
            cause = (
                f"it is {1e3 * line.offset_v:+.3g} mV off. Check the ground, and that nothing else"
                " drives or biases that input"
            )
        else:
            return
        raise BenchError(f"{name} cannot be calibrated: {cause}. Nothing was stored.")


def store(path: Path, corrections: Mapping[str, Correction]) -> None:
    """Keeps the entries of the inputs that were not measured this time."""
    inputs = (load(CalibrationFile, path).inputs if path.exists() else {}) | dict(corrections)
    text = tomlkit.dumps(CalibrationFile(inputs=inputs).model_dump())
    write_atomic(path, (_HEADER + text).encode())
