"""`hil inspect radio`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich.table import Table

from hil.cli.main import EXIT_FAIL
from hil.cli.output import console, print_json, progress_bar
from hil.cli.summary import print_facts, print_verdict
from hil.errors import InputError
from hil.formats.ieee802154 import Trailer

if TYPE_CHECKING:
    from hil.inspection.radio import RadioReport, Spread

_SENDERS_SHOWN = 20
_FRAMES_SHOWN = 12


@click.command("radio")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--trailer",
    type=click.Choice([trailer.value for trailer in Trailer]),
    help="What ends each frame. Found if left out.",
)
@click.option(
    "--max-loss",
    type=click.FloatRange(0, 100),
    metavar="PCT",
    help="Fail if any sender lost more than this.",
)
@click.option(
    "--rssi-offset",
    type=click.IntRange(-128, 128),
    metavar="DB",
    help="Added to a trailer's RSSI to give dBm.  [default: -45]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def command(
    file: Path, trailer: str | None, max_loss: float | None, rssi_offset: int | None, as_json: bool
) -> int:
    """Count damage, loss and retries in an IEEE 802.15.4 capture.

    FILE is pcap or pcapng, with bare frames, TAP headers, or ZEP over UDP.
    """
    from hil.inspection.radio import inspect_radio

    if max_loss is not None and math.isnan(max_loss):
        raise InputError("--max-loss is not a number")
    with progress_bar("Reading") as progress:
        report = inspect_radio(
            file,
            Trailer(trailer) if trailer else None,
            max_loss_pct=max_loss,
            rssi_offset_db=rssi_offset,
            progress=progress,
        )
    if as_json:
        print_json(_as_json(report))
    else:
        print_facts(_facts(report))
        _print_senders(report)
        print_verdict(report.findings, report.notes)
    return 0 if report.ok else EXIT_FAIL


def _as_json(report: "RadioReport") -> dict[str, Any]:
    capture = report.capture
    return {
        "ok": report.ok,
        "findings": report.findings,
        "notes": report.notes,
        "frames": len(capture.frames),
        "bad_fcs": report.bad_fcs,
        "malformed": report.malformed,
        "damaged": report.damaged,
        "kinds": report.kinds,
        "other_records": capture.other_records,
        "captured_bytes": capture.captured_bytes,
        "duration_s": report.duration_s,
        "link_types": capture.link_types,
        "wrappings": capture.wrappings,
        "trailers": capture.trailers,
        "channels": report.channels,
        "loss_pct": report.loss_pct,
        **asdict(report.total),
        **_quality(report.rssi_dbm, report.lqi),
        "senders": [
            {"address": each.address, **asdict(each.tally), **_quality(each.rssi_dbm, each.lqi)}
            for each in report.senders
        ],
    }


def _quality(rssi_dbm: "Spread | None", lqi: "Spread | None") -> dict[str, Any]:
    return {"rssi_dbm": rssi_dbm and rssi_dbm._asdict(), "lqi": lqi and lqi._asdict()}


def _facts(report: "RadioReport") -> dict[str, str | None]:
    capture, total = report.capture, report.total
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in report.kinds.items() if count)
    link = [*map(str, capture.link_types), *capture.wrappings]
    damaged = ", ".join(map(str, report.damaged[:_FRAMES_SHOWN]))
    loss = "not observed"
    if report.loss_pct is not None:
        loss = f"{total.lost:,} of {total.sent:,} ({report.loss_pct:.2f} %)"
        loss += f", at most {total.longest_loss} in a row" * (total.lost > 1)
        loss += f"; the sniffer alone missed {total.missed:,}" * (total.missed > 0)
    return {
        "Frames": f"{len(capture.frames):,} in {report.duration_s:.3f} s"
        + (kinds and f": {kinds}"),
        "Skipped": f"{capture.other_records:,} of other traffic" * (capture.other_records > 0),
        "Link type": ", ".join(link + [f"trailer {trailer}" for trailer in capture.trailers]),
        "Channels": ", ".join(map(str, report.channels)),
        "Bad FCS": "not observed" if report.bad_fcs is None else f"{report.bad_fcs:,}",
        "Damaged": damaged and f"no. {damaged}" + ", …" * (len(report.damaged) > _FRAMES_SHOWN),
        "Lost": loss,
        "RSSI": _spread(report.rssi_dbm, " dBm"),
        "LQI": _spread(report.lqi, ""),
    }


def _spread(spread: "Spread | None", unit: str) -> str:
    if spread is None:
        return "not observed"
    return f"{spread.min:.4g} to {spread.max:.4g}{unit}, mean {spread.mean:.1f}"


def _print_senders(report: "RadioReport") -> None:
    if not report.senders:
        return
    table = Table(box=None, pad_edge=False, padding=(0, 1), collapse_padding=True)
    table.add_column("Sender", no_wrap=True)
    for title in ("Received", "Lost", "Retries", "Duplicates", "Restarts", "dBm", "LQI"):
        table.add_column(title, justify="right")
    worst_first = sorted(report.senders, key=lambda s: (-s.tally.lost, -s.tally.received))
    for sender in worst_first[:_SENDERS_SHOWN]:
        tally = sender.tally
        counts = (tally.received, tally.lost, tally.retries, tally.duplicates, tally.restarts)
        means = (f"{each.mean:.0f}" if each else "-" for each in (sender.rssi_dbm, sender.lqi))
        table.add_row(sender.address, *map(str, counts), *means)
    if (hidden := len(worst_first) - _SENDERS_SHOWN) > 0:
        table.add_row(f"{hidden:,} more in --json")
    screen = console()
    screen.print()
    screen.print(table)
