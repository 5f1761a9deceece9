"""The simulated node's own constants, and its faults."""

from dataclasses import dataclass, replace
from typing import Any

from hil.virtual.faults import Fault


@dataclass(frozen=True)
class Design:
    """A bench file changes these in [virtual.board]."""

    codes_per_mv: float = 100.0
    noise_codes: float = 0.35
    discard_samples: int = 70
    learn_samples: int = 200
    low_pct: int = 80
    high_pct: int = 120
    fixed_reference: int = 0  # if set, nothing is learnt
    t_after_samples: int = 20
    t_before_samples: int = 30
    needs_t: bool = True
    latency_s: float = 0.008
    node_id: int = 1
    neighbour_id: int = 0  # if set, the gateway also hears that node, on somebody at 75 bpm


_WRONG_VALUES: dict[Fault, dict[str, Any]] = {
    Fault("fixed-window", "rpeak", "88 to 132 for everyone"): {"fixed_reference": 110},
    Fault("window-narrow", "rpeak", "15 %, not 20"): {"low_pct": 85, "high_pct": 115},
    Fault("window-wide", "rpeak", "up to 126 %"): {"high_pct": 126},
    Fault("gate-early", "rpeak", "opens 3 samples early"): {"t_after_samples": 17},
    Fault("gate-short", "rpeak", "closes 3 samples early"): {"t_before_samples": 27},
    Fault("gate-open", "rpeak", "no T wave is needed"): {"needs_t": False},
    Fault("no-discard", "rpeak", "learns from the first sample"): {
        "discard_samples": 0,
        "learn_samples": 270,
    },
    Fault("learning-slow", "timing", "30 samples more"): {"learn_samples": 230},
    Fault("learning-short", "timing", "30 samples fewer"): {"learn_samples": 170},
    Fault("radio-late", "timing", "200 ms more"): {"latency_s": 0.208},
    Fault("gain-low", "analog", "-14 %"): {"codes_per_mv": 86.0},
}

FAULTS = (
    *_WRONG_VALUES,
    Fault("packet-twice", "radio", "1 packet in 20"),
    Fault("chatty", "radio", "a status packet every second"),
    Fault("radio-dead", "radio", "nothing is sent"),
    Fault("crc-wrong", "framing", "1 frame in 20"),
    Fault("stray-byte", "framing", "after 1 frame in 10"),
)


def built(design: Design, faults: frozenset[str]) -> Design:
    for fault, changes in _WRONG_VALUES.items():
        if fault.name in faults:
            design = replace(design, **changes)
    return design
