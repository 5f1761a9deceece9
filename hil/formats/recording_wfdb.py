"""WFDB records and annotation files, from the local disk only."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.errors import InputError
from hil.formats.recording_parts import Labels, Trace, check_length, pick_channel
from hil.text import read_bytes

_MAX_HEADER_BYTES = 1 << 20
_MAX_ANNOTATION_BYTES = 16 << 20


class Reference(NamedTuple):
    """A record's labels, without its signal. `samples` is None if the header does not say."""

    labels: Labels
    rate_hz: float
    samples: int | None


def locate(path: Path) -> tuple[Path, Path]:
    """The header and the annotation file meant by a record's name or by any one of its files."""
    header = Path(f"{path}.hea")
    if header.is_file() or not path.suffix:
        return header, Path(f"{path}.atr")
    named_labels = path.suffix not in (".hea", ".dat", ".mat")
    return path.with_suffix(".hea"), path if named_labels else path.with_suffix(".atr")


def read_reference(path: Path) -> Reference:
    header_path, labels_path = locate(path)
    header = _read_header(header_path)
    return Reference(read_annotations(labels_path, header.fs), header.fs, header.sig_len or None)


def read_wfdb(path: Path, channel: int | str, with_labels: bool) -> Trace:
    import wfdb

    header_path, labels_path = locate(path)
    header = _read_header(header_path)
    index = pick_channel(header_path, [name or "" for name in header.sig_name or []], channel)
    check_length(header_path, (header.sig_len or 0) * header.n_sig / 2)
    for name in getattr(header, "file_name", []):
        if not (data := header_path.with_name(name)).is_file():
            raise InputError(f"{data}: the signal file that {header_path.name} names is missing")
        if not header.sig_len:
            check_length(data, data.stat().st_size / 2)
    with _blaming(header_path, "its signal file is cut short or does not fit the header"):
        record = wfdb.rdrecord(_local_name(header_path), channels=[index])
    labelled = with_labels and (labels_path == path or labels_path.exists())
    labels = read_annotations(labels_path, header.fs) if labelled else None
    return Trace(record.p_signal[:, 0], record.units[0], header.fs, labels)


def read_annotations(path: Path, rate_hz: float) -> Labels:
    """`rate_hz` applies unless the file, or a header beside it, has a rate of its own."""
    import wfdb

    # Any bytes parse as annotations, so the end marker is the only sign of a sound file.
    data = read_bytes(path, _MAX_ANNOTATION_BYTES)
    if len(data) % 2 or not data.endswith(b"\0\0"):
        raise InputError(f"{path}: not a WFDB annotation file, or cut short: it has no end marker")
    if len(data) == 2:
        return Labels(np.empty(0), ())
    with _blaming(path, "not a WFDB annotation file"):
        notes = wfdb.rdann(_local_name(path), path.suffix[1:])
    return Labels.of(notes.sample / (notes.fs or rate_hz), [str(s) for s in notes.symbol])


def _read_header(path: Path) -> Any:
    import wfdb

    read_bytes(path, _MAX_HEADER_BYTES)
    with _blaming(path, "not a WFDB header"):
        header = wfdb.rdheader(_local_name(path), rd_segments=True)
    if not header.fs > 0:
        raise InputError(f"{path}: the sample rate is {header.fs}")
    return header


def _local_name(path: Path) -> str:
    """wfdb opens files through fsspec, which fetches URLs and reads `::` as a chain of them."""
    name = str(path.absolute().with_suffix(""))
    if "::" in name + path.suffix:
        raise InputError(f'{path}: a WFDB path cannot contain "::"')
    return name


@contextmanager
def _blaming(path: Path, cause: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # wfdb raises whatever a bad file trips over, Exception included
        raise InputError(f"{path}: {cause} ({error!r})") from None
