"""The simulated terminal's own constants, those of its line, and its faults."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.virtual.faults import Fault

AUDIO_HZ = 8000


@dataclass(frozen=True)
class Design:
    """A bench file changes these in [virtual.board]."""

    lowpass_hz: float = 100.0
    noise_codes: float = 0.3
    lead2_leak: float = 0.002  # of lead 1
    ch1_deviation_hz: float = 250.0
    ch2_centre_hz: float = 1700.0

    call_hz: float = 400.0
    burst_s: float = 0.02
    gap_s: float = 0.03
    pause_s: float = 0.2
    tries: int = 3

    baud: float = 300.0
    modem_offset_hz: float = 0.0
    block_bytes: int = 128
    blocks: int = 2

    # The bench's side.
    line_noise_dbm: float = -70.0
    weak_dbm: float = -45.0
    full_scale_dbm: float = 0.0  # the sine that just fills the sound card's range
    recorder_late_s: float = 0.0
    stereo: bool = True
    far_end_on: bool = True
    far_end_acks: bool = True


_WRONG_VALUES: dict[Fault, dict[str, Any]] = {
    Fault("carrier-off", "analog", "channel 2 is 15 Hz off its centre"): {"ch2_centre_hz": 1715},
    Fault("deviation-low", "analog", "channel 1, -8 %"): {"ch1_deviation_hz": 230},
    Fault("crosstalk", "analog", "3 % of lead 1 in lead 2"): {"lead2_leak": 0.03},
    Fault("noisy", "analog", "4 codes rms"): {"noise_codes": 4},
    Fault("lowpass-wrong", "analog", "33 Hz"): {"lowpass_hz": 33},
    Fault("burst-long", "timing", "+6 %"): {"burst_s": 0.0212},
    Fault("gap-short", "timing", "-6 %"): {"gap_s": 0.0282},
    Fault("pause-long", "timing", "+5 %"): {"pause_s": 0.21},
    Fault("tries-four", "timing", "one too many"): {"tries": 4},
    Fault("call-tone-off", "timing", "+6 % in frequency"): {"call_hz": 424},
    Fault("baud-wrong", "framing", "+2 %"): {"baud": 306},
    Fault("modem-off-tune", "framing", "+18 Hz"): {"modem_offset_hz": 18},
    Fault("block-short", "framing", "127 bytes"): {"block_bytes": 127},
}

FAULTS = (
    *_WRONG_VALUES,
    Fault("line-dead", "analog", "nothing reaches the line"),
    Fault("carrier-dead", "analog", "channel 3 is silent"),
    Fault("modem-dead", "framing", "no carrier"),
    Fault("stop-bit-low", "framing", "1 character in 200"),
    Fault("checksum-wrong", "framing", "of the identification"),
    Fault("no-end", "framing", "the end message is left out"),
    Fault("no-repeat", "framing", "a refusal is ignored"),
    Fault("no-wait", "framing", "goes on before the answer"),
    Fault("uncompressed", "framing", "every sample is sent"),
    Fault("no-turning-point", "framing", "every other sample is kept"),
)


def built(design: Design, rng: np.random.Generator, faults: frozenset[str]) -> Design:
    """One terminal off the line: the faults that are wrong values, and its timers' tolerance."""
    for fault, changes in _WRONG_VALUES.items():
        if fault.name in faults:
            design = replace(design, **changes)
    timer = rng.uniform(0.997, 1.003)
    return replace(
        design,
        burst_s=design.burst_s * timer,
        gap_s=design.gap_s * timer,
        pause_s=design.pause_s * timer,
        baud=design.baud / timer,
    )
