"""The analog path, measured against the device file's."""

from dataclasses import dataclass

import numpy as np

from hil.analysis.curve import codes_per_unit, predict
from hil.analysis.live import widened
from hil.analysis.stream import Stream
from hil.analysis.tones import ToneFit, fit_tones
from hil.arrays import Floats, Ints
from hil.config.device import Device, Filter
from hil.errors import Blocked, NotObserved
from hil.waveforms.stimulus import RATE_HZ, Event, Stimulus

_FLOOR_CODES = 0.05  # below this a fit cannot tell a tone from nothing
_MIN_SAMPLES = 40
_EDGE_S = 0.06
_MAINS_HZ = (50.0, 60.0)
_SLIP_REACH_S = 0.08  # samples this near a gap may have been placed on the wrong side of it


@dataclass(frozen=True)
class Response:
    """Codes per mV by frequency in Hz, as measured and as the device file has it."""

    measured: dict[float, float]
    nominal: dict[float, float]

    def ratio(self, frequency_hz: float) -> float:
        return self.measured[frequency_hz] / self.nominal[frequency_hz]

    def error_pct(self, frequency_hz: float, relative_to_hz: float | None = None) -> float:
        base = 1.0 if relative_to_hz is None else self.ratio(relative_to_hz)
        return 100 * (self.ratio(frequency_hz) / base - 1)


def live(stream: Stream) -> Stream:
    """The samples that came through the analog path."""
    kept = stream.select(~stream.substituted) if stream.corrected else stream
    if len(kept) < _MIN_SAMPLES:
        raise Blocked(f"the {stream.name} link sent only {len(kept)} live samples of this signal")
    return kept


def evenly_sampled(stream: Stream, name: str = "ecg") -> tuple[Floats, Floats]:
    """Times and codes with no gaps, for filters: lost samples are bridged by straight lines."""
    kept = live(stream)
    time_s = kept.time_s[0] + np.arange(np.ptp(kept.index) + 1) / kept.rate_hz
    return time_s, np.interp(time_s, kept.time_s, kept[name])


def tones_on(stimulus: Stimulus, name: str = "ecg") -> list[Event]:
    return [e for e in stimulus.events if e.input == name and e.kind in ("tone", "hum")]


def tone_fit(
    stream: Stream, stimulus: Stimulus, played_on: str = "ecg", seen_on: str = "ecg"
) -> ToneFit:
    """For a stimulus whose tones all play throughout."""
    kept = _steady(stream, stimulus)
    frequencies_hz = [event.frequency_hz for event in tones_on(stimulus, played_on)]
    return fit_tones(kept.time_s, kept[seen_on], frequencies_hz)


def _steady(stream: Stream, stimulus: Stimulus) -> Stream:
    kept = live(stream)
    return kept.select((kept.time_s > 0.05) & (kept.time_s < stimulus.duration_s - 0.05))


def _well_placed(stream: Stream) -> Stream:
    return live(stream.select(~stream.near_a_slip(stream.time_s, _SLIP_REACH_S)))


def mains_codes(quiet: Stream) -> float:
    """The rms of 50 and 60 Hz hum, which a board on a battery cannot make by itself."""
    kept = live(quiet)
    phase = 2 * np.pi * np.outer(kept.time_s, _MAINS_HZ)
    design = np.column_stack([np.sin(phase), np.cos(phase), np.ones(len(kept))])
    fitted = design @ np.linalg.lstsq(design, kept["ecg"], rcond=None)[0]
    return float(fitted.std())


def distortion_codes(tones: Stream, stimulus: Stimulus, floor_codes: float) -> float:
    """The rms that neither the tones, their jitter nor the noise floor explain."""
    fit = tone_fit(_well_placed(tones), stimulus)
    explained = fit.jitter_s**2 * np.mean(fit.slope_codes_per_s**2) + floor_codes**2
    return float(np.sqrt(max(np.mean(fit.residual_codes**2) - explained, 0.0)))


def wild_in_tones(tones: Stream, stimulus: Stimulus) -> int:
    """Samples so far off that the fit left them out of the gain, jitter and distortion."""
    kept = _well_placed(tones)
    return len(_steady(kept, stimulus)) - len(tone_fit(kept, stimulus).residual_codes)


def wild(stream: Stream) -> int:
    """Samples that the stimulus and the board's ordinary noise cannot explain."""
    kept = _well_placed(stream)
    return int((np.abs(kept["ecg"] - kept.expected["ecg"]) > 1.5 * kept.tolerance["ecg"]).sum())


def folded_back(overloaded: Stream, device: Device) -> int:
    """Samples that were due near one rail, and came out nearer the other."""
    kept, half = _well_placed(overloaded), device.sampling.max_code / 2
    due, seen = kept.expected["ecg"] - half, kept["ecg"] - half
    return int(((np.abs(due) > 0.7 * half) & (due * seen < 0)).sum())


