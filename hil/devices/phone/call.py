"""One recorded call: the terminal on the left channel and, in stereo, the far end on the right.

A recorder's start is not known, so everything is placed by what it holds.
"""

from functools import cached_property

import numpy as np

from hil.analysis.curve import predict
from hil.arrays import Floats
from hil.config.device import Device
from hil.devices.phone import blocks
from hil.devices.phone.call_tone import Try, find_tries
from hil.devices.phone.design import Mode, terminal_of
from hil.devices.phone.fm import Carried
from hil.devices.phone.modem import Band, Reception, receive
from hil.devices.phone.spectrum import QUIET_S, Baseband, Spectrum, decibels, idle_level, throughout
from hil.devices.phone.waves import finer, locate
from hil.errors import BenchError, Blocked, NotObserved
from hil.formats.wav import Audio
from hil.waveforms.stimulus import RATE_HZ, Stimulus, points

_FM_RATE_HZ = 4000
_UP_BY_S = 1.5  # from the call's start; the carriers are on by then
_HEARD_DB = 10.0
_SLOWEST_HZ = 0.1  # a corner below this does nothing to leads that have no mean
_UNUSED_HZ = 690.0
_BEGAN_LATE = (
    'The line is already in use when the recording begins. Check the action "hang_up", and that'
    " the recorder starts within half a second of making its file."
)


