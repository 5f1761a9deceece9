"""The micro-SD logger. Its card can be read only after it is handed over."""

import mmap
import tempfile
from collections import deque
from collections.abc import Sequence

import numpy as np

from hil.virtual.devices.belt.design import Design, Glitches
from hil.virtual.devices.belt.sampler import Samples
from hil.virtual.devices.belt.text import with_a_digit_changed
from hil.virtual.fat_image import write_image
from hil.virtual.twin import Socket

IMAGE = "card.img"

_SECTOR = 512
_LOG, _OLDER_LOG = "ECG.TXT", "DAY1.TXT"


class Logger:
    def __init__(self, board: Design, socket: Socket, glitches: Glitches, older: bytes) -> None:
        self._board, self._glitches, self._faults = board, glitches, socket.faults
        self._image, self._older = socket.folder / IMAGE, older
        # On disk, so that a day's soak takes no memory.
        self._log = tempfile.TemporaryFile(dir=socket.folder)  # noqa: SIM115  (closed by `close`)
        self._log.write(older)
        late = round(3 / board.card_sync_s) if "card-unsynced" in self._faults else 0
        self._synced = deque([len(older)], maxlen=1 + late)  # the directory holds the oldest
        self._sync_s = socket.now_s + board.card_sync_s
        self._holes: list[int] = []
        self._inserted = True
        self._cut_short = False
        self._cached = deque([len(older)], maxlen=1 + round(3 / board.card_sync_s))
        self._write_image()

    def log(self, samples: Samples, lines: Sequence[bytes]) -> None:
        if not self._inserted or "card-empty" in self._faults or not len(samples):
            return
        lines, strikes = list(lines), self._glitches.rows
        for row in strikes("card-wrong-digit", samples.count, 8):
            lines[row] = with_a_digit_changed(lines[row])
        for row in strikes("card-torn-line", samples.count, 20):
            lines[row] = lines[row][:-3]
        for row in strikes("card-doubled-line", samples.count, 20):
            lines[row] *= 2
        ends = self._log.tell() + np.cumsum([len(line) for line in lines])
        self._holes += [int(ends[row]) for row in strikes("card-hole", samples.count, 20)]
        self._log.write(b"".join(lines))
        while samples.time_s[-1] >= self._sync_s:
            self._synced.append(int(ends[np.searchsorted(samples.time_s, self._sync_s)]))
            self._cached.append(self._synced[-1])
            self._sync_s += self._board.card_sync_s

    def hand_over(self) -> None:
        """What was never synced is lost as the card leaves the board."""
        self._inserted = False
        self._write_image()
        self._keep_only(self._synced[-1])

    def lose_power(self) -> None:
        """A sound logger loses what it has not synced, and no more."""
        if not self._inserted:
            return
        self._cut_short = "card-cut-corrupts" in self._faults
        if "card-cut-loses" in self._faults:
            # Its syncs reach only a cache, which is written out if the card is taken in good order.
            for queue in (self._synced, self._cached):
                queue.extend([self._cached[0]] * (queue.maxlen or 1))
        self._keep_only(self._synced[-1])

    def hand_back(self) -> None:
        self._inserted = True

    def close(self) -> None:
        self._log.close()

    def _keep_only(self, size: int) -> None:
        self._log.truncate(size)
        self._log.seek(size)

    def _write_image(self) -> None:
        if "card-reader-missing" in self._faults:
            self._image.unlink(missing_ok=True)
            return
        self._log.flush()
        with mmap.mmap(self._log.fileno(), self._synced[-1], access=mmap.ACCESS_COPY) as log:
            for hole in self._holes:
                start = hole - hole % _SECTOR
                log[start : start + _SECTOR] = bytes(len(log[start : start + _SECTOR]))
            write_image(
                self._image,
                {_OLDER_LOG: self._older, _LOG: log},  # type: ignore[dict-item]
                fat_bits=32 if self._board.card_fat_bits == 32 else 16,
                mbr=self._board.card_mbr,
                sizes={_LOG: self._synced[0]},
                crosslink=(_OLDER_LOG, _LOG) if "card-crosslinked" in self._faults else None,
                lost_clusters=int("card-lost-cluster" in self._faults),
                dirty="card-dirty" in self._faults,
                fats_differ="card-fats-differ" in self._faults or self._cut_short,
            )
