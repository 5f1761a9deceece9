"""Whether a bench's calibration holds for the instruments that are on it today."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from hil.config.bench import BenchFile
from hil.config.calibration import Correction, unit_of
from hil.config.device import Device
from hil.config.limits import TIMEBASE

_NOTICE_DAYS = 14


@dataclass(frozen=True)
class Standing:
    """Stored with each run, so that a replay is judged as of the day of its capture."""

    missing: list[str] = field(default_factory=list)
    expired: list[str] = field(default_factory=list)
    due_soon: list[str] = field(default_factory=list)
    uncertainties: dict[str, float] = field(default_factory=dict)  # by a limit's `guard_by`

    def warnings(self, virtual: bool) -> list[str]:
        lines = []
        if self.missing and not virtual:
            lines.append(
                f"NOT CALIBRATED: {', '.join(self.missing)}. Levels there rest on the bench file"
                " alone, with no guard band. Run `hil calibrate`."
            )
        if self.expired and virtual:
            lines.append(f"{self.expiry} On a real bench that is an ERROR.")
        if self.due_soon:
            lines.append(f"The calibration falls due soon: {', '.join(self.due_soon)}.")
        return lines

    @property
    def expiry(self) -> str:
        return f"The calibration has expired: {', '.join(self.expired)}. Run `hil calibrate`."


def is_calibrated(bench: BenchFile, identities: Mapping[str, str], name: str = "ecg") -> bool:
    """Whether an input's path is corrected and in date. `identities` are the *IDN? replies."""
    found = correction(bench, identities, name)
    return found is not None and found.due >= date.today()


def correction(bench: BenchFile, identities: Mapping[str, str], name: str) -> Correction | None:
    """An input's correction, if it was measured on this very path."""
    found = bench.calibration.inputs.get(name)
    return None if found is None or _change(bench, identities, name) else found


def standing(
    bench: BenchFile,
    device: Device,
    identities: Mapping[str, str],
    timebase_ppm: float,
    today: date,
) -> Standing:
    result = Standing(uncertainties={TIMEBASE: timebase_ppm})
    for name in bench.inputs:
        if name not in bench.calibration.inputs:
            result.missing.append(name)
        elif change := _change(bench, identities, name):
            result.missing.append(f"{name} (it was measured {change})")
        else:
            found = bench.calibration.inputs[name]
            if (days_left := (found.due - today).days) < _NOTICE_DAYS:
                late = result.expired if days_left < 0 else result.due_soon
                late.append(f"{name} (due {found.due})")
            milli_units = 1e3 * found.offset_uncertainty_v / device.inputs[name].volts_per_unit
            result.uncertainties[f"{name}.gain"] = found.gain_uncertainty_pct
            result.uncertainties[f"{name}.offset"] = milli_units
    return result


def _change(bench: BenchFile, identities: Mapping[str, str], name: str) -> str:
    found, wire = bench.calibration.inputs[name], bench.inputs[name]
    if found.instrument != unit_of(identities.get(wire.instrument, "")):
        return f"with {found.instrument!r}"
    if found.channel != wire.channel:
        return f"on channel {found.channel}"
    if found.attenuation != wire.attenuation:
        return f"at an attenuation of {found.attenuation:g}"
    return ""
