"""What `--record`, `--noise` and `--soak` ask of a run. It is journalled, so a replay has it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from hil.config.device import Device
from hil.config.loader import load
from hil.config.signal import Noise, Recorded, Signal
from hil.errors import InputError
from hil.waveforms.programme import refuse_unsafe
from hil.waveforms.recorded import located
from hil.waveforms.render import render
from hil.waveforms.stimulus import Stimulus

_SUFFIXES = (".hea", ".edf", ".bdf", ".csv", ".tsv", ".toml")
_MAX_FILES = 500
_UNIT_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_SOAK_S = (20, 31 * 86400)
# The names that the MIT-BIH Noise Stress Test Database gives its records.
_NOISE_NAMES = {"em": "electrode-motion", "ma": "muscle", "bw": "baseline"}


@dataclass(frozen=True)
class Source:
    """A recording, or a signal file."""

    name: str
    path: str
    notes: list[str] = field(default_factory=list)

    def stimulus(self, device: Device) -> Stimulus:
        path = Path(self.path)
        if path.suffix.lower() == ".toml":
            signal = load(Signal, path)
        else:
            signal = Signal(component=[Recorded(kind="recording", path=path.name)])
        return render(signal, device, self.name, self.path)


@dataclass(frozen=True)
class Asked:
    records: list[Source] = field(default_factory=list)
    noises: dict[str, str] = field(default_factory=dict)  # the kind of noise, to its recording
    soak_s: float | None = None


def read_asked(
    records: Sequence[str], noises: Sequence[str], soak: str | None, device: Device
) -> Asked:
    """Reads every file through, so that a bad one is refused before anything plays."""
    soak_s = None if soak is None else duration_s(soak)
    sources = []
    for source in _named(_files("--record", records)):
        stimulus = source.stimulus(device)
        refuse_unsafe(stimulus, device, list(device.inputs))
        sources.append(replace(source, notes=list(stimulus.notes)))
    return Asked(sources, _noises(_files("--noise", noises), device), soak_s)


def duration_s(text: str) -> float:
    parts = re.findall(r"([0-9]*\.?[0-9]+) ?(min|[smhd]) ?|(.)", text.strip().lower(), re.DOTALL)
    if not parts or any(other for *_, other in parts):
        raise InputError(f"--soak takes a duration such as 90m, 24h or 1d12h, not {text!r}")
    seconds = math.fsum(float(number) * _UNIT_S[unit] for number, unit, _ in parts)
    if not _SOAK_S[0] <= seconds <= _SOAK_S[1]:
        raise InputError(f"--soak must be from 20 s to 31 d, not {text}")
    return seconds


def _files(flag: str, given: Sequence[str]) -> list[Path]:
    files: list[Path] = []
    for path in (located(name, Path()) for name in given):
        if not path.is_dir():
            files.append(path)
            continue
        try:
            inside = [p for p in sorted(path.iterdir()) if not p.name.startswith((".", "~$"))]
        except OSError as error:
            raise InputError(f"{flag} {path}: {error.strerror}") from None
        if not (inside := [p for p in inside if p.suffix.lower() in _SUFFIXES and p.is_file()]):
            raise InputError(f"{flag} {path}: the folder holds no {', '.join(_SUFFIXES)} file")
        files += inside
    if len(files) > _MAX_FILES:
        raise InputError(f"{flag}: {len(files)} files are past the limit of {_MAX_FILES}")
    # Counted twice, a record would weigh double in the totals.
    return list({_identity(path): path for path in files}.values())


def _identity(path: Path) -> Path:
    wfdb_file = path.suffix in (".hea", ".dat", ".atr")
    return path.absolute().with_suffix("") if wfdb_file else path.absolute()


def _named(files: list[Path]) -> list[Source]:
    stems = [path.stem for path in files]
    return [
        Source(stem if stems.count(stem) == 1 else f"{stem} ({number})", str(path.absolute()))
        for number, (stem, path) in enumerate(zip(stems, files, strict=True), 1)
    ]


def _noises(files: list[Path], device: Device) -> dict[str, str]:
    noises: dict[str, str] = {}
    for path in files:
        kind = _NOISE_NAMES.get(path.stem.lower(), path.stem.lower())
        if kind not in _NOISE_NAMES.values():
            names = ", ".join(f"{short} or {long}" for short, long in _NOISE_NAMES.items())
            raise InputError(f"--noise {path}: the file's name must tell its kind: {names}")
        if kind in noises:
            raise InputError(f"--noise {path}: {noises[kind]} is already the {kind} noise")
        part = Noise.model_validate({"kind": "noise", "path": path.name, "amplitude": "1 mV"})
        render(Signal(duration_s=1, component=[part]), device, kind, str(path))
        noises[kind] = str(path.absolute())
    return noises
