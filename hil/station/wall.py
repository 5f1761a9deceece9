"""The station's screen in a terminal: each verdict in letters that read across a room."""

import time
from contextlib import suppress

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from hil.results.record import Verdict
from hil.results.wording import printable
from hil.station.board import Board, in_slot
from hil.station.screen import Screen

# Three cells by five, read along the rows.
_LETTERS = {
    "A": "111101111101101",
    "E": "111100110100111",
    "F": "111100110100100",
    "I": "111010010010111",
    "L": "100100100100111",
    "O": "111101101101111",
    "P": "111101111100100",
    "R": "111101110101101",
    "S": "111100111001111",
    "T": "111010010010010",
}
_LOOKS = {
    Verdict.PASS: ("PASS", "black on bright_green"),
    Verdict.FAIL: ("FAIL", "bright_white on red"),
    Verdict.ERROR: ("ERROR", "black on bright_yellow"),
    Verdict.ABORTED: ("STOP", "black on white"),
}
_TILE_COLUMNS = 20  # the least that holds ERROR
_OTHER_ROWS = 8  # the heading, a tile's labels and the prompts
_REDRAW_S = 0.2


def big(word: str, wide: int, tall: int, ink: str) -> list[str]:
    """Each cell of each letter as `wide` by `tall` characters."""
    rows = ("0".join(_LETTERS[letter][at : at + 3] for letter in word) for at in range(0, 15, 3))
    drawn = ["".join((ink if cell == "1" else " ") * wide for cell in row) for row in rows]
    return [row for row in drawn for _ in range(tall)]


class Wall(Screen):
    def __init__(self, attended: bool, console: Console) -> None:
        super().__init__(attended)
        self._console = console
        self._ink = "#" if console.options.ascii_only else "█"
        self._boards: list[Board] = []
        self._live: Live | None = None
        self._drawn_s = 0.0

    def refuse(self, board: Board, objection: str) -> None:
        """The PASS of the board before must not stand over one that was turned away."""
        if any(shown.slot == board.slot for shown in self._boards):
            self._boards = [shown for shown in self._boards if shown.slot != board.slot]
            self._introduce()
        super().refuse(board, objection)

    def testing(self, boards: list[Board]) -> None:
        self._boards = boards
        self._draw()

    def progress(self) -> None:
        if not self._live or time.monotonic() > self._drawn_s + _REDRAW_S:
            self._draw()

    def verdict(self, board: Board) -> None:
        self._draw()

    def tested(self, news: list[str]) -> None:
        self._introduce()
        for board in self._boards:
            self._warn_once(board)
        super().tested(news)

    def end(self) -> None:
        self._say("")
        super().end()

    def release(self) -> None:
        live, self._live = self._live, None
        if live:
            with suppress(OSError):
                live.stop()

    def _introduce(self) -> None:
        self.release()
        with suppress(OSError):
            self._console.clear()
            self._console.print(self._page())

    def _draw(self) -> None:
        self._drawn_s = time.monotonic()
        with suppress(OSError):
            if self._live is None:
                self._console.clear()
                self._live = Live(console=self._console, auto_refresh=False)
                self._live.start()
            self._live.update(self._page(), refresh=True)

    def _question(self, text: str) -> None:
        self.release()
        with suppress(OSError):
            self._console.print(Text(printable(text), "bold", end=""), end="", soft_wrap=True)

    def _say(self, text: str, style: str = "") -> None:
        with suppress(OSError):
            self._console.print(Text(printable(text), style))

    def _page(self) -> RenderableType:
        heading = Table.grid(expand=True, padding=(0, 1))
        heading.add_column(no_wrap=True, ratio=1)
        heading.add_column(no_wrap=True, justify="right")
        heading.add_row(Text(self._title, "bold"), Text(self._counts()))
        notice = [Text(f" {self._notice} ", "black on yellow")] if self._notice else []
        return Group(heading, *notice, *self._tiles(), *map(self._line, self._boards))

    def _tiles(self) -> list[RenderableType]:
        if not self._boards:
            return []
        width, height = self._console.size
        across = max(min(len(self._slots), width // _TILE_COLUMNS), 1)
        bands = [self._slots[at : at + across] for at in range(0, len(self._slots), across)]
        columns = width // across
        wide = max(columns // _TILE_COLUMNS, 1)
        room = (height - _OTHER_ROWS - len(self._slots)) // len(bands)
        tall = max(min(room // 5, wide), 1)
        boards = {board.slot: board for board in self._boards}
        rows: list[RenderableType] = []
        for band in bands:
            tiles = [self._tile(slot, boards.get(slot), columns, wide, tall) for slot in band]
            rows += [Text.assemble(*cells, no_wrap=True) for cells in zip(*tiles, strict=True)]
        return rows

    def _tile(
        self, slot: str, board: Board | None, columns: int, wide: int, tall: int
    ) -> list[Text]:
        label, style, middle = "empty", "dim", [""] * 5 * tall
        if board:
            label, style = f"{'GOLDEN ' * board.golden}{board.serial}", "bright_white on blue"
            if board.verdict:
                word, style = _LOOKS[board.verdict]
                middle = big(word, wide, tall, self._ink)
            else:
                bar = self._ink * round(board.done * (columns - 4))
                middle[len(middle) // 2] = bar.ljust(columns - 4, ".")
        state = str(board.verdict or "testing") if board else ""
        tile = []
        for row in (printable(f"{slot}: {label}" if slot else label), "", *middle, "", state):
            tile.append(text := Text(row, style))
            text.truncate(columns - 1, overflow="ellipsis")
            text.align("center", columns - 1)
            tile[-1] = Text.assemble(text, " ")
        return tile

    def _line(self, board: Board) -> Text:
        attempt = f" (attempt {board.attempt})" if board.attempt > 1 else ""
        text = in_slot(board.slot, (board.reason if board.verdict else board.doing) + attempt)
        # Alone, a long reason has room to wrap.
        return Text(printable(text), no_wrap=len(self._slots) > 1, overflow="ellipsis")
