"""`hil inspect uart`."""

import hashlib
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hil.cli.main import EXIT_FAIL
from hil.cli.output import print_json, progress_bar
from hil.cli.summary import print_facts, print_verdict
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.inspection.uart import UartReport

_PREVIEW_BYTES = 32
_EVENTS_SHOWN = 8


@click.command("uart")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--channel", required=True, metavar="NAME", help="The line's name in the capture.")
@click.option("--baud", type=int, metavar="N", help="The intended rate. Found if left out.")
@click.option(
    "--format", "form", default="8N1", metavar="8N1", help="Data bits, parity and stop bits."
)
@click.option("--invert/--no-invert", default=None, help="The line rests low. Found if left out.")
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 100),
    metavar="PCT",
    help="How far the rate may be off.  [default: 2]",
)
@click.option(
    "--out", type=click.Path(path_type=Path), help="Save the decoded bytes in this new file."
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def command(
    file: Path,
    channel: str,
    baud: int | None,
    form: str,
    invert: bool | None,
    tolerance: float | None,
    out: Path | None,
    as_json: bool,
) -> int:
    """Decode and time a UART line in a logic capture.

    FILE is a sigrok session (.sr), a VCD, or a CSV from sigrok or Saleae.
    """
    from hil.inspection.uart import TOLERANCE_PCT, inspect_uart

    tolerance = TOLERANCE_PCT if tolerance is None else tolerance
    if math.isnan(tolerance):
        raise InputError("--tolerance is not a number")
    with progress_bar("Reading") as progress:
        report = inspect_uart(
            file, channel, baud, form, invert=invert, tolerance_pct=tolerance, progress=progress
        )
    if out:
        try:
            with out.open("xb") as saved:
                saved.write(report.data)
        except OSError as error:
            raise InputError(f"{out}: {error.strerror}") from None
    if as_json:
        print_json(_as_json(report))
    else:
        print_facts(_facts(report))
        print_verdict(report.findings, report.notes)
    return 0 if report.ok else EXIT_FAIL


def _as_json(report: "UartReport") -> dict[str, Any]:
    fields = asdict(report)
    result = {
        "ok": report.ok,
        "findings": report.findings,
        "bytes": fields.pop("characters"),
        "sha256": hashlib.sha256(fields.pop("data")).hexdigest(),
        "baud_error_pct": report.baud_error_pct,
        **fields,
        "format": str(report.format),
    }
    if report.edges is None:
        result |= dict.fromkeys(("glitches", "breaks", "short_stops", "inverted"))
    return result


def _facts(report: "UartReport") -> dict[str, str | None]:
    errors = f"{report.frame_errors} frame, {report.parity_errors} parity"
    if report.edges is not None:
        errors += f", {report.glitches} glitch, {report.breaks} break"
    if report.short_stops:
        errors += f", {report.short_stops} short stop"
    preview = repr(report.data[:_PREVIEW_BYTES])[2:-1]
    events = [f"{event.time_s:.6f} s  {event.kind}" for event in report.events]
    return {
        "Characters": f"{report.characters:,} as {report.format} in {report.duration_s:.4g} s",
        "Data": preview + " …" * (len(report.data) > _PREVIEW_BYTES),
        "Rate": _rate(report),
        "Could be": report.explanation,
        "Gaps": _gaps(report),
        "Line busy": None if report.busy_pct is None else f"{report.busy_pct:.1f} %",
        "Errors": errors,
        "At": "\n".join(events[:_EVENTS_SHOWN] + ["…"] * (len(events) > _EVENTS_SHOWN)),
    }


def _rate(report: "UartReport") -> str:
    if report.measured_baud is None:
        return "not measured"
    text = f"{report.measured_baud:.1f} baud ±{report.uncertainty_pct:.2g} %"
    return text + (f", {report.baud_error_pct:+.2f} % from {report.baud}" if report.baud else "")


def _gaps(report: "UartReport") -> str | None:
    if (gaps := report.gaps) is None:
        return None
    spread = (gaps.shortest_s, gaps.median_s, gaps.longest_s)
    times = " / ".join(f"{1e3 * time_s:,.3f}" for time_s in spread if time_s is not None)
    return f"{gaps.count:,}, of {times} ms (min / median / max)" if gaps.count else "none"
