"""Times `report.html` at a production and a release run's size, beside pyplot's usual way."""

import io
import time
from datetime import UTC, datetime

import numpy as np

from hil.results import html, plots
from hil.results.record import FAMILIES, Measurement, Plot, Record, Series


def made_up(measurements, figures):
    x = np.arange(6000) / 200
    beats = np.exp(-(((x % 0.83 - 0.4) / 0.015) ** 2))
    noisy = beats + np.random.default_rng(1).normal(0, 0.02, len(x))
    series = [Series(label="injected", x=x, y=beats), Series(label="usb", x=x, y=noisy)]
    limits = {"unit": "%", "low": -10, "high": 10, "verdict": "PASS"}
    record = Record(
        run_id="benchmark",
        verdict="PASS",
        reason="",
        virtual=True,
        serial=None,
        started_at=datetime.now(UTC),
        duration_s=0,
        stimulus_s=0,
        measurements=[
            Measurement(name=f"{FAMILIES[n % 7]}.value_{n}", value=n % 9, **limits)
            for n in range(measurements)
        ],
    )
    labels = {"title": "ECG", "x_label": "s", "y_label": "mV"}
    return record, [Plot(family=FAMILIES[n % 7], series=series, **labels) for n in range(figures)]


def with_pyplot(figures):
    from matplotlib import pyplot

    out = io.BytesIO()
    for plot in figures:
        figure, axes = pyplot.subplots(figsize=(10, 2.3), layout="tight")
        for series in plot.series:
            axes.plot(series.x, series.y, label=series.label)
        axes.legend(loc="upper right")
        figure.savefig(out, format="svg")
        pyplot.close(figure)
    return out.getvalue()


def show(label, job, *arguments):
    start = time.process_time()
    page = job(*arguments) or b""
    print(f"{label:<40}{time.process_time() - start:6.2f} CPU s {len(page) / 1e6:6.2f} MB")


if __name__ == "__main__":
    show("warm-up, while the stimulus plays", plots.warm_up)
    with_pyplot([])
    for size in ((90, 6), (300, 40)):
        record, figures = made_up(*size)
        show("{} measurements and {} plots".format(*size), html.report, record, figures)
        show("  the plots alone, by pyplot", with_pyplot, figures)
