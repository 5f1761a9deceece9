"""Gain and filter corners from the size of tones. Only a model can tell the two apart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis.curve import response
from hil.arrays import Floats
from hil.config.device import Filter

GOOD_MISFIT_PCT = 1.0

_MAINS_HZ = (50.0, 60.0)


@dataclass(frozen=True)
class Fit:
    gain: float
    filters: list[Filter]
    held: list[Filter]  # too far above the tones to be measured
    misfit_pct: float  # rms, of the largest gain measured


def fit_response(frequency_hz: Floats, gains: Floats, design: Sequence[Filter]) -> Fit:
    """The design's stages with other values; or, if those cannot fit, a near relative that does."""
    fits = []
    for stages in _structures(list(design)):
        starts = _starts(stages, frequency_hz, gains)
        fits.append(min((_fit(frequency_hz, gains, s) for s in starts), key=lambda f: f.misfit_pct))
        if fits[-1].misfit_pct < GOOD_MISFIT_PCT and _notches_seen(fits[-1], frequency_hz):
            return fits[-1]
    return fits[0]


def _structures(design: list[Filter]) -> Iterator[list[Filter]]:
    unnotched = [stage for stage in design if stage.kind != "notch"]
    bases = [design, unnotched] if unnotched != design else [design]
    yield from bases
    for stages in bases:
        for at, stage in enumerate(stages):
            for order in (1, 2, 3, 4) if stage.kind in ("highpass", "lowpass") else ():
                if order != stage.order:
                    yield [
                        *stages[:at],
                        stage.model_copy(update={"order": order}),
                        *stages[at + 1 :],
                    ]


def _starts(stages: list[Filter], frequency_hz: Floats, gains: Floats) -> Iterator[list[Filter]]:
    """A notch is narrow, so the search must begin near it."""
    yield stages
    if any(stage.kind == "notch" for stage in stages):
        above = frequency_hz > frequency_hz[gains.argmax()]
        deepest_hz = frequency_hz[above][gains[above].argmin()] if above.any() else _MAINS_HZ[0]
        for start_hz in {*_MAINS_HZ, float(deepest_hz) + 0.1}:
            moved = {"frequency_hz": start_hz}
            yield [s.model_copy(update=moved) if s.kind == "notch" else s for s in stages]


def _notches_seen(fit: Fit, frequency_hz: Floats) -> bool:
    """A fit gets rid of a notch that the board lacks by making it too narrow, or moving it away."""
    notches = [stage for stage in fit.filters if stage.kind == "notch" and stage not in fit.held]
    return all(np.abs(response([notch], frequency_hz)).min() < 0.7 for notch in notches)


def _fit(frequency_hz: Floats, gains: Floats, stages: list[Filter]) -> Fit:
    from scipy.optimize import least_squares

    held = [s for s in stages if s.frequency_hz > 1.2 * frequency_hz.max() or s.kind == "average"]
    free = [
        (at, key)
        for at, stage in enumerate(stages)
        if stage not in held
        for key in ("frequency_hz", "q")[: 1 + (stage.kind == "notch")]
    ]

    def model(logs: Floats) -> list[Filter]:
        filters = list(stages)
        for (at, key), value in zip(free, np.exp(logs[1:]).tolist(), strict=True):
            filters[at] = filters[at].model_copy(update={key: value})
        return filters

    def errors(logs: Floats) -> Floats:
        curve = np.exp(logs[0]) * np.abs(response(model(logs), frequency_hz))
        return np.asarray((curve - gains) / gains.max())

    start = np.log([gains.max(), *(getattr(stages[at], key) for at, key in free)])
    best = least_squares(errors, start, bounds=(start - 5, start + 5), max_nfev=60)
    misfit_pct = 100 * float(np.sqrt(np.mean(best.fun**2)))
    return Fit(float(np.exp(best.x[0])), model(best.x), held, misfit_pct)
