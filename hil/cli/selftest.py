"""`hil selftest`."""

import os
from typing import TYPE_CHECKING

import click

from hil.cli.output import console, print_json, progress_bar
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.running.selftest import Row


@click.command("selftest")
@click.option("--bench", metavar="NAME|FILE", help="A bench file with [virtual].")
@click.option("--device", metavar="NAME|FILE", help="Default: the bench's.")
@click.option("--plan", metavar="NAME|FILE", help="Default: the shortest that catches each fault.")
@click.option("--limits", metavar="NAME|FILE", help="Limits to try instead of the plan's.")
@click.option("--fault", "names", multiple=True, metavar="NAME", help="Only these faults.")
@click.option(
    "--seeds", type=click.IntRange(0), default=2, help="Boards for each fault. Default: 2."
)
@click.option("--healthy", type=click.IntRange(0), default=5, help="Healthy boards. Default: 5.")
@click.option("--first-seed", type=click.IntRange(0), default=1, help="Default: 1.")
@click.option("--jobs", type=click.IntRange(1), default=os.cpu_count(), help="Runs at once.")
@click.option("--json", "as_json", is_flag=True, help="Print every trial as JSON.")
def command(
    bench: str | None,
    device: str | None,
    plan: str | None,
    limits: str | None,
    names: tuple[str, ...],
    seeds: int,
    healthy: int,
    first_seed: int,
    jobs: int,
    as_json: bool,
) -> int:
    """Plant each fault on the virtual bench, and show which checks catch it."""
    from hil.running.options import Options
    from hil.running.selftest import HEALTHY, rows_of, run_trials
    from hil.running.setup import load_setup
    from hil.virtual.faults import check_names, faults_of

    options = Options(bench=bench or "virtual", device=device, plan=plan, limits=limits)
    setup = load_setup(options)
    if not setup.bench.virtual:
        raise InputError(
            f"{setup.bench_path}: faults can be planted only on a bench with [virtual]"
        )
    chosen = check_names(setup.device.family, list(names))
    faults = [f for f in faults_of(setup.device.family).values() if f.name in chosen or not chosen]
    cases = [(HEALTHY, first_seed + n) for n in range(healthy)]
    cases += [(fault, first_seed + n) for fault in faults for n in range(seeds)]
    if not cases:
        raise InputError("--seeds and --healthy are both 0, so there is nothing to run")
    trials = []
    with progress_bar("VIRTUAL BENCH: planting faults") as update:
        for trial in run_trials(options, cases, jobs):
            trials.append(trial)
            update(len(trials), len(cases))
    if as_json:
        listed = [
            vars(t) | vars(t.fault) | {"fault": t.fault.name, "right": t.right} for t in trials
        ]
        print_json({"virtual": True, "trials": listed})
    else:
        _print_matrix(rows_of(trials))
    return 0 if all(trial.right for trial in trials) else 1


def _print_matrix(rows: list["Row"]) -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from hil.results.record import FAMILIES

    table = Table("fault", "size", box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    table.columns[0].no_wrap = True
    for heading in (*(family[:3] for family in FAMILIES), "right"):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        failures = row.failures_by_family
        cells = [
            Text(str(failures[family] or "."), "bold" if family == row.fault.family else "dim")
            for family in FAMILIES
        ]
        score = Text(
            f"{row.right}/{len(row.trials)}", "green" if row.right == len(row.trials) else "red"
        )
        table.add_row(row.fault.name, row.fault.size, *cells, score)
    screen = console()
    screen.print(" VIRTUAL BENCH: no real board was tested ", style="black on yellow")
    screen.print(table)
    screen.print(
        f"\nThe columns count runs that failed in {', '.join(FAMILIES)}. A run is right if a board"
        " fault fails in its own family, a bench fault gives ERROR, and a healthy board passes."
    )
    wrong = [trial for row in rows for trial in row.trials if not trial.right]
    for trial in wrong:
        screen.print(
            f"{trial.fault.name}, seed {trial.seed}: {trial.verdict}: {trial.reason}", style="red"
        )
    total = sum(len(row.trials) for row in rows)
    screen.print(f"{total - len(wrong)} of {total} verdicts are right.", style="bold")
