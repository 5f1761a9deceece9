"""Read-only access that goes past the page cache. The POSIX-only calls for cards are all here.

The board changes a card behind the host's back, so what the host remembers of it is stale.
"""

import errno
import io
import mmap
import os
import stat
from pathlib import Path

_ALIGNMENT = 4096  # direct reads must start, end and land on a sector of the device


class Reader:
    """An image or a block device. `direct` reads bypass the cache; `fresh` empties it first."""

    def __init__(self, path: Path, *, fresh: bool, direct: bool | None = None) -> None:
        mode = path.stat().st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISBLK(mode)):
            raise OSError(errno.EINVAL, "not an image, a block device or a folder", str(path))
        direct = stat.S_ISBLK(mode) if direct is None else direct
        self._flags = getattr(os, "O_DIRECT", 0) if direct else 0
        self._file = io.FileIO(path, opener=lambda name, flags: os.open(name, flags | self._flags))
        if fresh and hasattr(os, "posix_fadvise"):
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        self.size = self._file.seek(0, os.SEEK_END)

    def read(self, offset: int, count: int) -> bytes:
        count = min(count, self.size - offset)
        if count <= 0:
            return b""
        if not self._flags:
            self._file.seek(offset)
            return self._file.read(count)
        lead = offset % _ALIGNMENT
        self._file.seek(offset - lead)
        with mmap.mmap(-1, -(-(lead + count) // _ALIGNMENT) * _ALIGNMENT) as pages:
            filled = self._file.readinto(pages) or 0
            return pages[lead : min(filled, lead + count)]

    def close(self) -> None:
        self._file.close()
