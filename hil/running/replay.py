"""Sets a stored run up to be judged again."""

from pathlib import Path

from hil.bench.evidence import checksums
from hil.config.bench import BenchFile
from hil.config.device import Device, load_device
from hil.config.limits import Limit, Limits
from hil.config.loader import validate
from hil.config.plan import Plan, find_plan, load_plan
from hil.errors import InputError
from hil.results.record import Record
from hil.results.store import read_record
from hil.running.options import Options
from hil.running.setup import Setup, check_wiring, limits_for

_READ_BY_NAME = (".jsonl", ".bin", ".reads", ".npz", ".log")
_NEWER = Limit(unit="", source="provisional", reason="The stored run had no limit for this.")


class _StoredLimits(Limits):
    """What a check has measured only since the run was stored is recorded, and not judged."""

    def find(self, name: str) -> Limit:
        try:
            return super().find(name)
        except InputError:
            return _NEWER


def load_replay(options: Options, run: Path) -> tuple[Setup, Record, Path]:
    """The stored settings, but for those that the options replace; the record; and its folder."""
    for flag in ("bench", "fault", "seed", "speed", "record", "noise", "soak"):
        if getattr(options, flag) not in (None, ()):
            raise InputError(f"--{flag} makes no sense with --replay, which uses no bench")
    record = read_record(run)
    folder = run if run.is_dir() else run.parent
    _refuse_altered(record, folder)
    path, stored = folder / "record.json", record.settings
    bench = validate(BenchFile, stored.get("bench", {}), path)
    if options.device:
        device = load_device(options.device)
        check_wiring(bench, path, device)
    else:
        device = validate(Device, stored.get("device", {}), path)
    plan_path = find_plan(options.plan, device.family) if options.plan else path
    plan = load_plan(plan_path) if options.plan else validate(Plan, stored.get("plan", {}), path)
    if options.limits or options.plan:
        limits = limits_for(options, plan, plan_path, device, bench)
    else:
        entries = stored.get("limits", {}).items()
        limits = _StoredLimits({name: validate(Limit, entry, path) for name, entry in entries})
    plan_name = plan_path.stem if options.plan else record.plan
    return Setup(options, bench, path, device, plan, plan_name, limits), record, folder


def _refuse_altered(record: Record, folder: Path) -> None:
    if not record.finished or not record.captures:
        raise InputError(f"{folder}: the run never finished capturing, so it cannot be replayed")
    found = checksums(folder)
    for name, checksum in record.captures.items():
        if found.get(name) != checksum:
            state = "has been altered: its checksum differs" if name in found else "is missing"
            raise InputError(f"{folder / name} {state}, so the run cannot be replayed")
    if unlisted := [n for n in found if n not in record.captures and n.endswith(_READ_BY_NAME)]:
        raise InputError(f"{folder / unlisted[0]} has no checksum, so the run cannot be replayed")
