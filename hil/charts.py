"""The report's usual plots, ready for `measure.show`."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from hil.analysis import curve
from hil.analysis.analog import Response
from hil.analysis.beats import Score
from hil.analysis.stream import Stream
from hil.arrays import Floats
from hil.config.device import Device
from hil.results.record import Plot, Series, Span
from hil.waveforms.stimulus import Event, Stimulus

_MAX_POINTS = 6000
_TIME, _CODES = "time (s)", "ADC code"

Style = Literal["line", "dashed", "points", "crosses"]


def series(label: str, x: Floats, y: Floats, style: Style = "line") -> Series:
    """Long lines keep the least and greatest of each stretch, so that no spike is thinned away."""
    if len(x) > _MAX_POINTS and style in ("line", "dashed"):
        width = -(-2 * len(x) // _MAX_POINTS)
        blocks = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
        ends = np.sort(np.column_stack([blocks.argmin(axis=1), blocks.argmax(axis=1)]))
        keep = np.minimum(ends + width * np.arange(len(blocks))[:, None], len(x) - 1).ravel()
        x, y = x[keep], y[keep]
    values = [value if np.isfinite(value) else None for value in np.round(y, 3).tolist()]
    return Series(label=label, x=np.round(x, 4).tolist(), y=values, style=style)


def injected_and_captured(
    stream: Stream, stimulus: Stimulus, device: Device, name: str = "ecg"
) -> Plot:
    rate_hz = len(stimulus.time_s) / stimulus.duration_s
    nominal = curve.predict(device, name, stimulus.channels[name], rate_hz)
    due = np.interp(stream.time_s, stimulus.time_s, nominal) + device.inputs[name].rest_code
    return Plot(
        family="analog",
        title=f"{stimulus.name}: injected and captured {name}",
        x_label=_TIME,
        y_label=_CODES,
        series=[
            series(f"captured on {stream.name}", stream.time_s, stream[name]),
            series("injected, through the device's curve", stream.time_s, due, "dashed"),
        ],
    )


def beats(stream: Stream, stimulus: Stimulus, score: Score) -> Plot:
    top = float(stream["ecg"].max(initial=0)) + 5
    rows: list[tuple[str, Floats, float, Style]] = [
        ("injected beat", stimulus.beats, top, "points"),
        ("board's mark", score.matched_s + score.delays_s, top + 6, "points"),
        ("missed", score.missed_s, top + 6, "crosses"),
        ("false", score.false_s, top + 6, "crosses"),
    ]
    marks = [
        series(label, at, np.full(len(at), y), style) for label, at, y, style in rows if len(at)
    ]
    return Plot(
        family="rpeak",
        title=f"{stimulus.name}: beats and marks",
        x_label=_TIME,
        y_label=_CODES,
        series=[series(f"ECG on {stream.name}", stream.time_s, stream["ecg"]), *marks],
        spans=_substituted(stream),
    )


def response(measured: Response, device: Device) -> Plot:
    frequency_hz = np.geomspace(1, device.sampling.rate_hz / 2, 300)
    design = np.abs(
        curve.response(device.inputs["ecg"].filters, frequency_hz) * device.codes_per_unit("ecg")
    )
    points = np.array(list(measured.measured.items())).T
    return Plot(
        family="analog",
        title="Frequency response",
        x_label="frequency (Hz)",
        y_label="codes per mV",
        log_x=True,
        series=[
            series("device file", frequency_hz, design),
            series("measured", points[0], points[1], "points"),
        ],
    )


def switching(stream: Stream, stimulus: Stimulus, device: Device) -> Plot:
    axes = [
        series(axis, stream.time_s, stream[axis]) for axis in device.axes if axis in stream.values
    ]
    return Plot(
        family="switching",
        title=f"{stimulus.name}: the receiver's output",
        x_label=_TIME,
        y_label=_CODES,
        series=[series(f"ECG on {stream.name}", stream.time_s, stream["ecg"]), *axes],
        spans=_substituted(stream),
    )


def delays(streams: Sequence[Stream]) -> Plot:
    """Arrival less sampling time. The floor is the latency; the rest is buffering and the host."""
    return Plot(
        family="timing",
        title="Delay from sampling to arrival",
        x_label=_TIME,
        y_label="ms",
        series=[series(s.name, *_floor(s.time_s, 1e3 * (s.heard_s - s.time_s))) for s in streams],
    )


def curves(
    family: str, title: str, x_label: str, y_label: str, x: Floats, lines: Mapping[str, Floats]
) -> Plot:
    style: Style = "line" if len(x) > 1 else "points"
    drawn = [series(label, x, np.asarray(y), style) for label, y in lines.items()]
    return Plot(family=family, title=title, x_label=x_label, y_label=y_label, series=drawn)


def masking(stream: Stream, stimulus: Stimulus) -> Plot:
    top = float(stream["ecg"].max(initial=0)) + 30
    rows = (
        ("the heart's beats", stimulus.beats, top),
        ("invented", stream.substituted_marks, top + 50),
    )
    heart, invented = ((label, at_s, np.full(len(at_s), y)) for label, at_s, y in rows)
    rhythms = [e for e in stimulus.events if e.kind == "rhythm" and e.label]
    return Plot(
        family="switching",
        title="What the reference ECG hides",
        x_label=_TIME,
        y_label=_CODES,
        series=[
            series(f"ECG on {stream.name}", stream.time_s, stream["ecg"]),
            series(*heart, "points"),
            series(*invented, "crosses"),
        ],
        spans=_substituted(stream)
        + [Span(label=e.label, start=e.start_s, stop=e.stop_s) for e in rhythms],
    )


def shadow(stream: Stream, start_s: float, stop_s: float) -> Plot:
    codes = np.where(stream.time_s == start_s, np.nan, stream["ecg"])
    return Plot(
        family="radio",
        title="Radio shadow",
        x_label=_TIME,
        y_label=_CODES,
        series=[series(f"ECG on {stream.name}", stream.time_s, codes)],
        spans=[Span(label="nothing came", start=start_s, stop=stop_s)],
    )


def pulse(stream: Stream, event: Event, codes_per_mv: float) -> Plot:
    near = (stream.time_s > event.start_s - 0.2) & (stream.time_s < event.stop_s + 0.5)
    time_s, codes = stream.time_s[near], stream["ecg"][near]
    lines: dict[str, Floats] = {
        "captured": np.asarray(codes - codes[:1]) / codes_per_mv,
        "injected": np.where(
            (time_s >= event.start_s) & (time_s < event.stop_s), event.amplitude, 0
        ),
    }
    return curves("analog", "Pulse response", _TIME, "mV", time_s - event.start_s, lines)


def _floor(time_s: Floats, values: Floats, width: int = 200) -> tuple[Floats, Floats]:
    starts = np.arange(0, len(values), width)
    return time_s[starts], np.minimum.reduceat(values, starts)


def _substituted(stream: Stream) -> list[Span]:
    spans = stream.substituted_spans if stream.corrected else []
    return [Span(label="reference ECG", start=start, stop=stop) for start, stop in spans]
