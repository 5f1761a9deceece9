"""Simulated instruments on real sockets, with a clock that moves only when it is slept on."""

import threading
from contextlib import ExitStack

import numpy as np
import pytest

from hil.instruments.generator import Waveform
from hil.instruments.link import Link
from hil.instruments.registry import open_generator
from hil.virtual.instruments import make_generator, serve


class Rig(ExitStack):
    def __init__(self):
        super().__init__()
        self.time_s = 100.0
        self.servers = {}

    def now(self):
        return self.time_s

    def sleep(self, seconds):
        for server in self.servers.values():
            server.settle()
        self.time_s += seconds

    def serve(self, instrument, before_command=lambda: None):
        server = serve(instrument, lock=threading.RLock(), before_command=before_command)
        self.servers[instrument] = server
        self.callback(server.close)
        return server.resource

    def simulator(self, model, *faults, seed=0, transport=None):
        rng = np.random.default_rng(seed)
        simulator = make_generator(model, now=self.now, rng=rng, faults=frozenset(faults))
        simulator.transport = transport or simulator.transport
        self.serve(simulator)
        return simulator

    def resource(self, simulator):
        return self.servers[simulator].resource

    def driver(self, simulator, timeout_s=30.0, **options):
        driver = open_generator(
            "main", self.resource(simulator), clock=self, timeout_s=timeout_s, options=options
        )
        self.callback(driver.close)
        return driver

    def link(self, simulator, timeout_s=30.0):
        link = Link("main", self.resource(simulator), timeout_s)
        self.callback(link.close)
        return link

    def send(self, link, *commands, pause_s=0.3):
        for command in commands:
            link.write(command)
            self.sleep(pause_s)

    def level(self, simulator, channel=1):
        self.sleep(0)
        return simulator.volts(channel, np.array([self.now()]))[0]

    def swing(self, simulator, channel=1):
        """Peak-to-peak volts over the next 20 ms."""
        self.sleep(0)
        return np.ptp(simulator.volts(channel, self.now() + np.arange(2000) * 1e-5))


@pytest.fixture
def rig():
    with Rig() as made:
        yield made


def tone_v(time_s, peak_v=2.0, rest_v=0.0):
    return rest_v + peak_v * np.sin(2 * np.pi * 5 * time_s)


def tone(seconds=2, peak_v=2.0, rest_v=0.0, **limits):
    """Whole cycles of 5 Hz, so it ends where it starts."""
    return Waveform(tone_v(np.arange(seconds * 1000 + 1) / 1000, peak_v, rest_v), 1000, **limits)


def play(driver, waveforms):
    driver.load(waveforms, "bus")
    driver.enable()
    return driver.trigger()[0]
