"""Compares what came down the line with the lead that was injected."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.devices.phone.spectrum import taper

FINE = 8  # a lead is known at this many times the terminal's sample rate

_ECG_BAND_HZ = (40.0, 50.0)
_RATIOS = (1, 2, 3, 4)
_SHARP_CODES = 3.0


def finer(values: Floats) -> Floats:
    """Band-limited interpolation of a signal that begins and ends at rest."""
    size = 1 << len(values).bit_length()
    return np.fft.irfft(np.fft.rfft(values, size), FINE * size)[: FINE * len(values)] * FINE


def locate(part: Floats, whole: Floats, stride: int) -> tuple[int, float]:
    """Where in `whole` its every `stride`th value is most like `part`, and their correlation."""
    span, count = (len(part) - 1) * stride + 1, len(part)
    if span > len(whole) or count < 2:
        return 0, 0.0
    size = 1 << (len(whole) - 1).bit_length()

    def sliding(values: Floats, weights: Floats) -> Floats:
        comb = np.zeros(size)
        comb[:span:stride] = weights
        products = np.fft.rfft(values, size) * np.fft.rfft(comb).conj()
        return np.fft.irfft(products, size)[: len(whole) - span + 1]

    centred, ones = part - part.mean(), np.ones(count)
    spread = sliding(whole**2, ones) - sliding(whole, ones) ** 2 / count
    scale = np.sqrt(np.maximum(spread, 1e-3 * spread.max()) * (centred @ centred))
    likeness = sliding(whole, centred) / np.maximum(scale, 1e-9)
    return int(likeness.argmax()), float(likeness.max())


def distortion_pct(got: Floats, due: Floats) -> float:
    """The root-mean-square difference, in percent of the lead (PRD), but for gain and offset."""
    if not (got.std() and due.std()):
        return 100.0
    return float(100 * np.sqrt(1 - max(np.corrcoef(got, due)[0, 1], 0) ** 2))


def ecg_distortion_pct(got: Floats, due: Floats, rate_hz: float) -> float:
    """The same, of what lies in a monitor's band."""
    gains = taper(np.fft.rfftfreq(2 * len(got), 1 / rate_hz).astype(np.float64), *_ECG_BAND_HZ)
    got, due = (np.fft.irfft(np.fft.rfft(np.r_[x, x[::-1]]) * gains)[: len(x)] for x in (got, due))
    return distortion_pct(got, due)


def turning_point(samples: Floats) -> Floats:
    """Of each two samples after the first: the former if the slope turns there, else the latter."""
    kept = [float(samples[0])]
    for former, latter in zip(samples[1::2].tolist(), samples[2::2].tolist(), strict=False):
        kept.append(former if (former - kept[-1]) * (latter - former) < 0 else latter)
    return np.array(kept[1:])


@dataclass(frozen=True)
class Stored:
    ratio: int  # of samples taken to bytes sent
    due: Floats  # the lead at each byte's time
    gain_error_pct: float
    turns_kept_pct: float  # 100 for the turning-point rule, 0 for keeping every other sample


def judge_stored(codes: Floats, lead: Floats) -> Stored:
    """Finds stored codes in a lead that is given FINE times as densely as it was sampled."""
    places = {ratio: locate(codes, lead, FINE * ratio) for ratio in _RATIOS}
    ratio = max(places, key=lambda r: places[r][1])
    lead = np.pad(lead, (3 * FINE, FINE * (ratio * len(codes) + 3)), mode="edge")
    start = places[ratio][0] + 3 * FINE
    if ratio != 2:
        return Stored(ratio, lead[start :: FINE * ratio][: len(codes)], np.nan, np.nan)

    def fit(first: int) -> tuple[float, float, Floats]:
        samples = lead[first - 2 * FINE :: FINE][: 2 * len(codes) + 1]
        latter = samples[2::2]
        terms = np.column_stack([latter, turning_point(samples) - latter, np.ones(len(codes))])
        gain, turns, offset = np.linalg.lstsq(terms, codes, rcond=None)[0].tolist()
        misfit = float(np.abs(codes - terms @ [gain, turns, offset]).mean())
        return misfit, gain, gain * samples + offset

    # Samples kept early pull the match off by a part of a sample, so the phase is sought again.
    _, gain, samples = min(map(fit, range(start - FINE, start + FINE + 1)), key=lambda f: f[0])
    return Stored(ratio, samples[2::2], 100 * (gain - 1), _turns_kept_pct(codes, samples))


def _turns_kept_pct(codes: Floats, samples: Floats) -> float:
    """Counts only the turns that are too sharp for noise or rounding to have hidden."""
    former, latter = samples[3::2], samples[4::2]
    rise, onward = former - codes[:-1], latter - former
    sharp = (rise * onward < 0) & (np.minimum(abs(rise), abs(onward)) > _SHARP_CODES)
    kept = abs(codes[1:] - former) < abs(codes[1:] - latter)
    return float(100 * kept[sharp].mean()) if sharp.any() else 0.0
