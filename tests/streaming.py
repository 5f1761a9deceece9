"""A simulated front end, driven without a bench, for tests of the analysis."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from hil.analysis.tracking import Received, track
from hil.config.device import load_device
from hil.virtual.devices.handheld.design import HandheldDesign
from hil.virtual.devices.scale import ScaleDesign
from hil.virtual.devices.stream.design import Design, built
from hil.virtual.devices.stream.sampler import Sampler
from hil.waveforms.programme import programmes
from hil.waveforms.render import load_stimulus

DESIGNS = {
    "stream": Design(),
    "handheld": HandheldDesign(),
    "scale": ScaleDesign(),
    "belt": Design(
        rate_hz=200, gain=203.8, highpass_hz=5.3, highpass_order=2, notch_hz=60, noise_uv=13
    ),
}


class Played:
    """The ECG channel of one board, for signals played as a run would play them."""

    def __init__(self, name, seed, signals=("quiet", "rest-72bpm", "tones", "step"), **changes):
        self.device, rng = load_device(name), np.random.default_rng(seed)
        stimuli = [load_stimulus(signal, self.device) for signal in signals]
        [self.programme] = programmes(stimuli, self.device, [["ecg"]], 1000, rng)
        self.stimulus = self.programme.stimulus
        self.board = built(replace(DESIGNS[name], **changes), rng, frozenset())
        socket = SimpleNamespace(now_s=-0.1, rng=rng, faults=frozenset())
        sampler = Sampler(self.board, socket, lambda t: 1e-3 * self.stimulus.at("ecg", t))
        blocks = [sampler.until(t) for t in np.arange(0, self.stimulus.duration_s + 0.5, 0.5)]
        self.time_s, _, self.codes = map(np.concatenate, zip(*blocks, strict=True))

    def track(self, rows=slice(None)):
        """As if only these rows had been sent."""
        codes, heard_s = self.codes[rows].astype(float), self.time_s[rows] + 0.01
        counted = np.arange(len(codes))
        received = Received("usb", {"ecg": codes}, heard_s, counted, 0 * counted)
        return track(received, self.stimulus, self.device)

    def stream(self, rows=slice(None)):
        """The judged part, in the programme's own time."""
        judged = self.programme.judged
        return self.track(rows).stream(judged.start_s, judged.stop_s, judged.start_s)

    def take(self, name):
        [window] = [window for window in self.programme.windows if window.name == name]
        span_s = window.start_s, window.stop_s
        return self.track().stream(*span_s), self.stimulus.cut(*span_s)

    def rate_error_ppm(self, stream):
        return 1e6 * (stream.rate_hz / self.board.rate_hz - 1) - self.board.clock_error_ppm
