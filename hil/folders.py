"""Makes the folders that users name for output."""

import errno
import os
from pathlib import Path


def make_folder(path: Path) -> None:
    """With its parents. If a file is in the way, mkdir's own "File exists" would mislead."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), error.filename) from None
