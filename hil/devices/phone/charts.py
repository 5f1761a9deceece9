"""The report's figures for a call."""

import numpy as np

from hil.arrays import Floats
from hil.charts import series
from hil.devices.phone.blocks import Message
from hil.devices.phone.fm import Carried
from hil.results.record import Grid, Plot


def ecg(title: str, carried: Carried) -> Plot:
    shown = np.flatnonzero(carried.ecg)[:1500]
    time_s = carried.time_s[shown]
    return Plot(
        family="analog",
        title=f"{title}: injected and demodulated ECG",
        x_label="time (s)",
        y_label="Hz from the centre",
        series=[
            series("demodulated", time_s, carried.got_hz[shown]),
            series("injected, through the device's curve", time_s, carried.due_hz[shown], "dashed"),
        ],
    )


def responses(by_channel: dict[str, dict[float, float]]) -> Plot:
    return Plot(
        family="analog",
        title="What each FM channel carries",
        x_label="frequency (Hz)",
        y_label="dB",
        series=[
            series(name, np.array(list(gains)), np.array(list(gains.values())))
            for name, gains in by_channel.items()
        ],
    )


def stored(title: str, codes: Floats, due: Floats) -> Plot:
    places = np.arange(len(codes), dtype=np.float64)
    return Plot(
        family="framing",
        title=f"{title}: the compressed lead",
        x_label="byte",
        y_label="codes from rest",
        series=[series("received", places, codes), series("injected", places, due, "dashed")],
    )


def transcript(title: str, sent: list[Message]) -> Grid:
    return Grid(
        family="framing",
        title=f"{title}: the terminal's messages",
        columns=["at (s)", "kind", "number", "bytes", "checksum"],
        rows=[
            [f"{m.start_s:.2f}", m.kind, str(m.number), str(len(m.payload)), _state(m)]
            for m in sent[:30]
        ],
    )


def _state(message: Message) -> str:
    return "good" if message.intact else "bad"
