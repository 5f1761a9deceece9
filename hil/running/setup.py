"""Loads and cross-checks every file that a run needs, before anything touches the bench."""

import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hil.config import library
from hil.config.bench import BenchFile, calibration_path
from hil.config.calibration import CalibrationFile
from hil.config.device import Device, load_device
from hil.config.limits import Limits, load_limits, matches
from hil.config.loader import load
from hil.config.plan import Plan, find_plan, load_plan
from hil.errors import InputError, suggest
from hil.formats.template import Template
from hil.running.ci import bench_name
from hil.running.flashing import image_sha256
from hil.running.options import Options
from hil.waveforms.programme import refuse_unsafe
from hil.waveforms.render import load_stimulus


@dataclass(frozen=True)
class Setup:
    options: Options
    bench: BenchFile
    bench_path: Path
    device: Device
    plan: Plan
    plan_name: str
    limits: Limits
    slot: str = ""  # the one that `--bench FILE#SLOT` chose

    def settings(self) -> dict[str, Any]:
        return {
            "options": asdict(self.options),
            "bench": self.bench.model_dump(mode="json"),
            "device": self.device.model_dump(mode="json"),
            "plan": self.plan.model_dump(mode="json"),
            "limits": {name: limit.model_dump(mode="json") for name, limit in self.limits.items()},
        }


def load_setup(options: Options, every_slot: bool = False) -> Setup:
    bench, bench_path, device = bench_and_device(options, every_slot)
    for place in places(bench).values():
        image_sha256(options.flash, place, bench_path)
    plan_path = find_plan(options.plan or "production", device.family)
    plan = load_plan(plan_path)
    limits = limits_for(options, plan, plan_path, device, bench)
    for name in plan.signals:
        wired = list(device.inputs if bench.virtual else bench.inputs)
        refuse_unsafe(load_stimulus(name, device), device, wired)
    slot = split_slot(options.bench)[1]
    return Setup(options, bench, bench_path, device, plan, plan_path.stem, limits, slot)


def places(bench: BenchFile) -> dict[str, BenchFile]:
    """The bench as each board sees it, by slot. One with no slots has one, with no name."""
    return {name: bench.for_slot(name) for name in bench.slot_names} or {"": bench}


def split_slot(name: str | None) -> tuple[str | None, str]:
    """`FILE#SLOT` is one slot of a bench."""
    found = re.fullmatch(r"(.+)#([\w-]+)", name or "")
    return (found[1], found[2]) if found and not os.path.isfile(found[0]) else (name, "")  # noqa: PTH113  (never raises)


def load_bench(name: str | None) -> tuple[BenchFile, Path]:
    """The bench file, with the corrections of its calibration file."""
    name, slot = split_slot(name)
    path = library.find("fixtures/benches", bench_name(name))
    bench = load(BenchFile, path)
    if slot:
        if slot not in bench.slot_names:
            raise InputError(
                f'{path}: there is no slot "{slot}"; {suggest(slot, bench.slot_names)}'
            )
        bench = bench.for_slot(slot)
    if (stored := calibration_path(bench, path)).exists():
        inputs = bench.calibration.inputs | load(CalibrationFile, stored).inputs
        calibration = bench.calibration.model_copy(update={"inputs": inputs})
        bench = bench.model_copy(update={"calibration": calibration})
    return bench, path


def bench_and_device(options: Options, every_slot: bool = False) -> tuple[BenchFile, Path, Device]:
    bench, bench_path = load_bench(options.bench)
    if bench.slot_names and not every_slot:
        raise InputError(
            f"{bench_path} has the slots {', '.join(bench.slot_names)}. Choose one, as in"
            f" --bench '{options.bench}#{bench.slot_names[0]}', or test them all with `hil station`"
        )
    _check_virtual_options(options, bench, bench_path)
    if options.device:
        device = load_device(options.device)
    else:
        device = load_device(bench.device, beside=bench_path)
    for place in places(bench).values():
        check_wiring(place, bench_path, device)
    return bench, bench_path, device


def limits_for(
    options: Options, plan: Plan, plan_path: Path, device: Device, bench: BenchFile
) -> Limits:
    if options.limits:
        limits = load_limits([options.limits], device)
    else:
        limits = load_limits(plan.limits, device, beside=plan_path)
    for pattern in plan.required:
        if not any(matches(name, [pattern]) for name in limits):
            raise InputError(
                f'{plan_path}: "required" names "{pattern}", which the limits lack;'
                f" {suggest(pattern, limits)}"
            )
    if bench.receiver == "fixture":
        for name, limit in limits.items():
            if limit.part == "receiver":
                limits[name] = limit.model_copy(update={"advisory": True})
    return limits


def check_wiring(bench: BenchFile, path: Path, device: Device) -> None:
    for table, mine, known in (
        ("inputs", bench.inputs, device.inputs),
        ("links", bench.links, device.links),
    ):
        for name in mine:
            if name not in known:
                raise InputError(
                    f'{path}: the device has no "{name}" for [{table}]; {suggest(name, known)}'
                )
    first_on: dict[tuple[str, int], str] = {}
    for name, wire in bench.inputs.items():
        first = first_on.setdefault(wire.output, name)
        a, b = device.inputs[first], device.inputs[name]
        alike = (a.unit, a.rest_v, a.volts_per_unit) == (b.unit, b.rest_v, b.volts_per_unit)
        if first != name and not (alike and a.unit == "g" and wire == bench.inputs[first]):
            raise InputError(f"{path}: {first} and {name} in [inputs] cannot share a channel")


def crowded_links(device: Device) -> list[str]:
    warnings = []
    for name, link in device.links.items():
        if link.frame and link.protocol == "text":
            needed = _resting_frame_bytes(link.frame, device)
            room = link.bytes_per_s / device.sampling.rate_hz
            if needed > room:
                warnings.append(
                    f"Frames cannot fit the {name} link: {needed} bytes a sample at rest, with room"
                    f" for {room:.1f}. Check the frame, baud and rate in the device file."
                )
    return warnings


def device_warnings(device: Device) -> list[str]:
    warnings = crowded_links(device)
    if device.learnt and not device.learnt.approved:
        path = "a calibrated" if device.learnt.calibrated else "an uncalibrated"
        warnings.append(
            f"PROVISIONAL: the device file was learnt from one board over {path} path, and has not"
            f" been approved ({', '.join(device.learnt.keys)})."
        )
    return warnings


def _resting_frame_bytes(frame: str, device: Device) -> int:
    template = Template.parse(frame)
    size = sum(map(len, template.literals))
    for field in template.fields:
        rest = round(device.inputs[field.name].rest_code) if field.name in device.inputs else 0
        size += max(field.width, len(format(rest, field.kind)))
    return size


def _check_virtual_options(options: Options, bench: BenchFile, path: Path) -> None:
    given = {"fault": options.fault or None, "seed": options.seed, "speed": options.speed}
    for flag, value in given.items():
        if value is not None and not bench.virtual:
            raise InputError(f"--{flag} is for the virtual bench, and {path} has no [virtual]")
    if options.speed is not None and not options.speed >= 0.1:
        raise InputError(f"--speed must be 0.1 or more, not {options.speed:g}")
    if options.seed is not None and options.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {options.seed}")
