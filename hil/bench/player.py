"""The bench's generators, working as one."""

from collections.abc import Iterator

import numpy as np

from hil.clock import Clock
from hil.config.bench import BenchFile
from hil.config.device import Device
from hil.errors import BenchError, InputError
from hil.instruments.generator import Generator, Trigger, Waveform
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
        self._bench, self._device, self._clock = bench, device, clock
        self.generators: dict[str, Generator] = {}

    def open(self) -> None:
        """Forces every output off, in case a killed run left one on."""
        failures: list[BenchError] = []
        for name, instrument in self._bench.instruments.items():
            try:
                self.generators[name] = open_generator(
                    name,
                    instrument.resource,
                    clock=self._clock,
                    timeout_s=instrument.timeout_s,
                    visa_library=instrument.visa_library,
                    options=instrument.options,
                )
                self.generators[name].off()
            except BenchError as error:
                failures.append(error)
        if failures:
            raise failures[0]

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
        names = self._in_use()
        for name in names:
            waveforms = {
                n: waveform for n, (_, waveform) in self._waveforms(name, stimulus).items()
            }
            leads: Trigger = "lead" if len(names) > 1 else "bus"
            self.generators[name].load(waveforms, leads if name == names[0] else "follow")
        for name in names:
            self.generators[name].enable()

    def trigger(self) -> tuple[float, float]:
        return self.generators[self._in_use()[0]].trigger()

    def verify(self) -> None:
        for name in self._in_use():
            self.generators[name].verify()

    def off(self) -> None:
        """One generator's failure does not keep the next one's outputs on."""
        if failures := list(self._switch_off()):
            raise BenchError(" ".join(failures))

    def close(self) -> None:
        try:
            self.off()
        finally:
            for generator in self.generators.values():
                generator.close()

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
                pin, scale = self._device.inputs[name], wire.attenuation
                volts = (pin.rest_v + stimulus.channels[name] * pin.volts_per_unit) * scale
                low_v, high_v = (None if v is None else v * scale for v in (pin.min_v, pin.max_v))
                # The stimulus was checked against these limits; this only takes off rounding.
                volts = np.clip(volts, low_v, high_v)
                waveforms[wire.channel] = name, Waveform(volts, RATE_HZ, low_v, high_v)
        return waveforms
