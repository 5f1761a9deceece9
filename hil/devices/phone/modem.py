"""A Bell 103 receiver: a discriminator in front of the shared UART decoder."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.analysis import uart
from hil.analysis.uart_timing import measure_bit
from hil.arrays import Floats
from hil.devices.phone.spectrum import Spectrum, throughout


class Band(NamedTuple):
    mark_hz: float
    space_hz: float


ORIGINATE, ANSWER = Band(1270, 1070), Band(2225, 2025)

_RATE_HZ = 4800
_TICKS = 64  # to a sample, so that an edge keeps its place between two
_FLAT_HZ, _STOP_HZ = 190, 290  # the nearest FM channel reaches to 325 Hz from the centre
_SQUELCH = 0.3  # of the carrier's level


@dataclass(frozen=True)
class Reception:
    data: bytes
    starts_s: Floats  # of each byte
    byte_s: float
    errors_s: Floats  # of each false start, bad stop bit and bad parity bit
    # NaN where too little was sent to tell.
    baud: float
    mark_hz: float
    space_hz: float


def receive(audio: Spectrum, band: Band, baud: float = 300, format: str = "8N1") -> Reception:
    """Reads at the nominal rate, as the far end would, and measures the true one."""
    middle_hz, bit = (band.mark_hz + band.space_hz) / 2, _RATE_HZ / baud
    baseband = audio.band(middle_hz, _FLAT_HZ, _STOP_HZ, _RATE_HZ)
    level = float(throughout(baseband.envelope, round(3 * bit)).max())
    carrier = throughout(baseband.envelope, round(bit)) > _SQUELCH * level
    # With no carrier a modem holds its output at mark.
    frequency_hz = np.where(carrier, baseband.frequency_hz, band.mark_hz)
    line, _ = uart.remove_glitches(_sliced(frequency_hz - middle_hz), bit * _TICKS)

    form, tick_s = uart.Format.parse(format), 1 / (_RATE_HZ * _TICKS)
    frames, fit = uart.decode(line, bit * _TICKS, form), measure_bit(line, form, bit * _TICKS)
    # A tone takes a bit to settle, so only the middles of long ones show its frequency.
    settled = round(2 * bit)
    marks = throughout(np.where(carrier, frequency_hz - middle_hz, 0), settled) > 0
    spaces = throughout(middle_hz - frequency_hz, settled) > 0
    return Reception(
        frames.values.astype(np.uint8).tobytes(),
        frames.starts.astype(np.float64) * tick_s,
        form.frame_bits / baud,
        frames.errors.astype(np.float64) * tick_s,
        1 / (fit.ticks * tick_s) if fit else np.nan,
        float(np.median(frequency_hz[marks])) if marks.any() else np.nan,
        float(np.median(frequency_hz[spaces])) if spaces.any() else np.nan,
    )


def _sliced(values: Floats) -> uart.Line:
    high = values > 0
    before = np.flatnonzero(high[1:] != high[:-1])
    crossings = before + values[before] / (values[before] - values[before + 1])
    return uart.Line(
        np.ceil(crossings * _TICKS).astype(np.int64), bool(high[0]), len(high) * _TICKS
    )
