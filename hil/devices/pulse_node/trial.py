"""Resets the node, plays it a train of beats, and reads the gateway's answer."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.arrays import Bools, Floats, Ints
from hil.bench.bench import Bench
from hil.bench.rig import Cue, Rig
from hil.charts import series
from hil.devices.pulse_node.answers import EXTRA, attribute
from hil.devices.pulse_node.design import Bands, Detector, detector_of
from hil.devices.pulse_node.trains import Train, Trains
from hil.errors import BenchError, Blocked, NotObserved
from hil.formats import tinyos
from hil.results.record import Plot

LINK = "gateway"
BANDS = tuple(Bands.model_fields)

_RESET = Cue(0.0, "reset", "Press the node's reset button now")
_COMMAND_WITHIN_S = 1.0
_OPERATOR_WITHIN_S = 10.0
_TIMED_WITHIN_S = 0.3
_IN_FLIGHT_S = 0.3  # a packet from before the reset may still be on its way


@dataclass(frozen=True)
class Trial:
    name: str
    train: Train
    reset_s: tuple[float, float]  # it came between these
    frames: tinyos.Stream
    short_packets: int  # too short to hold an R value
    heard_s: Floats  # from here on, a row for each of the node's beat packets
    values: Floats
    owners: Ints
    probe_bytes: int  # all that the node sent from the first probe on

    @property
    def reported(self) -> Bools:
        return np.isin(np.arange(len(self.train.time_s)), self.owners)

    @property
    def probes_reported(self) -> Bools:
        return self.reported[self.train.probes]

    @property
    def extra_s(self) -> Floats:
        return self.heard_s.compress(self.owners == EXTRA)

    @property
    def delays_s(self) -> Floats:
        owned = self.owners != EXTRA
        return np.asarray(self.heard_s[owned] - self.train.time_s[self.owners[owned]])

    @property
    def r_error_pct(self) -> float:
        """Of the packet that is furthest from its beat's R value."""
        if not (owned := self.owners != EXTRA).any():
            raise Blocked("no beat was reported")
        errors = 100 * (self.values[owned] / self.train.r_codes[self.owners[owned]] - 1)
        return float(errors[np.abs(errors).argmax()])

    @property
    def probing_s(self) -> float:
        """The probes' whole periods."""
        time_s = self.train.time_s[self.train.probes]
        return float(np.diff(time_s).mean() * len(time_s))

    def chart(self) -> Plot:
        time_s, r_codes, reported = self.train.time_s, self.train.r_codes, self.reported
        return Plot(
            family="rpeak",
            title=f"{self.name}: beats and packets",
            x_label="time from the reset (s)",
            y_label="R value (ADC code)",
            series=[
                series("beat, reported", time_s[reported], r_codes[reported], "points"),
                series("beat, not reported", time_s[~reported], r_codes[~reported], "crosses"),
                series("packet", self.heard_s, self.values, "points"),
            ],
        )


@lru_cache(maxsize=8)
def trial(bench: Bench, name: str) -> Trial:
    """Plays "learning", "window", "gate" or one of BANDS: once a run, whichever check asks."""
    if _RESET.name not in bench.opened.actions:
        raise NotObserved('the node learns once, and the bench file has no "reset" in [actions]')
    by_hand = bench.file.actions[_RESET.name] == "prompt"
    if by_hand and name == "learning":
        raise NotObserved("the moment of an operator's reset is not known")
    within_s = _OPERATOR_WITHIN_S if by_hand else _COMMAND_WITHIN_S
    rng = np.random.default_rng(bench.step(f"draw {name}", int, Rig.draw))
    trains = Trains(bench.device, rng, within_s)
    train: Train = trains.band(name) if name in BANDS else getattr(trains, name)()
    # Unsigned, because the node would learn the signature.
    take = bench.play(train.stimulus(name, bench.device), cues=[_RESET], signed=False)
    reset_s = take.cues_s[0]
    if name == "learning" and reset_s[1] > _TIMED_WITHIN_S:
        raise NotObserved(f"the reset took {reset_s[1]:.2f} s, too long to time learning from")
    if reset_s[1] > within_s:
        raise BenchError(f"The node's reset took {reset_s[1]:.1f} s; it has {within_s:g} s.")

    design, (shot, window) = detector_of(bench.device), take.parts[0]
    frames, (ends, read_s) = tinyos.decode(shot.raw(LINK)), shot.reads(LINK)
    arrivals = [
        (packet, float(read_s[np.searchsorted(ends, packet.stop)]) - window.start_s)
        for packet in _from_the_node(frames.packets, design)
    ]
    payload = design.payload
    beats = [(p.payload[payload.offset :], s) for p, s in arrivals if p.am_type == payload.am_type]
    rows = [
        (at_s, int.from_bytes(data[: payload.size], payload.byte_order))
        for data, at_s in beats
        if len(data) >= payload.size and at_s > reset_s[1] + _IN_FLIGHT_S
    ]
    heard_s, values = np.array(rows, dtype=np.float64).reshape(-1, 2).T
    soonest_s = 0.75 * design.gate_samples[0] / bench.device.sampling.rate_hz
    probing_from_s = train.time_s[train.first_probe] + soonest_s
    return Trial(
        name,
        train,
        reset_s,
        frames,
        sum(len(data) < payload.size for data, _ in beats),
        heard_s,
        values,
        attribute(train.time_s, train.r_codes, heard_s, values, soonest_s),
        sum(p.stop - p.start for p, at_s in arrivals if at_s >= probing_from_s),
    )


def probing_trials(bench: Bench) -> list[Trial]:
    """Those that any bench with a reset can play."""
    return [trial(bench, name) for name in (*BANDS, "window", "gate")]


def _from_the_node(packets: list[tinyos.Packet], design: Detector) -> list[tinyos.Packet]:
    if design.node_id is not None:
        return [packet for packet in packets if packet.source == design.node_id]
    sources = {p.source or 0 for p in packets if p.am_type == design.payload.am_type}
    if len(sources) > 1:
        raise BenchError(
            f"The gateway hears nodes {', '.join(map(str, sorted(sources)))}. Switch the others"
            ' off, or set "node_id" in the device file\'s [special].'
        )
    return [packet for packet in packets if packet.source in sources or not sources]
