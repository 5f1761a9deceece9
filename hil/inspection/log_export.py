"""Turns a log or a run folder into a recording, and saves it without replacing anything."""

import hashlib
import os
import re
import tempfile
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from hil.arrays import Floats, Ints
from hil.config.device import Device
from hil.errors import InputError, suggest
from hil.folders import make_folder
from hil.formats.export import WRITERS, Writer
from hil.formats.export.recording import Recording, Signal
from hil.formats.frames import decode
from hil.formats.logtext import Progress
from hil.formats.template import Template
from hil.inspection.log import MAX_LOG_BYTES, read_log
from hil.text import read_bytes

_CLOSED_UP = "the good samples were exported with no gaps between them"


class _Settings(BaseModel):
    device: Device


class _Run(BaseModel):
    """As much of a record as an export needs."""

    settings: _Settings
    started_at: datetime | None = None
    virtual: bool = False
    captures: dict[str, str] = {}


def recording_of_log(
    path: Path,
    device: Device | None,
    rate_hz: float | None,
    link: str | None,
    progress: Progress | None = None,
) -> tuple[Recording, list[str]]:
    """The recording, and what its user should know."""
    if link and not device:
        raise InputError(f"{path}: --link chooses among a device's frames, so it needs --device")
    log = read_log(path, device, rate_hz, link, progress)
    channels = log.reading.channels
    marks = channels.pop(log.reading.roles.get("qrs", ""), None)
    notes = [f"{finding}; {_CLOSED_UP}" for finding in log.findings] + log.notes
    flags = None if marks is None else marks.astype(np.int64)
    return Recording(_signals(channels, device), log.rate_hz, flags), notes


def recording_of_run(
    folder: Path, device: Device | None, rate_hz: float | None, link: str | None
) -> tuple[Recording, list[str]]:
    """One link's samples as they were received: by default the first that the run captured."""
    run = _read_record(folder / "record.json")
    device = device or run.settings.device
    captured = [name for name in device.links if (folder / "raw" / f"{name}.bin").is_file()]
    captured.sort(key=lambda name: device.links[name].corrected)
    if not captured:
        raise InputError(f"{folder}: it holds no serial capture, so there is nothing to export")
    link = link or captured[0]
    if link not in captured:
        raise InputError(f'{folder}: it has no capture of "{link}"; {suggest(link, captured)}')
    spec, path = device.links[link], folder / "raw" / f"{link}.bin"
    if spec.protocol != "text" or spec.frame is None:
        raise InputError(f'{path}: only text frames can be exported, not "{spec.protocol}"')
    data = read_bytes(path, MAX_LOG_BYTES)
    if run.captures.get(f"raw/{path.name}") not in (None, hashlib.sha256(data).hexdigest()):
        raise InputError(f"{path} has been altered: its checksum differs from the record's")
    frames = decode(data, Template.parse(spec.frame), spec.checksum)
    channels = {name: frames.values[name] for name in device.inputs if name in frames.values}
    if not len(frames) or not channels:
        raise InputError(f"{path}: found no samples in frames like {spec.frame!r}")
    notes = ["these samples come from the virtual bench"] * run.virtual
    notes += [f"stretches that are not frames: {len(frames.damage):,}; {_CLOSED_UP}"] * bool(
        frames.damage
    )
    notes += [f"the {link} link may hold the reference ECG, not the live one"] * spec.corrected
    rate_hz = rate_hz or device.sampling.rate_hz
    marks = frames.values.get("qrs")
    return Recording(_signals(channels, device), rate_hz, marks, run.started_at), notes


def _read_record(path: Path) -> _Run:
    try:
        return _Run.model_validate_json(read_bytes(path, MAX_LOG_BYTES))
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"])) or "not a run's record"
        raise InputError(f"{path}: {place}: {problem['msg']}") from None


def _signals(channels: Mapping[str, Floats | Ints], device: Device | None) -> list[Signal]:
    signals = []
    for name, values in channels.items():
        codes = values.astype(np.float64)
        if device and (spec := device.inputs.get(name)):
            scale = device.codes_per_unit(name)
            signals.append(Signal(name, codes, spec.unit, scale, round(spec.rest_code)))
        else:
            signals.append(Signal(name, codes))
    return signals


def writer_for(kind: str | None, out: str | None) -> Writer:
    """The format that was asked for, else the one that the output is named as, else CSV."""
    suffix = Path(out).suffix.lower() if out and not _is_folder(out) else ""
    named = next((k for k, w in WRITERS.items() if suffix == w.suffix), None)
    if kind is None:
        return WRITERS[named or "csv"]
    if kind.lower() not in WRITERS:
        raise InputError(f'there is no --format "{kind}"; {suggest(kind, WRITERS)}')
    if named and named != kind.lower():
        raise InputError(f"{out}: this is a name for {named}, but --format is {kind}")
    return WRITERS[kind.lower()]


def _is_folder(name: str) -> bool:
    return name.endswith(("/", os.sep)) or Path(name).is_dir()


def destination(source: Path, given: str | None, writer: Writer) -> Path:
    """The main file to write. A folder, or no name at all, takes its name from the source."""
    out = Path(given or ".")
    if _is_folder(given or "."):
        stem = source.resolve().name if source.is_dir() else source.stem
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", stem)
        return out / f"{name}_export{writer.suffix}"
    if writer.companions and out.suffix in (writer.suffix, *writer.companions):
        return out.with_suffix(writer.suffix)
    return out if out.suffix and not writer.companions else out.with_name(out.name + writer.suffix)


def save(recording: Recording, writer: Writer, path: Path, source: Path, force: bool) -> list[Path]:
    """Returns the files written. They appear only once all of them are complete."""
    targets = [path, *map(path.with_suffix, writer.companions)]
    for target in filter(Path.exists, targets):
        if target.samefile(source) or target.is_dir():
            raise InputError(f"{target}: this is the source or a folder; choose another --out")
        if not force:
            raise InputError(f"{target}: already exists; choose another --out, or give --force")
    try:
        make_folder(path.parent)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            writer.write(recording, Path(scratch, path.name))
            for target in targets:
                if (made := Path(scratch, target.name)).exists():
                    made.replace(target)
                else:
                    target.unlink(missing_ok=True)  # an older export's annotations would mislead
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return list(filter(Path.exists, targets))
