"""The time to set up two channels on each simulated make, beside PyMeasure's upload alone.

Usage: python benchmarks/generators.py

"Waits" are the pauses that the real instrument needs; they are counted here, not slept.
"""

import importlib.util
import statistics
import threading
import time
import warnings

import numpy as np

from hil.instruments.generator import Waveform
from hil.instruments.registry import open_generator
from hil.virtual.instruments import MODELS, make_generator, serve

POINTS = 30_000
SHAPE = np.sin(2 * np.pi * np.arange(POINTS) / 100)


class Bench:
    def __init__(self, model):
        self.time_s = 0.0
        simulator = make_generator(model, now=self.now, rng=np.random.default_rng(0))
        self.server = serve(simulator, lock=threading.RLock(), before_command=lambda: None)

    def now(self):
        return self.time_s

    def sleep(self, seconds):
        self.server.settle()
        self.time_s += seconds


def median_ms(work):
    taken = []
    for _ in range(7):
        start = time.perf_counter()
        work()
        taken.append(time.perf_counter() - start)
    return 1000 * statistics.median(taken)


def ours(model):
    bench = Bench(model)
    driver = open_generator("main", bench.server.resource, clock=bench)
    waveform = Waveform(SHAPE[: driver.max_points], 1000)
    waits_s = []

    def set_up():
        start_s = bench.now()
        driver.load({1: waveform, 2: waveform}, "bus")
        driver.enable()
        waits_s.append(bench.now() - start_s)

    print(
        f"{model:9} {len(waveform.volts):6} points {median_ms(set_up):5.0f} ms, "
        f"waits {waits_s[0]:.2f} s at first and then {waits_s[-1]:.2f} s"
    )
    driver.close()
    bench.server.close()


def pymeasure():
    from pymeasure.instruments.agilent import Agilent33500

    warnings.simplefilter("ignore", FutureWarning)
    bench = Bench("33522B")
    awg = Agilent33500(
        bench.server.resource, visa_library="@py", read_termination="\n", write_termination="\n"
    )
    codes = np.rint(SHAPE * 32767).astype(int).tolist()

    def upload():
        for channel in (awg.ch_1, awg.ch_2):
            channel.data_volatile_clear()
            channel.data_arb("ecg", codes, data_format="DAC")
        assert not awg.check_errors()

    print(f"PyMeasure {POINTS:6} points {median_ms(upload):5.0f} ms, text upload to the 33522B")
    awg.adapter.close()
    bench.server.close()


if __name__ == "__main__":
    for name in MODELS:
        ours(name)
    if importlib.util.find_spec("pymeasure"):
        pymeasure()
