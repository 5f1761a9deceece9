"""The intervals of an injected ECG, beside those of the board's denoised output."""

import numpy as np

from hil.analysis.analog import evenly_sampled
from hil.analysis.delineation_shifts import Shift, interval_shifts
from hil.analysis.denoise import denoise
from hil.analysis.stream import Stream
from hil.arrays import Floats
from hil.errors import Blocked
from hil.waveforms.stimulus import RATE_HZ, Stimulus


def denoised(
    stream: Stream, reference: Floats, alpha: float = -1.0, beta: float = 1.0
) -> tuple[Floats, Floats]:
    """Times and codes. `reference` is the same heart with no noise, at the stream's rate."""
    time_s, codes = evenly_sampled(stream)
    try:
        return time_s, denoise(codes, stream.rate_hz, reference, alpha, beta)
    except ValueError as cause:
        raise Blocked(f"the ECG cannot be denoised: {cause}") from None


def shifts(stream: Stream, stimulus: Stimulus) -> dict[str, Shift]:
    """For a clean stimulus, which serves as the denoiser's reference."""
    sent = stimulus.at("ecg", np.arange(0, stimulus.duration_s, 1 / stream.rate_hz))
    time_s, codes = denoised(stream, sent)
    skipped = round(time_s[0] * stream.rate_hz)
    captured = np.pad(codes, (skipped, 0), "edge")
    return interval_shifts(
        stimulus.channels["ecg"], RATE_HZ, captured, stream.rate_hz, stimulus.beats
    )
