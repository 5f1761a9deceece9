"""When a receiver changes to its reference ECG and back. None of this needs the template."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis.live import widened
from hil.analysis.stream import Stream
from hil.arrays import Floats, Ints
from hil.config.device import Device, Switching
from hil.errors import Blocked, NotObserved
from hil.waveforms.stimulus import Stimulus

_EDGE = 3  # samples at each end of a stretch or a gap, which may be placed on the wrong side


@dataclass(frozen=True)
class Episode:
    """One spell in which both conditions held, and the receiver's answer to it."""

    stream: Stream
    stimulus: Stimulus
    design: Switching
    due_s: tuple[float, float]  # the first and last sample that met both conditions
    sent_s: tuple[float, float] | None  # the reference ECG; None if it never came

    @property
    def switched(self) -> bool:
        return self.sent_s is not None

    @property
    def interruptions(self) -> int:
        """How often the live ECG came back and went again."""
        return max(len(self.stream.substituted_spans) - 1, 0)

    @property
    def time_to_switch_s(self) -> float:
        return self._sent_s()[0] - self.due_s[0]

    @property
    def time_to_return_s(self) -> float:
        """No more than the signal leaves room for, if the receiver never returns."""
        return self._sent_s()[1] - self.due_s[1]

    def motion_threshold_g(self, delay_s: float) -> float:
        """For a motion ramp. `delay_s` is the receiver's time to switch."""
        ramp = self.stimulus.event("ramp")
        # The ECG passes its level once a cycle, so the threshold lay within the last one,
        # or within the packets that were lost just before.
        cycle_s = 1 / next(e.frequency_hz for e in self.stimulus.events if e.kind == "tone")
        first_s, time_s = self._sent_s()[0], self.stream.time_s
        recent_s = time_s[(time_s <= first_s) & (time_s >= first_s - cycle_s)]
        before_s = time_s[time_s < first_s - cycle_s].max(initial=time_s[0])
        unheard_s = np.diff(recent_s, prepend=before_s).max() - 1 / self.stream.rate_hz
        at_s = first_s - delay_s - (cycle_s + max(unheard_s, 0.0)) / 2
        inside_s = np.clip([at_s], ramp.start_s + 0.03, ramp.stop_s - 0.03)
        return abs(float(self.stimulus.at(ramp.input, inside_s)[0]))

    def level_threshold_code(self, delay_s: float) -> float:
        """For an ECG ramp: between the highest code that was let by and the one that was not."""
        at_s, period_s = self._sent_s()[0] - delay_s, 1 / self.stream.rate_hz
        live, time_s = self.stream.expected["ecg"], self.stream.time_s
        caught = float(live[time_s <= at_s + 1.5 * period_s].max(initial=live[0]))
        let_by = float(live[time_s <= at_s - 2.5 * period_s].max(initial=live[0]))
        return (caught + let_by) / 2

    def _sent_s(self) -> tuple[float, float]:
        if self.sent_s is None:
            raise Blocked(f"the receiver never switched during {self.stimulus.name}")
        return self.sent_s


@dataclass(frozen=True)
class Reference:
    """The reference ECG as it was sent."""

    period_s: float
    repeat_error_codes: float
    swing_codes: float


def heard(stream: Stream) -> Stream:
    """The stream, unless so much is missing that it could hide a switch."""
    if len(stream) < stream.taken / 2:
        raise Blocked(f"most of the signal is missing from the {stream.name} link")
    return stream


def quickest_switch_s(steps: Sequence[Episode]) -> float:
    return max(min((spell.time_to_switch_s for spell in steps if spell.switched), default=0.0), 0.0)


def episode(stream: Stream, stimulus: Stimulus, device: Device) -> Episode:
    design = device.switching
    if design is None:
        raise NotObserved("the device file has no [switching]")
    heard(stream)
    motion_g = np.max([np.abs(stimulus.at(axis, stream.time_s)) for axis in device.axes], axis=0)
    level = stream.expected["ecg"]
    due = (motion_g > design.motion_threshold_g) & (level >= design.level_threshold_code - 0.5)
    if not due.any():
        raise Blocked(f"the board's ECG never reached the switching level during {stimulus.name}")
    due_s, spans = stream.time_s[due], stream.substituted_spans
    sent_s = (spans[0][0], spans[-1][1]) if spans else None
    return Episode(stream, stimulus, design, (float(due_s[0]), float(due_s[-1])), sent_s)


def reference(spell: Episode) -> Reference:
    """Compares the reference with itself one period on."""
    stream, nominal_s = spell.stream, spell.design.reference_period_s
    if spell.sent_s is None or stream.substituted_s < 1.5 * nominal_s:
        if spell.due_s[1] - spell.due_s[0] + spell.design.hold_s < 1.6 * nominal_s:
            raise NotObserved(f"{spell.stimulus.name} is too short to hold the reference twice")
        raise Blocked("the reference ECG did not last long enough to repeat")
    inside = ~widened(~stream.substituted, _EDGE)
    sure = ~widened(np.diff(stream.index, prepend=stream.index[0] - 1) != 1, _EDGE)[inside]
    codes, index = stream["ecg"][inside], stream.index[inside]
    samples = nominal_s * stream.rate_hz
    lags = sorted(
        range(round(0.75 * samples), round(1.25 * samples)), key=lambda n: abs(n - samples)
    )
    # A receiver may step through its template by time, or by the samples that reach it.
    clocks = ((index[sure], codes[sure]), (np.arange(len(codes)), codes))
    rms, worst, lag = min(
        ((*_mismatch(at, values, lag), lag) for lag in lags for at, values in clocks),
        key=lambda found: found[0],
    )
    return Reference(
        lag / stream.rate_hz, worst if np.isfinite(rms) else np.nan, float(np.ptp(codes))
    )


def _mismatch(at: Ints, codes: Floats, lag: int) -> tuple[float, float]:
    _, earlier, later = np.intersect1d(at + lag, at, return_indices=True)
    if len(earlier) < lag // 4:
        return np.inf, np.inf
    error = np.abs(codes[earlier] - codes[later])
    return float(np.sqrt(np.mean(error**2))), float(error.max())
