"""Samples with known values, and frames of them made by Python's own formatting."""

from functools import reduce
from operator import xor

import numpy as np

BELT = "@ECG{ecg};x_d{accel_x};y_d{accel_y};QRS:{qrs}#"
CHANNELS = ("ecg", "accel_x", "accel_y", "qrs")


def samples(count=1000, seed=1, tone=False):
    """200 Hz with a beat every 160 samples, which is 75 bpm. A tone spans all ten bits."""
    noise, n = np.random.default_rng(seed).normal, np.arange(count)
    phase = n % 160
    beat = 120 * np.exp(-(((phase - 50) / 2.5) ** 2)) - 60 * np.exp(-(((phase - 57) / 3) ** 2))
    columns = {
        "ecg": np.clip(noise(512, 2, count) + (540 * np.sin(0.53 * n) if tone else beat), 0, 1023),
        "accel_x": noise(509, 1, count),
        "accel_y": noise(516, 1, count),
        "qrs": (phase >= 56) & (phase < 76),
        "counter": (n + 40) % 256,
    }
    return [{name: int(column[i]) for name, column in columns.items()} | {"t": i / 200} for i in n]


def frames(template, rows, checksum="sum8"):
    made = []
    for row in rows:
        covered = template.partition("{checksum")[0].format(**row).encode()
        total = sum(covered) % 256 if checksum == "sum8" else reduce(xor, covered)
        made.append(template.format(**row, checksum=total).encode())
    return made


def stream(template, rows, checksum="sum8"):
    return b"".join(frames(template, rows, checksum))


def column(rows, name):
    return [row[name] for row in rows]
