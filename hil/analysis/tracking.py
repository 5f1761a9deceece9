"""Places a whole capture against the programme that was played. docs/method.md has the method."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hil.analysis.anchors import find_anchors
from hil.analysis.curve import predict
from hil.analysis.lattice import Lattice, fit_lattice
from hil.analysis.live import LiveModel, drifting, fit_live, stretches, widened
from hil.analysis.placing import Expectation, place
from hil.analysis.stream import Cause, Slip, Stream
from hil.arrays import Bools, Floats, Ints
from hil.config.device import Device
from hil.waveforms.stimulus import RATE_HZ, Stimulus

_BLOCK_S = 0.16
_MARGIN_S = 1.0
_DRIFT_S = 0.5
_STALE_COST = 9.0  # one channel, three quarters of its tolerance from where it should be
_MIN_SIGNATURE_MATCH = 0.8


@dataclass(frozen=True)
class Received:
    """Good frames in the order in which they came."""

    name: str
    values: dict[str, Floats]
    heard_s: Floats
    counted: Ints  # 0, 1, 2 ..., with the jumps that a frame counter shows
    destroyed: Ints  # damaged frames just before each
    packet: int = 1
    corrected: bool = False

    def __len__(self) -> int:
        return len(self.counted)

    def rows(self, span: slice) -> "Received":
        return replace(
            self,
            values={name: column[span] for name, column in self.values.items()},
            heard_s=self.heard_s[span],
            counted=self.counted[span],
            destroyed=self.destroyed[span],
        )

    def columns(self, names: list[str]) -> Floats:
        return np.column_stack([self.values[name] for name in names])


@dataclass(frozen=True)
class Track:
    received: Received
    index: Ints
    lattice: Lattice
    live: dict[str, LiveModel]  # the timing channel first; each starts at `first_index`
    first_index: int
    wired: "Track | None" = None  # the raw link that this one was checked against
    coded_throughout: bool = True  # whether the timing channel is

    def model_rows(self, index: Ints) -> Ints:
        size = len(next(iter(self.live.values())).codes)
        return np.clip(index - self.first_index, 0, size - 1)

    def expectation(self, names: list[str]) -> Expectation:
        return Expectation(
            np.column_stack([self.live[name].codes for name in names]),
            np.column_stack([self.live[name].tolerance / 4 for name in names]),
            self.first_index,
            self.coded_throughout,
        )

    @property
    def inputs(self) -> list[str]:
        return [name for name in self.live if name in self.received.values]

    @cached_property
    def substituted(self) -> Bools:
        if "ecg" not in self.inputs:
            return np.zeros(len(self.index), dtype=bool)
        rows, ecg = self.model_rows(self.index), self.received.values["ecg"]
        differs = np.abs(ecg - self.live["ecg"].codes[rows]) > self.live["ecg"].tolerance[rows]
        if self.wired and self.received.corrected:
            raw = self.wired.by_index("ecg")[rows]
            differs = np.where(np.isnan(raw), differs, raw != ecg)
        return stretches(differs)

    @cached_property
    def stale(self) -> Ints:
        """Indices at which the last sample was sent again in place of a new one."""
        if len(self.inputs) < 2:
            return self.index[:0]  # one channel stands still too often for that to mean anything
        seen = self.received.columns(self.inputs)
        rows = np.flatnonzero((seen[1:] == seen[:-1]).all(axis=1) & (np.diff(self.index) == 1)) + 1
        rows = rows[~self.substituted[rows]]
        costs = self.expectation(self.inputs).cost(seen[rows], self.index[rows])
        return np.asarray(self.index[rows[costs.sum(axis=1) >= _STALE_COST]])

    def by_index(self, name: str) -> Floats:
        """A field laid out like the live model, with NaN where it did not arrive."""
        column = np.full(len(next(iter(self.live.values())).codes), np.nan)
        column[self.model_rows(self.index)] = self.received.values[name]
        return column

    def stream(self, start_s: float, stop_s: float, at_s: float = 0.0, at_index: int = 0) -> Stream:
        """One window of the programme, moved so that it begins at `at_s` and `at_index`."""
        first, stop = self.lattice.index_from(start_s), self.lattice.index_from(stop_s)
        inside = (self.index >= first) & (self.index < stop)
        index, shift_s = self.index[inside], at_s - start_s
        rows = self.model_rows(index)
        slips = self._slips(first, stop)
        return Stream(
            name=self.received.name,
            time_s=self.lattice.time_s(index) + shift_s,
            index=index - first + at_index,
            heard_s=self.received.heard_s[inside] + shift_s,
            substituted=self.substituted[inside],
            values={name: column[inside] for name, column in self.received.values.items()},
            expected={name: self.live[name].codes[rows] for name in self.inputs},
            tolerance={name: self.live[name].tolerance[rows] for name in self.inputs},
            slips=tuple(replace(slip, time_s=slip.time_s + shift_s) for slip in slips),
            rate_hz=1 / self.lattice.period_s,
            taken=stop - first,
            corrected=self.received.corrected,
        )

    def _slips(self, first: int, stop: int) -> list[Slip]:
        # A stream that starts late or ends early has a gap at that end.
        index = np.concatenate(
            [[min(first, self.index[0]) - 1], self.index, [max(stop, self.index[-1] + 1)]]
        )
        stale = self.stale[(self.stale >= first) & (self.stale < stop)].tolist()
        slips = [Slip(self._time_s(at), -1, "board") for at in stale]
        for row in np.flatnonzero(np.diff(index) != 1).tolist():
            low, high = int(index[row]) + 1, int(index[row + 1])
            if high < low and first <= high < stop:
                slips.append(Slip(self._time_s(high), high - low, "board"))
            elif max(low, first) < min(high, stop):
                start = max(low, first)
                for samples, cause in self._causes(row, low, high):
                    if samples := min(samples, min(high, stop) - start):
                        slips.append(Slip(self._time_s(start), samples, cause))
                        start += samples
        return slips

    def _causes(self, row: int, low: int, high: int) -> list[tuple[int, Cause]]:
        """Shares out the gap before a row."""
        gap, packet = high - low, self.received.packet
        at_an_end = row in (0, len(self.index))
        destroyed = 0 if at_an_end else int(self.received.destroyed[row])
        if destroyed and gap <= destroyed + 1:
            return [(gap, "damage")]
        rest = gap - destroyed
        if self.wired and (packet > 1 or self.received.corrected):
            # Only what the wired link lacks as well was never sampled.
            unsent = sum(s.samples for s in self.wired._slips(low, high) if s.cause == "board")
            unsent = int(np.clip(unsent, 0, rest))
        elif packet > 1:
            unsent = 0 if at_an_end or destroyed else rest % packet
        else:
            unsent = 0 if self.received.corrected else rest
        return [(destroyed, "damage"), (unsent, "board"), (rest - unsent, "packet")]

    def _time_s(self, index: int) -> float:
        return self.lattice.origin_s + self.lattice.period_s * index


def track(received: Received, stimulus: Stimulus, device: Device) -> Track | None:
    """None if this programme, with this run's code, is not in the frames."""
    names = [name for name in stimulus.channels if name in received.values]
    predicted = {n: predict(device, n, stimulus.channels[n], RATE_HZ) for n in stimulus.channels}
    signed_s = [(e.start_s, e.stop_s) for e in stimulus.events if e.kind == "signature"]
    # The axes come first: their code never stops, and no filter or reference ECG touches it.
    order = [n for n in device.axes if n in names] + [n for n in names if n == "ecg"]
    for rate_hz in _likely_rates_hz(received, device.sampling.rate_hz):
        for name in order:
            axis = name in device.axes
            anchors = find_anchors(
                received.values[name],
                received.heard_s,
                predicted[name],
                RATE_HZ,
                rate_hz,
                block=max(32, round(_BLOCK_S * rate_hz * (1 if axis else 1.5))),
                coded_s=[(0.0, stimulus.duration_s)] if axis else signed_s,
            )
            if (fit := fit_lattice(anchors, rate_hz)) is None:
                continue
            found = _place(received, stimulus, device, predicted, name, *fit)
            if _signed(found, name, predicted[name], signed_s):
                return found
    return None


