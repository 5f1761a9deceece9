"""What the handheld records while no host answers, placed against what was played meanwhile."""

from dataclasses import dataclass, replace

import numpy as np

from hil.analysis.framing import usable
from hil.analysis.stream import Stream
from hil.analysis.tracking import track
from hil.bench.bench import Bench
from hil.bench.rig import Rig
from hil.bench.shot import Shot
from hil.config.device import Device
from hil.devices.handheld.host import LINK
from hil.devices.handheld.special import Special
from hil.formats.frames import Frames, decode
from hil.formats.template import Template
from hil.waveforms.code import signature
from hil.waveforms.stimulus import Stimulus

_TIMER_SLACK = 1.1


@dataclass(frozen=True)
class Stored:
    samples: int
    damaged: int  # frames
    stream: Stream | None  # in the programme's time; None if it is not this run's


def code_throughout(bench: Bench, name: str, duration_s: float) -> Stimulus:
    """A new random code, which fixes every sample in time."""
    rng = np.random.default_rng(bench.step(f"draw {name}", int, Rig.draw))
    return replace(signature(bench.device, duration_s, rng), name=name)


def absence_s(facts: Special) -> float:
    """From S, through an unanswered ReadyA and the recording, to the ReadyB."""
    return round(_TIMER_SLACK * (facts.go_timeout_s + facts.record_s) + 2 * facts.boot_s, 1)


def said_at_s(shot: Shot, word: str) -> float | None:
    """When a word came, in the programme's time, by the host's clock."""
    at = shot.raw(LINK).find(word.encode())
    ends, heard_s = shot.reads(LINK)
    return None if at < 0 else float(heard_s[np.searchsorted(ends, at + len(word))])


def frames_in(text: str, device: Device) -> Frames:
    link = device.links[LINK]
    template = Template.parse(link.frame or "")
    return decode(text.encode("latin-1"), template, link.checksum, starts_clean=True)


def stored(text: str, played: Stimulus, device: Device, until_s: float) -> Stored:
    """`until_s` is roughly when the recording ended."""
    frames, rate_hz = frames_in(text, device), device.sampling.rate_hz
    about_s = until_s - np.arange(len(frames))[::-1] / rate_hz
    received = usable("flash", frames, about_s, device, device.links[LINK].counter_modulus)
    damaged = int(received.destroyed.sum()) + bool(frames.head_bytes) + bool(frames.tail_bytes)
    found = track(received, played, device) if len(received) else None
    if found is None:
        return Stored(len(received), damaged, None)
    first_s, last_s = found.lattice.time_s(found.index[[0, -1]]).tolist()
    start_s = first_s - 0.5 / rate_hz
    return Stored(len(received), damaged, found.stream(start_s, last_s + 0.5 / rate_hz, start_s))
