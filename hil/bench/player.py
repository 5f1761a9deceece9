"""The bench's generators, working as one."""

from collections.abc import Iterator
from contextlib import closing, suppress

import numpy as np

from hil.bench.calibration import correction
from hil.clock import Clock
from hil.config.bench import BenchFile
from hil.config.device import Device
from hil.errors import BenchError, HilError, InputError
from hil.instruments.generator import Generator, Trigger, Waveform
from hil.instruments.options import Options
from hil.instruments.registry import open_generator
from hil.waveforms.stimulus import RATE_HZ, Stimulus


def input_groups(bench: BenchFile) -> list[list[str]]:
    """The inputs that each generator channel drives."""
    groups: dict[tuple[str, int], list[str]] = {}
    for name, wire in bench.inputs.items():
        groups.setdefault(wire.output, []).append(name)
    return list(groups.values())


class Player:
    def __init__(self, bench: BenchFile, device: Device, clock: Clock) -> None:
        self._bench, self._device, self.clock = bench, device, clock
        self.generators: dict[str, Generator] = {}
        self.failures: dict[str, HilError] = {}  # of `open`, by instrument
        self.interlocks: set[str] = set()  # why nothing may play just now
        self._driving = False

    def open(self) -> None:
        """Forces every output off, in case a killed run left one on."""
        for name, instrument in self._bench.instruments.items():
            try:
                self.generators[name] = self._connect(name, instrument.options)
                self.generators[name].off()
            except BenchError as error:
                self.failures[name] = error
            except InputError as error:
                self.failures[name] = error
                # A misspelt option is no reason to leave an output on.
                with suppress(HilError), closing(self._connect(name, {})) as plain:
                    plain.off()
        for failure in self.failures.values():
            raise failure

    @property
    def identities(self) -> dict[str, str]:
        return {name: generator.identity for name, generator in self.generators.items()}

    @property
    def timebase_ppm(self) -> float:
        """How far the worst of their clocks may be off."""
        return max(self.generators[name].timebase_ppm for name in self._in_use())

    @property
    def max_s(self) -> float:
        return min(self.generators[name].max_points for name in self._in_use()) / RATE_HZ

    def check(self, stimulus: Stimulus) -> None:
        """Refuses what the generators cannot reach. Sends nothing."""
        for name in self._in_use():
            for channel, (source, waveform) in self._waveforms(name, stimulus).items():
                try:
                    self.generators[name].check(channel, waveform)
                except InputError as error:
                    raise InputError(f"[inputs.{source}] is out of reach: {error}") from None

    def arm(self, stimulus: Stimulus) -> None:
        self.check(stimulus)
        if self.interlocks:
            raise InputError(f"nothing may play while {' and '.join(sorted(self.interlocks))}")
        self._driving = True
        names = self._in_use()
        for name in names:
            waveforms = {
                n: waveform for n, (_, waveform) in self._waveforms(name, stimulus).items()
            }
            leads: Trigger = "lead" if len(names) > 1 else "bus"
            self.generators[name].load(waveforms, leads if name == names[0] else "follow")
        for name in names:
            self.generators[name].enable()

    def muster(self) -> None:
        """Returns when every board that is to get the programme is ready. Here there is one."""

    def trigger(self) -> tuple[float, float]:
        return self.generators[self._in_use()[0]].trigger()

    def verify(self) -> None:
        for name in self._in_use():
            self.generators[name].verify()

    def off(self) -> None:
        """One generator's failure does not keep the next one's outputs on."""
        if failures := list(self._switch_off()):
            raise BenchError(" ".join(failures))
        self._driving = False

    def lock_out(self, reason: str) -> None:
        """Makes sure that the outputs are off, until `reason` is taken from `interlocks`."""
        self.interlocks.add(reason)
        if self._driving:
            self.off()

    def close(self) -> None:
        try:
            self.off()
        finally:
            for generator in self.generators.values():
                generator.close()

    def _connect(self, name: str, options: Options) -> Generator:
        instrument = self._bench.instruments[name]
        return open_generator(
            name,
            instrument.resource,
            clock=self.clock,
            timeout_s=instrument.timeout_s,
            visa_library=instrument.visa_library,
            options=options,
        )

    def _switch_off(self) -> Iterator[str]:
        for generator in self.generators.values():
            try:
                generator.off()
            except BenchError as error:
                yield str(error)

    def _in_use(self) -> list[str]:
        """The leader first."""
        names = dict.fromkeys(wire.instrument for wire in self._bench.inputs.values())
        return sorted(names, key=lambda name: bool(self._bench.instruments[name].trigger_from))

    def _waveforms(self, instrument: str, stimulus: Stimulus) -> dict[int, tuple[str, Waveform]]:
        waveforms = {}
        for name, wire in self._bench.inputs.items():
            if wire.instrument == instrument:
                pin, path = (
                    self._device.inputs[name],
                    correction(self._bench, self.identities, name),
                )
                gain, offset_v = (path.gain, path.offset_v) if path else (1.0, 0.0)
                scale = wire.attenuation / gain
                volts = (
                    pin.rest_v - offset_v + stimulus.channels[name] * pin.volts_per_unit
                ) * scale
                low_v, high_v = (
                    None if v is None else (v - offset_v) * scale for v in (pin.min_v, pin.max_v)
                )
                # The stimulus was checked against these limits; this only takes off rounding.
                volts = np.clip(volts, low_v, high_v)
                waveforms[wire.channel] = name, Waveform(volts, RATE_HZ, low_v, high_v)
        return waveforms