def _likely_rates_hz(received: Received, nominal_hz: float) -> list[float]:
    """Arrival times cannot measure the rate, but they can tell 250 Hz from 200."""
    span_s = float(np.ptp(received.heard_s))
    heard_hz = float(np.ptp(received.counted)) / span_s if span_s > 0 else nominal_hz
    far_off = 0.02 < abs(heard_hz / nominal_hz - 1) < 4 and heard_hz > 10
    return [nominal_hz, heard_hz] if far_off else [nominal_hz]


def _place(
    received: Received,
    stimulus: Stimulus,
    device: Device,
    predicted: dict[str, Floats],
    timing_channel: str,
    lattice: Lattice,
    rows: Ints,
    known: Ints,
) -> Track:
    first = lattice.index_from(-_MARGIN_S)
    time_s = lattice.time_s(np.arange(first, lattice.index_from(stimulus.duration_s + _MARGIN_S)))
    # Between two anchors with the same slip, every row's index is as good as known.
    slips = known - received.counted[rows]
    span = np.searchsorted(rows, np.arange(len(received)), side="right")
    steady = np.concatenate([[False], np.diff(slips) == 0, [False]])[span]
    steady[rows] = True
    sure = (received.counted + slips[np.maximum(span - 1, 0)] - first)[steady]
    sure = np.clip(sure, 0, len(time_s) - 1)
    calm = _calm(stimulus, device, time_s, lattice.period_s)[sure]
    live = {}
    for name in sorted(predicted, key=lambda name: name != timing_channel):
        if name in received.values:
            model = np.interp(time_s, stimulus.time_s, predicted[name])
            quiet = calm if name == "ecg" else np.ones(len(sure), dtype=bool)
            observed = received.values[name][steady]
            live[name] = fit_live(model, sure, observed, quiet, device.sampling.max_code)
            if device.switching is None:  # else a drift could be a reference ECG
                width = round(_DRIFT_S / lattice.period_s)
                drift = drifting(observed - live[name].codes[sure], sure, len(model), width)
                fit = fit_live(model, sure, observed - drift[sure], quiet, device.sampling.max_code)
                live[name] = replace(fit, codes=fit.codes + drift)
    throughout = timing_channel in device.axes
    rough = Track(received, received.counted, lattice, live, first, coded_throughout=throughout)
    return replace(rough, index=place_against(rough, rough.expectation(rough.inputs), rows, known))


