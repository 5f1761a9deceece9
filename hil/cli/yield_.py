"""`hil yield`."""

import os
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hil.cli.output import console, print_json, progress_bar
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.production.run import Run

_FILE: dict[str, Any] = {"type": click.Path(path_type=Path), "metavar": "FILE"}
_DAY: dict[str, Any] = {"type": click.DateTime(["%Y-%m-%d"]), "metavar": "YYYY-MM-DD"}
_TABLES = click.Choice(["runs", "yield", "pareto", "measurements"])


@click.command("yield")
@click.argument("store", type=click.Path(path_type=Path))
@click.option("--lot", help="Only boards first tested in this lot.")
@click.option("--station", help="Only boards first tested at this station.")
@click.option("--since", **_DAY, help="Only boards first tested on or after this day.")
@click.option("--until", **_DAY, help="Only boards first tested on or before this day.")
@click.option("--device", help="Only runs of this device.")
@click.option("--plan", help="Only runs of this plan.")
@click.option("--include-virtual", is_flag=True, help="Count simulated runs too.")
@click.option("--serial", help="Show this board's whole history instead.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--html", "page", **_FILE, help="Write a page with histograms and control charts.")
@click.option("--csv", "sheet", **_FILE, help="Write a table for a spreadsheet.")
@click.option("--table", type=_TABLES, help="Which table --csv writes.  [default: runs]")
@click.option("--force", is_flag=True, help="Let --html and --csv replace a file.")
@click.option("--propose-limits", "limits", **_FILE, help="Write limits from known-good boards.")
@click.option("--all-good", is_flag=True, help="Boards that miss only provisional limits are good.")
@click.option("--rebuild", is_flag=True, help="Make the index again from the run folders.")
@click.option("--verbose", "-v", is_flag=True, help="List every row.")
def command(
    store: Path,
    since: datetime | None,
    until: datetime | None,
    serial: str | None,
    as_json: bool,
    page: Path | None,
    sheet: Path | None,
    table: str | None,
    force: bool,
    limits: Path | None,
    all_good: bool,
    rebuild: bool,
    verbose: bool,
    **chosen: Any,
) -> int:
    """Show yield, failures and Cpk over the runs in STORE."""
    from hil.production import export, index, terminal
    from hil.production.study import Selection, study
    from hil.results.store import check_free, write_export
    from hil.results.terminal import say

    selection = Selection(since=since and since.date(), until=until and until.date(), **chosen)
    if since and until and since > until:
        raise click.UsageError("--since is later than --until")
    if (table and not sheet) or (all_good and not limits):
        raise click.UsageError("--table goes with --csv, and --all-good with --propose-limits")
    if serial is not None and (page or limits or table or selection.filters()):
        raise click.UsageError("--serial takes no filter, --html, --table or --propose-limits")
    targets = [path for path in (page, sheet, limits) if path]
    if len(set(map(os.path.realpath, targets))) < len(targets):
        raise click.UsageError("each output needs a file of its own")
    for path in targets:
        check_free(path, force and path != limits)

    with progress_bar("Indexing") as progress:
        contents = index.load(store, rebuild, progress)
    aside = console(stderr=True)
    for problem in contents.damaged:
        say(aside, f"hil: passed over {problem}", "yellow")

    files: dict[Path, bytes] = {}
    if serial is not None:
        runs = _history(store, contents.runs, serial)
        if sheet:
            files[sheet] = export.runs_csv(runs, selection.include_virtual)
        if as_json:
            listed = [export.run_json(run, selection.include_virtual) for run in runs]
            print_json({"serial": serial, "runs": listed})
        else:
            terminal.print_history(console(), runs, selection.include_virtual)
    else:
        result = study(contents, selection)
        if limits:
            from hil.production.proposal import propose

            files[limits] = propose(result, store, all_good).encode()
        if page:
            from hil.production import html

            files[page] = html.page(result)
        if sheet:
            files[sheet] = export.study_csv(result, table or "runs")
        if as_json:
            print_json(export.study_json(result))
        else:
            terminal.print_study(console(), result, verbose)
    for path, data in files.items():
        write_export(path, data, force and path != limits)
        say(aside, f"Wrote {path}")
    return 0


def _history(store: Path, runs: "list[Run]", serial: str) -> "list[Run]":
    if found := [run for run in runs if run.serial == serial]:
        return found
    alike = (run.serial for run in runs if run.serial.casefold() == serial.strip().casefold())
    hint = next((f"; did you mean {each!r}?" for each in alike), "")
    raise InputError(f"{store}: no run has the serial {serial!r}{hint}")
