"""What the bench asks of a signal source, and the order of work that every make shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from hil.arrays import Floats
from hil.clock import Clock
from hil.errors import BenchError, InputError
from hil.instruments.link import Link, identity_field
from hil.instruments.options import Option, Options, resolve

Trigger = Literal["bus", "lead", "follow"]

SIMULATOR_SERIAL = "HIL-VIRTUAL"

# Options that several makes have, as "max_skew_s" and "max_burst_s".
MAX_SKEW = Option(0.1, span=(0.001, 10))
MAX_BURST = Option(500.0, span=(1, 1e6))


def is_simulated(identity: str) -> bool:
    """Whether an *IDN? reply comes from one of this package's simulators."""
    return identity_field(identity, 2) == SIMULATOR_SERIAL


@dataclass(frozen=True, eq=False)
class Waveform:
    """Volts at the generator's terminals into high-Z, starting and ending at the rest level.

    `min_v` and `max_v` are what the driven input can stand.
    """

    volts: Floats
    rate_hz: float
    min_v: float | None = None
    max_v: float | None = None

    def padded(self, points: int) -> Floats:
        """The volts, with the rest level added until there are `points` or more."""
        return np.pad(self.volts, (0, max(0, points - len(self.volts))), mode="edge")


class Generator(ABC):
    """Plays records once, on a trigger: `load`, `enable`, `trigger`, wait, `verify`, `off`.

    A make supplies the underscored steps. Each failure of the instrument is a BenchError.
    """

    #: Settings of this make. `max_points`, `reset` and `timebase_ppm` are added to them.
    options: ClassVar[Mapping[str, Option]] = {}
    channels = 2
    #: The longest record that can be played once on a trigger.
    max_points: int
    #: The rails are at 10 V, and a level has to stay below them.
    max_v = 9.99
    rates_hz: tuple[float, float]
    #: How far its clock may be off, and with it any rate measured against it.
    timebase_ppm = 50.0
    #: What no source has confirmed about this make, a line each.
    unconfirmed: tuple[str, ...] = ()

    def __init__(self, link: Link, identity: str, clock: Clock, options: Options) -> None:
        self.link, self.identity, self.clock = link, identity, clock
        self.model = identity_field(identity, 1)
        usual, most = self._capacity()
        common = {
            "max_points": Option(usual, span=(64, most)),
            "reset": Option(True),
            "timebase_ppm": Option(float(self.timebase_ppm), span=(0, 1000)),
        }
        self.settings = resolve(link.name, {**common, **self.options}, options)
        self.max_points = int(self.settings["max_points"])
        self.timebase_ppm = float(self.settings["timebase_ppm"])
        self._needs_reset = bool(self.settings["reset"])
        self._loaded: dict[int, Waveform] = {}
        self._mode: Trigger = "bus"
        self._armed = self._played = False

    def check(self, channel: int, waveform: Waveform) -> None:
        """Raises InputError if the instrument cannot play this. Sends nothing."""
        if objection := self._objection(channel, waveform):
            raise InputError(
                f'instrument "{self.link.name}" ({self.model}), channel {channel}: {objection}'
            )

    def load(self, waveforms: Mapping[int, Waveform], trigger: Trigger) -> None:
        """Switches all outputs off, sets the channels up and reads them back.

        "lead" also drives the trigger output; "follow" waits for the trigger input.
        """
        if not waveforms:
            raise InputError(f'instrument "{self.link.name}" was given nothing to play')
        for channel, waveform in waveforms.items():
            self.check(channel, waveform)
        ordered = dict(sorted(waveforms.items()))
        self._loaded = {}
        self.off()
        if self._needs_reset:
            # Modulation or inverted polarity left on the panel would be blamed on the board.
            self._reset()
            self._needs_reset = False
        try:
            self._load(ordered, trigger)
        except BaseException:
            self._needs_reset = bool(self.settings["reset"])
            raise
        self._loaded, self._mode, self._played = ordered, trigger, False

    def enable(self) -> None:
        """Switches the loaded channels on, at rest and armed."""
        # A burst may outlast its waveform, or `off`, and would swallow a second trigger.
        if not self._loaded or self._played:
            raise self.link.error("has no fresh waveform to enable", "Load one first")
        self._enable()
        self._armed = True

    def trigger(self) -> tuple[float, float]:
        """Starts the loaded channels. Returns the earliest and latest time of that start."""
        if not self._armed or self._mode == "follow":
            raise self.link.error("is not waiting for a bus trigger", "Load and enable it first")
        self._armed, self._played = False, True
        self._ping()  # so that the trigger meets an open connection and an idle parser
        earliest = self.clock.now()
        self._fire()
        self._ping()
        latest = self.clock.now()
        return earliest, latest

    def verify(self) -> None:
        """After playing: it still answers, its outputs are still on and no error is queued."""
        for channel in self._loaded:
            if not self._is_on(channel):
                raise self.link.error(
                    f"has output {channel} off, though it was switched on",
                    "Look for a short circuit on that output, or somebody at the front panel",
                )
        self._raise_queued("while its outputs were on")

    def off(self) -> None:
        """Switches every output off and confirms it, over a new connection if need be."""
        self._armed = False
        try:
            self._off()
        except BenchError:
            self.link.drop()
            try:
                self._off()
            except BenchError as error:
                raise BenchError(f"{error} Its outputs may still be on.") from error

    def close(self) -> None:
        self.link.close()

    @abstractmethod
    def _capacity(self) -> tuple[int, int]:
        """The default of `max_points`, and the most that it may be set to."""

    @abstractmethod
    def _load(self, waveforms: Mapping[int, Waveform], trigger: Trigger) -> None:
        """Uploads, configures and reads back, with the outputs off."""

    @abstractmethod
    def _enable(self) -> None:
        """Returns once the outputs of `_loaded` are confirmed on, and have settled."""

    @abstractmethod
    def _fire(self) -> None:
        """Sends the trigger and nothing else."""

    @abstractmethod
    def _is_on(self, channel: int) -> bool: ...

    @abstractmethod
    def _off(self) -> None:
        """Switches every channel off, then confirms it."""

    def _reset(self) -> None:
        self.link.write("*RST")

    def _ping(self) -> None:
        """A quick round trip. Not *OPC?, which blocks during a burst on some makes."""
        self.link.query("*IDN?")

    def _raise_queued(self, during: str) -> None:
        self.link.raise_queued(during)

    def _confirm_off(self) -> None:
        for channel in range(1, self.channels + 1):
            if self._is_on(channel):
                raise self.link.error(f"keeps output {channel} on", "Switch it off by hand")

    def _fire_each(self, command: str) -> None:
        """One trigger a channel, for instruments that cannot start them with one command."""
        sent = []
        for channel in self._loaded:
            self.link.write(command.format(channel))
            sent.append(self.clock.now())
        if (skew_s := sent[-1] - sent[0]) > float(self.settings["max_skew_s"]):
            raise self.link.error(
                f"had its channels started {skew_s * 1000:.0f} ms apart",
                "The host or the network stalled: run again, or raise the option max_skew_s",
            )

    def _objection(self, channel: int, waveform: Waveform) -> str | None:
        volts, (slowest, fastest) = waveform.volts, self.rates_hz
        if not 1 <= channel <= self.channels:
            return f"there is no such channel; the last is {self.channels}"
        if volts.ndim != 1 or not 1 <= len(volts) <= self.max_points:
            return f"a record has 1 to {self.max_points:,} points, not {volts.size:,}"
        if not np.isfinite(volts).all():
            return "the record holds values that are not numbers"
        if not slowest <= waveform.rate_hz <= fastest:
            return f"{waveform.rate_hz:g} Sa/s is outside {slowest:g} to {fastest:g} Sa/s"
        longest_s = float(self.settings.get("max_burst_s", math.inf))
        if len(volts) / waveform.rate_hz > longest_s:
            return f"the record lasts more than {longest_s:g} s (option max_burst_s)"
        low, high = self.reach_v(waveform)
        if volts.min() < low or volts.max() > high:
            return (
                f"the signal spans {volts.min():.4g} to {volts.max():.4g} V, but only {low:g} to "
                f"{high:g} V is allowed; use a smaller signal or less attenuation"
            )
        return None

    def reach_v(self, waveform: Waveform) -> tuple[float, float]:
        """The levels that both the instrument and the driven input allow."""
        low = -math.inf if waveform.min_v is None else waveform.min_v
        high = math.inf if waveform.max_v is None else waveform.max_v
        return max(low, -self.max_v), min(high, self.max_v)
