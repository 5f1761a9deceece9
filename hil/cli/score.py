"""`hil score`: a detector's beats against a WFDB record's labels."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hil.cli.output import console, print_json
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.analysis.beats import Score

_SHOWN_TIMES = 5


@click.command("score")
@click.argument("reference", type=click.Path(path_type=Path))
@click.argument("detections", type=click.Path(path_type=Path))
@click.option(
    "--start",
    "start_s",
    type=float,
    default=0.0,
    metavar="SECONDS",
    help="Score from here on. Default 0; the standard's test starts at 300.",
)
@click.option(
    "--rate",
    "rate_hz",
    type=float,
    metavar="HZ",
    help="The sample rate of DETECTIONS. Default: the record's.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def command(
    reference: Path, detections: Path, start_s: float, rate_hz: float | None, as_json: bool
) -> int:
    """Score a list of beats against a record's labels.

    REFERENCE is a WFDB record, such as mitdb/100, or one of its files. DETECTIONS holds one
    sample index a line. Beats pair within 150 ms, by the rule of ANSI/AAMI EC57.
    """
    if not start_s >= 0:
        raise click.BadParameter("must be 0 or more seconds", param_hint="--start")
    if rate_hz is not None and not 1 <= rate_hz <= 1e6:
        raise click.BadParameter("must be from 1 to 1,000,000 Hz", param_hint="--rate")
    score = _score_files(reference, detections, start_s, rate_hz)
    if as_json:
        print_json({"start_s": start_s} | _as_json(score))
    else:
        _show(score, f"{detections.name} against {reference.name}, from {start_s:g} s")
    return 0


def _score_files(
    reference: Path, detections: Path, start_s: float, rate_hz: float | None
) -> "Score":
    import numpy as np

    from hil.analysis.beats import match_samples
    from hil.formats.detections import read_detections
    from hil.formats.recording_wfdb import read_reference

    def samples(times_s: Any) -> Any:
        return np.floor(np.asarray(times_s) * record_hz + 0.5).astype(np.int64)

    indices = read_detections(detections)
    labels, record_hz, length = read_reference(reference)
    end_s = length / record_hz if length else 1e12
    if start_s >= end_s:
        raise InputError(f"{reference}: --start {start_s:g} is past its end, at {end_s:.1f} s")
    marks_s = indices / (rate_hz or record_hz)
    if late := int((marks_s > end_s + 1).sum()):
        console(stderr=True).print(
            f"warning: {late:,} detections lie past the record's end and are not counted; "
            "if they are at another sample rate, give --rate"
        )
    # Time past the end is excused in the same way as fibrillation.
    excused_s = [*labels.vf_spans_s(end_s), (end_s + 1 / record_hz, 2e12)]
    return match_samples(
        samples(labels.times_s[labels.is_beat]),
        samples(marks_s),
        record_hz,
        start_s=start_s,
        vf_spans=samples(excused_s),
        flutter=samples(labels.flutter_s),
    )


def _as_json(score: "Score") -> dict[str, Any]:
    ratios = "sensitivity_pct sensitivity_bound_pct predictivity_pct predictivity_bound_pct"
    figures = {name: getattr(score, name) for name in f"tp fn fp beats {ratios}".split()}
    return {name: None if math.isnan(value) else value for name, value in figures.items()} | {
        "missed_s": score.missed_s.round(4).tolist(),
        "false_s": score.false_s.round(4).tolist(),
    }


def _show(score: "Score", title: str) -> None:
    rows = {
        "Reference beats": f"{score.beats:>8}",
        "Found (TP)": f"{score.tp:>8}",
        "Missed (FN)": f"{score.fn:>8}  {_times(score.missed_s.tolist())}",
        "False (FP)": f"{score.fp:>8}  {_times(score.false_s.tolist())}",
        "Sensitivity": _ratio(score.sensitivity_pct, score.sensitivity_bound_pct),
        "Predictivity": _ratio(score.predictivity_pct, score.predictivity_bound_pct),
    }
    if score.tp:
        mean_ms, deviation_ms = 1000 * score.delays_s.mean(), 1000 * score.delays_s.std()
        rows["Mean delay"] = f"{mean_ms:5.1f} ms  deviation {deviation_ms:.1f} ms"
    screen = console()
    screen.print("".join(char if char.isprintable() else "?" for char in title), style="bold")
    for name, text in rows.items():
        screen.print(f"  {name:<16}{text}".rstrip())


def _ratio(value_pct: float, bound_pct: float) -> str:
    if math.isnan(value_pct):
        return "undefined"
    return f"{value_pct:6.2f} %  at least {bound_pct:.2f} % at 95 % confidence"


def _times(times_s: list[float]) -> str:
    shown = ", ".join(f"{time_s:.1f}" for time_s in times_s[:_SHOWN_TIMES])
    return shown and f"at {shown}{', ...' * (len(times_s) > _SHOWN_TIMES)} s"
