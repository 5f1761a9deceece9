"""The simulated logic analyser: one 8N1 line, saved as a sigrok session."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

_FRAME_BITS = 10
_TAIL_BITS = 20
_METADATA = """\
[global]
sigrok version=0.5.2

[device 1]
capturefile=logic-1
total probes=8
samplerate={rate_hz} Hz
total analog=0
probe1={channel}
unitsize=1
"""


def write_capture(
    path: Path,
    bursts: Sequence[tuple[float, bytes]],
    baud: float,
    *,
    channel: str = "TX",
    rate_hz: int = 2_000_000,
) -> None:
    """Each burst goes out from its time in seconds, or as soon as the one before has ended.

    The capture begins at 0 s, so a burst with a negative time is caught part-way through.
    """
    byte_s = _FRAME_BITS / baud
    starts_s = [np.empty(0)]
    free_s = -np.inf
    for due_s, data in bursts:
        begin_s = max(due_s, free_s)
        starts_s.append(begin_s + byte_s * np.arange(len(data)))
        free_s = begin_s + byte_s * len(data)
    bit_times_s = np.concatenate(starts_s)[:, None] + np.arange(_FRAME_BITS) / baud

    sent = np.frombuffer(b"".join(data for _, data in bursts), np.uint8).astype(np.uint16)
    bits = (sent[:, None] << 1 | 0x200) >> np.arange(_FRAME_BITS) & 1

    # A level shows from the first sample after it was set.
    times_s = np.append(bit_times_s, max(free_s, 0.0) + _TAIL_BITS / baud)
    changes = np.maximum(np.floor(times_s * rate_hz).astype(np.int64) + 1, 0)
    samples = np.repeat(np.append(1, bits).astype(np.uint8), np.diff(changes, prepend=0))

    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("version", "2")
        archive.writestr("metadata", _METADATA.format(rate_hz=rate_hz, channel=channel))
        archive.writestr("logic-1-1", samples.tobytes())