class Call:
    def __init__(
        self, device: Device, mode: Mode, stimulus: Stimulus, audio: Audio, refusal_asked: bool
    ) -> None:
        self.device, self.design, self.mode = device, terminal_of(device), mode
        self.stimulus, self.refusal_asked = stimulus, refusal_asked
        self._near, *self._far = (Spectrum(side, audio.rate_hz) for side in audio.samples[:2])

    @cached_property
    def loudness_db(self) -> float:
        """The loudest that the line gets, over its idle noise."""
        power = self._near.band(1850, 1550, 1600, _FM_RATE_HZ).envelope ** 2
        width = _FM_RATE_HZ // 100
        levels = np.sqrt(power[: len(power) // width * width].reshape(-1, width).mean(axis=1))
        # Channel 2 is on in every mode, and nothing ever is at _UNUSED_HZ.
        carrier, unused = (
            idle_level(self._near.band(at_hz, 110, 130, 500).envelope, 500)
            for at_hz in (self.design.channels.ch2.centre_hz, _UNUSED_HZ)
        )
        if carrier > 5 * unused:
            raise BenchError(_BEGAN_LATE)
        return decibels(float(throughout(levels, 2).max()) / idle_level(levels, 100))

    @cached_property
    def tries(self) -> list[Try]:
        if self.loudness_db < _HEARD_DB:
            raise Blocked("the line is silent: check the cable from the terminal to the recorder")
        tries = find_tries(self._near, self.design.call_tone.frequency_hz)
        if tries and tries[0].start_s < QUIET_S:
            raise BenchError(_BEGAN_LATE)
        return tries

    @property
    def first_try(self) -> Try:
        if not self.tries:
            raise Blocked("the terminal sent no call tone")
        return self.tries[0]

    @cached_property
    def echoed(self) -> bool:
        """Whether the far end is heard to answer."""
        return any(find_tries(far, self.design.call_tone.frequency_hz) for far in self._far)

    def carrier_db(self, name: str) -> float:
        return self._carrier_db(self._channel(name))

    def carried(self, name: str) -> Carried:
        if self.carrier_db(name) < _HEARD_DB:
            raise Blocked(f"{name} has no carrier")
        channel = self.design.channel(name)
        got_hz = self._channel(name).frequency_hz - channel.centre_hz
        hz_per_code = channel.deviation_hz / self.design.full_deviation_v
        hz_per_code /= self.device.sampling.codes_per_v
        due_hz = self._codes(channel.input) * hz_per_code

        # The call tone places the stimulus to a second, and its ECG to a part of a millisecond.
        stride, first = round(_FM_RATE_HZ / RATE_HZ), points(_UP_BY_S)
        ecg_hz = due_hz[first : points(self.stimulus.event("ecg").stop_s)]
        start = round((self.first_try.start_s + _UP_BY_S - 1) * _FM_RATE_HZ)
        stretch_hz = got_hz[start:][: stride * (len(ecg_hz) + points(1.5))]
        got_hz = got_hz[start + locate(ecg_hz, stretch_hz, stride)[0] :: stride]
        last = min(len(due_hz), first + len(got_hz))
        return Carried(
            channel.input,
            self.stimulus.time_s[first:last],
            got_hz[: last - first],
            due_hz[first:last],
            hz_per_code * abs(self.device.codes_per_unit(channel.input)),
            self.stimulus.events,
        )

    @cached_property
    def modem(self) -> Reception:
        assert self.mode.sends_in
        return self._receive(self._near, self.mode.sends_in)

    @cached_property
    def modem_carrier_db(self) -> float:
        assert self.mode.sends_in
        return self._carrier_db(self._near.band(sum(self.mode.sends_in) / 2, 130, 190, 500))

    @cached_property
    def messages(self) -> list[blocks.Message]:
        if self.modem_carrier_db < _HEARD_DB:
            raise Blocked("the modem has no carrier")
        return blocks.messages(self.modem, self.design.blocks)

    @cached_property
    def turns(self) -> list[blocks.Turn]:
        assert self.mode.hears_in
        if not self._far:
            raise NotObserved("the recording is mono, so the far end is not heard")
        answers = self._receive(self._far[0], self.mode.hears_in)
        return blocks.turns(self.messages, answers, self.design.blocks)

    def require_fair_answers(self) -> None:
        """A terminal cannot finish in time if the far end keeps turning good blocks down."""
        turns = [t for t in self.turns if t.block.intact] if self._far else []
        if sum(not turn.accepted for turn in turns) > self.refusal_asked:
            raise Blocked("the far end did not accept a good block: check it and its cable")

    @property
    def stored_codes(self) -> Floats:
        """What the far end keeps of the lead that goes by modem, from rest."""
        kept = [m for m in blocks.without_repeats(self.messages) if m.kind == "block"]
        if len(kept) < 2 or not all(m.intact and m.payload for m in kept):
            raise Blocked("the blocks did not all arrive")
        codes = np.frombuffer(b"".join(m.payload for m in kept), np.uint8).astype(np.float64)
        return codes - self.device.inputs[self._stored_input].rest_code

    @property
    def stored_lead(self) -> Floats:
        """That lead's codes, FINE times as densely as the terminal samples it."""
        codes = finer(self._codes(self._stored_input)[: points(self.stimulus.event("ecg").stop_s)])
        places = np.arange(0, len(codes) - 1, RATE_HZ / self.device.sampling.rate_hz)
        return np.asarray(np.interp(places, np.arange(len(codes)), codes))

    @property
    def _stored_input(self) -> str:
        return self.design.channel(self.mode.stored).input

    def _require_answer(self) -> None:
        """Blocked alone is an ERROR, but yields to the FAIL of a call tone that was at fault."""
        began_s = self.first_try.start_s
        if self._far and not self.echoed:
            raise Blocked("the far end did not echo the call tone: check it and its cable")
        if began_s > 2.5:
            raise Blocked(f"the call tone came late, {began_s:.1f} s into the recording")

    def _carrier_db(self, band: Baseband) -> float:
        """A carrier while the leads play, over the idle line's noise in its band."""
        self._require_answer()
        envelope, start = band.envelope, round((self.first_try.start_s + _UP_BY_S) * band.rate_hz)
        level = float(np.median(envelope[start:][: 5 * band.rate_hz]))
        return decibels(level / idle_level(envelope, band.rate_hz))

    def _receive(self, audio: Spectrum, band: Band) -> Reception:
        self._require_answer()
        return receive(audio, band, self.design.modem.baud, self.design.modem.format)

    def _channel(self, name: str) -> Baseband:
        channel = self.design.channel(name)
        flat_hz = channel.deviation_hz + 50
        return self._near.band(channel.centre_hz, flat_hz, flat_hz + 60, _FM_RATE_HZ)

    def _codes(self, name: str) -> Floats:
        lead = self.device.inputs[name]
        quick = [stage for stage in lead.filters if stage.frequency_hz > _SLOWEST_HZ]
        inputs = {name: lead.model_copy(update={"filters": quick})}
        device = self.device.model_copy(update={"inputs": inputs})
        return predict(device, name, self.stimulus.channels[name], RATE_HZ)