def response(
    stream: Stream, stimulus: Stimulus, device: Device, played_on: str = "ecg", seen_on: str = "ecg"
) -> Response:
    """At a hum's frequency the nominal value leaves the notch out, so the ratio is its depth."""
    peaks = tone_fit(stream, stimulus, played_on, seen_on).peak_codes
    tones = tones_on(stimulus, played_on)
    return Response(
        {
            e.frequency_hz: max(peaks[e.frequency_hz], _FLOOR_CODES) / abs(e.amplitude)
            for e in tones
        },
        {
            e.frequency_hz: codes_per_unit(device, seen_on, e.frequency_hz, notch=e.kind != "hum")
            for e in tones
        },
    )


def notch_depth_db(curve: Response, mains_hz: float, relative_to_hz: float) -> float:
    return float(20 * np.log10(curve.ratio(relative_to_hz) / curve.ratio(mains_hz)))


def highpass(device: Device) -> Filter:
    """The ECG path's highest."""
    stages = [stage for stage in device.inputs["ecg"].filters if stage.kind == "highpass"]
    if not stages:
        raise NotObserved("the device file has no high-pass")
    return max(stages, key=lambda stage: stage.frequency_hz)


def highpass_corner_hz(stream: Stream, stimulus: Stimulus, device: Device) -> float:
    """The corner whose droop after a step best fits the samples, whatever the gain and offset."""
    kept, stage, path = live(stream), highpass(device), device.inputs["ecg"]
    # The edges, and the end of the signal before, are the low-pass's business.
    steepness = np.abs(np.gradient(stimulus.channels["ecg"]))
    edges = widened(steepness > 0.1 * steepness.max(), round(_EDGE_S * RATE_HZ))
    use = (np.interp(kept.time_s, stimulus.time_s, edges) == 0) & (kept.time_s > 2 * _EDGE_S)
    use &= (kept["ecg"] > 0) & (kept["ecg"] < device.sampling.max_code)
    time_s, codes = kept.time_s[use], kept["ecg"][use]
    if len(codes) < _MIN_SAMPLES:
        raise Blocked("the step is clipped")

    def misfit(corner_hz: float) -> float:
        moved = stage.model_copy(update={"frequency_hz": corner_hz})
        filters = [moved if other is stage else other for other in path.filters]
        trial = device.model_copy(
            update={"inputs": {"ecg": path.model_copy(update={"filters": filters})}}
        )
        step = np.interp(
            time_s, stimulus.time_s, predict(trial, "ecg", stimulus.channels["ecg"], RATE_HZ)
        )
        left_over = np.exp(-2 * np.pi * corner_hz * time_s)  # from what was played before
        design = np.column_stack([step, left_over, np.ones(len(step))])
        return float(np.abs(design @ np.linalg.lstsq(design, codes, rcond=None)[0] - codes).sum())

    corner_hz = stage.frequency_hz
    for reach in (4, 1.4, 1.09, 1.02):
        corner_hz = float(min(corner_hz * np.geomspace(1 / reach, reach, 7), key=misfit))
    return corner_hz


def polarity(stream: Stream, stimulus: Stimulus, device: Device) -> int:
    """1 if the ECG is the way up that the device file says, else -1."""
    kept = live(stream)
    model = predict(device, "ecg", stimulus.channels["ecg"], RATE_HZ)
    swing = kept["ecg"] - kept["ecg"].mean()
    return 1 if swing @ np.interp(kept.time_s, stimulus.time_s, model) > 0 else -1


def stuck_bits(stream: Stream, device: Device) -> list[str]:
    """Bits that never change in a channel although the signal should have changed them often.

    So are bits that only ever follow the one below.
    """
    kept, stuck = live(stream), []
    for name, expected in kept.expected.items():
        seen, due = kept[name].astype(np.int64), np.rint(expected).astype(np.int64)
        for bit in range(device.sampling.bits):
            # One wrong digit must not clear a stuck bit.
            share, due_share = (float(np.mean(codes >> bit & 1)) for codes in (seen, due))
            if min(share, 1 - share) < 0.005 and min(due_share, 1 - due_share) > 0.15:
                stuck.append(f"{name} bit {bit} at {round(share)}")
            elif bit and _unlike_below(seen, bit) < 0.005 and _unlike_below(due, bit) > 0.15:
                stuck.append(f"{name} bit {bit} tied to bit {bit - 1}")
    return stuck


def _unlike_below(codes: Ints, bit: int) -> float:
    return float(np.mean((codes >> bit ^ codes >> bit - 1) & 1))


def axis_noise_mg(stream: Stream, device: Device, axis: str) -> float:
    """The rms about the injected motion, less the few samples that a link may have changed."""
    error = np.sort(np.abs(stream[axis] - stream.expected[axis]))[: len(stream) * 499 // 500]
    return float(1e3 * np.sqrt(np.mean(error**2)) / device.codes_per_unit(axis))


def axis_errors(
    stream: Stream, stimulus: Stimulus, device: Device, axis: str
) -> tuple[float, float]:
    """Zero error in mg, and scale error in percent."""
    if axis not in stream.values or axis not in stimulus.channels:
        raise NotObserved(f"{axis} is not wired, or not in the frames")
    codes, injected_g = stream[axis], stimulus.at(axis, stream.time_s)
    scale, zero = np.polyfit(injected_g, codes, 1)
    nominal = device.codes_per_unit(axis)
    zero_mg = 1e3 * (zero - device.inputs[axis].rest_code) / nominal
    return float(zero_mg), float(100 * (scale / nominal - 1))
