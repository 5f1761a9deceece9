"""Limits from known-good boards, to take the place of provisional ones."""

import math
from collections.abc import Sequence
from pathlib import Path

import tomlkit

from hil.config import library
from hil.errors import InputError
from hil.production.capability import Spread, spreads
from hil.production.run import Run
from hil.production.study import Study
from hil.results.store import read_record
from hil.results.wording import number, printable, span, with_unit

SIGMAS = 5  # a Cpk of 1.67
MIN_BOARDS = 10
AMPLE_BOARDS = 30


def propose(study: Study, store: Path, all_good: bool = False) -> str:
    """The text of a limits file. With `all_good`, missing a provisional limit is no fault."""
    good = [board[-1] for board in study.boards if _is_good(board[-1], all_good)]
    if len(good) < MIN_BOARDS:
        raise InputError(
            f"limits need at least {MIN_BOARDS} known-good boards; the selection has {len(good)}"
        )
    if len(devices := {run.device for run in good} - {""}) > 1:
        raise InputError(f"the boards are of {len(devices)} devices; choose one with --device")
    good.sort(key=lambda run: run.started_at)
    provisional = [each for each in spreads(good) if each.spec.source == "provisional"]
    if not provisional:
        raise InputError("these runs have no provisional limits to replace")

    entries, notes = tomlkit.table(is_super_table=True), _preamble(good)
    for spread in provisional:
        if spread.spec.low is None and spread.spec.high is None:
            continue
        if len(spread.values) < MIN_BOARDS or not spread.sigma:
            cause = "too few values" if len(spread.values) < MIN_BOARDS else "no spread"
            notes.append(f"Left as it is, with {cause}: {spread.spec.name}")
        else:
            entries[spread.spec.name] = _entry(spread, any(run.virtual for run in good))
    if not (bases := _limits_used(store / good[-1].folder)):
        notes.append('The limits files of these runs were not found: name them in "extends".')
    document = tomlkit.document()
    for note in notes:
        document.add(tomlkit.comment(printable(note)))
    document.add(tomlkit.nl())
    document["format"] = 1
    document["extends"] = bases
    document["limits"] = entries
    return tomlkit.dumps(document)


def _is_good(run: Run, all_good: bool) -> bool:
    provisional = {spec.name for spec in run.specs if spec.source == "provisional"}
    return run.passed or (all_good and bool(run.failed) and provisional.issuperset(run.failed))


def _limits_used(folder: Path) -> list[str]:
    """The limits files that a run was judged by, if they can all be found from here."""
    match read_record(folder).settings:
        case {"options": {"limits": str(name)}}:
            names = [name]
        case {"plan": {"limits": list(listed)}}:
            names = list(map(str, listed))
        case _:
            return []
    try:
        paths = {name: library.find("fixtures/limits", name) for name in names}
    except InputError:
        return []
    if not all(path.is_file() for path in paths.values()):
        return []
    return [str(path.resolve()) if library.is_path(name) else name for name, path in paths.items()]


def _preamble(good: Sequence[Run]) -> list[str]:
    notes = [
        f"Proposed from {len(good)} known-good boards, tested {good[0].day} to {good[-1].day}.",
        'Review each limit, and set its source to "design" once you accept it.',
    ]
    if len(good) < AMPLE_BOARDS:
        notes.append(f"With fewer than {AMPLE_BOARDS} boards, sigma is only roughly known.")
    if any(run.virtual for run in good):
        notes.append(
            "VIRTUAL BENCH: these come from simulated runs. Do not judge real boards by them."
        )
    return notes


def _entry(spread: Spread, virtual: bool) -> tomlkit.items.Table:
    """Only the sides that have a limit get one, and no known-good board is put outside it."""
    spec, sigma = spread.spec, spread.sigma or 0.0
    places = 1 - math.floor(math.log10(sigma))  # rounded outwards, to two figures of sigma
    low = min(spread.mean - SIGMAS * sigma, spread.values.min()) - spec.guard_band
    high = max(spread.mean + SIGMAS * sigma, spread.values.max()) + spec.guard_band
    entry = tomlkit.table()
    entry["unit"] = spec.unit
    looser = False
    if spec.low is not None:
        entry["low"] = round(math.floor(low * 10.0**places) / 10.0**places, places)
        looser |= low + spec.guard_band < spec.low
    if spec.high is not None:
        entry["high"] = round(math.ceil(high * 10.0**places) / 10.0**places, places)
        looser |= high - spec.guard_band > spec.high
    entry["source"] = "provisional"
    entry["reason"] = (
        f"{SIGMAS} sigma from the mean of {len(spread.values)} known-good"
        f"{' simulated' if virtual else ''} boards"
        f" (mean {number(spread.mean)}, sigma {number(sigma, 3)})."
    )
    was = with_unit(span(number(spec.low, 6), number(spec.high, 6)), spec.unit)
    entry.comment(f"was {was}{'; this is LOOSER' if looser else ''}")
    return entry