def place_against(track: Track, expectation: Expectation, rows: Ints, known: Ints) -> Ints:
    received = track.received
    return place(
        received.columns(track.inputs),
        expectation,
        received.counted,
        (rows, known),
        received.destroyed > 0,
        received.packet,
    )


def _calm(stimulus: Stimulus, device: Device, time_s: Floats, period_s: float) -> Bools:
    """Where there has been too little motion for a reference ECG to be due."""
    if device.switching is None:
        return np.ones(len(time_s), dtype=bool)
    moving = np.zeros(len(time_s), dtype=bool)
    for axis in set(device.axes) & set(stimulus.channels):
        moving |= np.abs(stimulus.at(axis, time_s)) > 0.6 * device.switching.motion_threshold_g
    return ~widened(moving, round((device.switching.hold_s + 0.3) / period_s))


def _signed(
    found: Track, name: str, predicted: Floats, signed_s: list[tuple[float, float]]
) -> bool:
    """Steps and beats are the same in every run; only the code proves that this is ours."""
    time_s = found.lattice.time_s(found.index)
    for start_s, stop_s in signed_s:
        inside = (time_s >= start_s) & (time_s < stop_s)
        seen = found.received.values[name][inside]
        if len(seen) >= 30 and np.ptp(seen):
            model = np.interp(time_s[inside], np.arange(len(predicted)) / RATE_HZ, predicted)
            if np.corrcoef(seen, model)[0, 1] >= _MIN_SIGNATURE_MATCH:
                return True
    return False
