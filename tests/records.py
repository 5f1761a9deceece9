"""Made-up records, for tests of reports and of yield."""

from datetime import UTC, datetime, timedelta

from hil.results.record import Measurement, Record
from hil.results.store import new_run_folder, write_record

START = datetime(2026, 3, 2, 8, tzinfo=UTC)


def measured(name="analog.gain_error", value=1.0, low=-10.0, high=10.0, unit="%", **more):
    if "verdict" not in more:
        inside = (low is None or value >= low) and (high is None or value <= high)
        more["verdict"] = "PASS" if inside else "FAIL"
    return Measurement(name=name, value=value, unit=unit, low=low, high=high, **more)


def record(*measurements, minute=0, **more):
    failed = any(m.verdict == "FAIL" for m in measurements)
    fields = {
        "run_id": f"run-{minute}",
        "verdict": "FAIL" if failed else "PASS",
        "reason": "the reason",
        "virtual": False,
        "serial": "SN1",
        "started_at": START + timedelta(minutes=minute),
        "duration_s": 31.0,
        "stimulus_s": 29.5,
        "measurements": list(measurements),
    }
    return Record(**fields | more)


def stored(store, *measurements, **more):
    """Writes a run into the store, and returns its folder."""
    run = record(*measurements, **more)
    folder = new_run_folder(store, run.serial, run.started_at)
    write_record(folder, run.model_copy(update={"run_id": folder.name}))
    return folder
