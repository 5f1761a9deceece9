"""Serves the virtual bench for as long as a user wants it, with a bench file that leads to it."""

import tempfile
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import tomlkit

from hil.config import library
from hil.config.bench import BenchFile
from hil.config.loader import MAX_TOML_BYTES, load
from hil.errors import InputError
from hil.folders import make_folder
from hil.results.store import write_export
from hil.running.interrupts import Interrupts
from hil.running.options import Options
from hil.running.setup import bench_and_device
from hil.running.simulator import merged, spec_for
from hil.text import read_bytes
from hil.virtual.service import BENCH_FILE, HEADER, Service

_SEAL = b"\n# Unless it is edited, this file is replaced or removed. Checksum "


@dataclass(frozen=True)
class Rehearsal:
    bench: BenchFile
    path: Path
    command: Callable[..., list[str]]  # the words that make the simulator do something


def serve(options: Options, out: Path, ready: Callable[[Rehearsal], None]) -> int:
    """Serves until a signal, and returns its number."""
    own, own_path, device = bench_and_device(options, every_slot=True)
    if own.virtual is None:
        raise InputError(f"{own_path}: it has no [virtual], so there is nothing to serve")
    path = _free_path(out)
    spec = spec_for(own.virtual, device.family, options.seed or 0, options.fault, options.speed)
    interrupts = Interrupts()
    interrupts.install()
    try:
        with (
            suppress(KeyboardInterrupt),
            tempfile.TemporaryDirectory(prefix="hil-virtual-") as folder,
        ):
            service = Service(replace(spec, multimeter=True), Path(folder))
            bench = merged(own, load(BenchFile, service.bench_path), service.bench_path)
            text = _text(bench, _device(options, own, own_path))
            write_export(path, text, replace=True)
            try:
                ready(Rehearsal(bench, path, service.command))
                service.serve(threading.Event())
            finally:
                # Its ports will soon be somebody else's.
                with suppress(OSError):
                    if path.read_bytes() == text:
                        path.unlink()
    finally:
        interrupts.restore()
    return interrupts.caught or 0


def _free_path(out: Path) -> Path:
    path = out if out.suffix.lower() == ".toml" and not out.is_dir() else out / BENCH_FILE
    try:
        make_folder(path.parent)
        if path.exists() and not (path.is_file() and _is_untouched(path)):
            raise InputError(f"{path}: already exists, and was left as it is; name another --out")
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    return path


def _sealed(text: bytes) -> bytes:
    return text + b"%s%08x\n" % (_SEAL, zlib.crc32(text))


def _is_untouched(path: Path) -> bool:
    """Whether a killed simulator left it. One that was edited since is the user's own."""
    data = read_bytes(path, MAX_TOML_BYTES)
    return data == _sealed(data.rpartition(_SEAL)[0])


def _device(options: Options, own: BenchFile, own_path: Path) -> str:
    """A name, or a path that holds from anywhere."""
    name, beside = (options.device, None) if options.device else (own.device, own_path)
    found = library.find("fixtures/devices", name, beside)
    return (
        name
        if found.is_relative_to(library.BUILT_IN) and found.stem == name
        else str(found.resolve())
    )


def _text(bench: BenchFile, device: str) -> bytes:
    keys = bench.model_dump(
        exclude_defaults=True, exclude={"device": True, "calibration": {"inputs"}}
    )
    return _sealed((HEADER + tomlkit.dumps({"device": device} | keys)).encode())
