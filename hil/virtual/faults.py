"""The faults that can be planted, and the verdict that each must bring."""

import importlib
import pkgutil
from dataclasses import dataclass
from types import ModuleType

from hil.errors import InputError, suggest
from hil.virtual import devices


@dataclass(frozen=True)
class Fault:
    name: str
    family: str | None  # of the measurement that must fail; None for a fault of the bench
    size: str
    plan: str = "production"  # the shortest plan that catches it


BENCH_FAULTS = (
    Fault("generator-offline", None, "refuses connections"),
    Fault("generator-rejects", None, "refuses a setting"),
    Fault("generator-hangs", None, "stops answering during set-up"),
    Fault("port-unplugged", None, "a port vanishes 2 s after the outputs go on"),
)


def twin_module(family: str) -> ModuleType:
    known = [module.name.replace("_", "-") for module in pkgutil.iter_modules(devices.__path__)]
    if family not in known:
        raise InputError(
            f'the device family "{family}" has no virtual twin, so name a bench file;'
            f" for a twin, {suggest(family, known)}"
        )
    return importlib.import_module(f"{devices.__name__}.{family.replace('-', '_')}")


def faults_of(family: str) -> dict[str, Fault]:
    return {fault.name: fault for fault in (*twin_module(family).FAULTS, *BENCH_FAULTS)}


def check_names(family: str, names: list[str], place: str = "--fault") -> frozenset[str]:
    known = faults_of(family)
    for name in names:
        if name not in known:
            raise InputError(f'{place}: there is no "{name}"; {suggest(name, known)}')
    return frozenset(names)
