"""A log that is a table of numbers, as a script, the Arduino plotter or a spreadsheet has it."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats, Ints
from hil.formats.layout.roles import role_of_label
from hil.formats.logtext import CLOCK, LogText, Progress, blocks, sample_of, seconds_of

MAX_COLUMNS = 32
_MIN_ROWS = 3
_MAX_LINE_BYTES = 2000
_DELIMITERS = {b"\t": "tab", b";": "semicolon", b"|": "bar", b",": "comma", b" ": "space"}
_NUMBER = rb"[-+]?(?:\d{1,19}(?:%b\d{1,20})?|\.\d{1,20})(?:[eE][-+]\d\d?)?"
_CELL = re.compile(rb"'?(?P<label>[A-Za-z_]\w{0,30} ?[:=] ?)?" + _NUMBER % b"[.,]")
_CLOCK = re.compile(CLOCK)
_LONE_NAME = re.compile(rb"(?i)(adc|val|sig|volt|raw|data|ch|lead).{0,20}")
_GROUPED = re.compile(rb"-?\d{1,3}(?:[.,' ]|\xe2\x80\xaf|\xe2\x80\x99)\d{3}(?:\D{1,3}\d+)*")

# A row's shape has the label of each numeric cell (mostly empty), or else one of these.
_TEXT, _TIME, _EMPTY = b"<text>", b"<time>", b"<empty>"
Shape = tuple[bytes, ...]


@dataclass(frozen=True)
class Table:
    description: str
    labels: list[str]  # from the header or the cells; empty where there is none
    columns: list[Floats]
    start: Ints  # of each row in the log's body
    stop: Ints
    clock_s: Floats | None  # from a column of times of day
    header: bytes  # the header's line, if there is one
    ignored: list[str]  # columns of text


def read_table(text: LogText, progress: Progress | None = None) -> Table | None:
    """None if most lines are not rows of numbers; ValueError if they could be read two ways."""
    lines = sample_of(text.body).split(b"\n")
    lines = [line for line in lines if line.strip(b',;\t" ') and len(line) < _MAX_LINE_BYTES]
    if not (found := _dialect(lines[:100] + lines[100::10], text.delimiter)):
        return None
    delimiter, shape = found
    row = _row_pattern(delimiter, shape)
    if not (first := row.search(text.body)):
        return None
    header, names = _header(text, first.start(), delimiter, shape)
    if header and delimiter == b"," and len(names) == 1 and shape == (b"", b""):
        delimiter, shape = b";", (b"",)  # one name over two cells: the comma is a decimal one
        row = _row_pattern(delimiter, shape)
    if len(names) != len(shape):
        header, names = b"", [_name(kind.strip(b" :=")) for kind in shape]
    if _TEXT in shape and not header:
        return None
    _refuse_grouped_text(text, first, delimiter, shape)
    read = [index for index, kind in enumerate(shape) if kind not in (_TEXT, _EMPTY)]
    start, stop, *cells = _rows(text.body, row, [shape[index] for index in read], progress)
    columns = dict(zip(read, cells, strict=True))
    clocks = [columns.pop(index) for index in read if shape[index] == _TIME]
    table = Table(
        f"{_DELIMITERS[delimiter]}-separated columns" if len(shape) > 1 else "one value a line",
        [names[index] for index in columns],
        list(columns.values()),
        start.astype(np.int64),
        stop.astype(np.int64),
        clocks[0] if clocks else None,
        header,
        [name for name, kind in zip(names, shape, strict=True) if kind == _TEXT],
    )
    _refuse_ambiguous_marks(text, table, delimiter)
    return table


def _cells(line: bytes, delimiter: bytes) -> list[bytes]:
    if delimiter == b" ":
        return [cell.strip(b'"') for cell in line.split()]
    # Splits where an even number of quotes follows.
    outside = re.escape(delimiter) + rb'(?=[^"]*(?:"[^"]*"[^"]*)*$)'
    cells = re.split(outside, line) if b'"' in line else line.split(delimiter)
    return [cell.strip(b' \t"') for cell in cells]


def _shape(line: bytes, delimiter: bytes) -> Shape:
    kinds = []
    for cell in _cells(line, delimiter)[: MAX_COLUMNS + 1]:
        if number := _CELL.fullmatch(cell):
            kinds.append(number["label"] or b"")
        else:
            kinds.append(_TIME if _CLOCK.fullmatch(cell) else _TEXT if cell else _EMPTY)
    while kinds and kinds[-1] == _EMPTY:
        kinds.pop()
    return tuple(kinds)


def _dialect(lines: list[bytes], known: bytes) -> tuple[bytes, Shape] | None:
    """The first delimiter that most lines hold, and the commonest row under it."""
    for delimiter in [known] if known else _DELIMITERS:
        shapes = Counter(_shape(line, delimiter) for line in lines)
        numeric = [shape for shape in shapes if set(shape) - {_TEXT, _TIME, _EMPTY}]
        if not numeric:
            continue
        shape = max(numeric, key=shapes.__getitem__)
        splits = sum(delimiter in line for line in lines) * 2 > len(lines)
        if shapes[shape] >= max(_MIN_ROWS, len(lines) / 3) and (
            splits or known or delimiter == b" "
        ):
            if len(shape) > MAX_COLUMNS:
                raise ValueError(f"its rows are past the limit of {MAX_COLUMNS} columns")
            return delimiter, shape
    return None


def _row_pattern(delimiter: bytes, shape: Shape) -> re.Pattern[bytes]:
    mark = re.escape(delimiter)
    pad = {b" ": b"", b"\t": b" *+"}.get(delimiter, rb"[ \t]*+")
    cells = []
    for kind in shape:
        if kind in (_TEXT, _EMPTY):
            cells.append(rb'(?:"(?:[^"\n]|"")*+"|[^%b\n]*+)' % mark)
        elif kind == _TIME:
            cells.append(rb'%b"?([^%b"\n]*+)"?' % (pad, mark))
        else:
            # In a comma-separated row, only quotes can hold a decimal comma.
            point = rb'(?:\.|,(?=\d+"))' if delimiter == b"," else b"[.,]"
            number = rb"""%b"?'?%b(%b)"?%b"""
            cells.append(number % (pad, re.escape(kind), _NUMBER % point, pad))
    between = b" ++" if delimiter == b" " else mark
    return re.compile(rb'(?m)^ *+%b(?:[ \t%b]|"")*+(?:\n|\Z)' % (between.join(cells), mark))


def _header(text: LogText, stop: int, delimiter: bytes, shape: Shape) -> tuple[bytes, list[str]]:
    """The nearest line above the first row that names every column."""
    above = [line for line in text.body[:stop][-4096:].split(b"\n") if line.strip(b',;\t" ')]
    for line in above[:-4:-1]:
        cells = _cells(line.lstrip(b"#"), delimiter)
        while len(cells) > len(shape) and not cells[-1]:
            cells.pop()
        if text.delimiter:  # the stamps' own columns are already gone from the rows
            cells = cells[1:][-len(shape) :]
        worded = all(re.search(rb"[A-Za-z\x80-\xff]", cell) for cell in cells if cell)
        # A lone line of words may as well be a banner, so it must look like a name.
        if len(cells) == 1 and not text.delimiter and len(shape) <= 2:
            fits = bool(_LONE_NAME.fullmatch(cells[0]) or role_of_label(_name(cells[0])))
        else:
            fits = len(cells) == len(shape)
        # So may words with spaces between them.
        if delimiter == b" " and len(cells) > 1:
            fits &= sum(bool(role_of_label(_name(cell))) for cell in cells) * 2 > len(cells)
        if worded and any(cells) and fits:
            return line, [_name(cell) for cell in cells]
    return b"", []


def _name(cell: bytes) -> str:
    for encoding in ("utf-8", "euc-kr", "latin-1"):
        try:
            name = cell.decode(encoding)
            break
        except UnicodeDecodeError:
            continue
    return "" if cell == _EMPTY else "".join(filter(str.isprintable, name))[:40].strip()


def _rows(
    body: bytes, row: re.Pattern[bytes], kinds: list[bytes], progress: Progress | None
) -> Floats:
    """Start, stop and each cell's value, a row of the result each."""
    parts = [np.zeros((2 + len(kinds), 0))]
    for offset, block in blocks(body, progress):
        if not (matches := list(row.finditer(block))):
            continue
        spans = np.array([match.span() for match in matches]).T + offset
        columns = zip(*(match.groups() for match in matches), strict=True)
        values = [_values(cells, kind) for cells, kind in zip(columns, kinds, strict=True)]
        parts.append(np.vstack([spans, *values]))
    rows = np.concatenate(parts, axis=1)
    return rows.compress(np.isfinite(rows).all(axis=0), axis=1)


def _values(cells: tuple[bytes, ...], kind: bytes) -> Floats:
    if kind == _TIME:
        clocks = (_CLOCK.fullmatch(cell.strip()) for cell in cells)
        return np.array([seconds_of(clock) if clock else np.nan for clock in clocks])
    return np.fromiter(map(float, b" ".join(cells).replace(b",", b".").split()), np.float64)


def _line_number(text: LogText, offset: int) -> int:
    return text.body.count(b"\n", 0, offset) + 1


def _refuse_grouped_text(
    text: LogText, row: re.Match[bytes], delimiter: bytes, shape: Shape
) -> None:
    for cell, kind in zip(_cells(row[0].strip(b"\n"), delimiter), shape, strict=False):
        if kind == _TEXT and _GROUPED.fullmatch(cell):
            raise ValueError(
                f"line {_line_number(text, row.start())}: {_name(cell)} has thousands "
                "separators; save the numbers without them"
            )


def _refuse_ambiguous_marks(text: LogText, table: Table, delimiter: bytes) -> None:
    for column in table.columns:
        whole = column == np.round(column)
        rest = column[~whole]
        # 998, 999, 1.000, 1.001 is a count with its thousands marked, or a very odd signal.
        marked = (rest > 1) & (rest < 10) & np.isclose(rest, rest.round(3), 0, 1e-9)
        if len(rest) and marked.all() and whole.any() and _continues(column[whole], rest):
            line = _line_number(text, int(table.start[np.argmin(whole)]))
            raise ValueError(
                f"line {line}: {rest[0]:.3f} may be {rest[0] * 1000:.0f} with a thousands "
                "separator; save the numbers without them"
            )
    bare_pair = delimiter == b"," and table.labels == ["", ""] and not text.delimiter
    if bare_pair and _one_number(*table.columns):
        raise ValueError(
            f"line {_line_number(text, int(table.start[0]))} may be two columns, or one "
            "number with a decimal comma; add a header row that names the columns"
        )


def _continues(whole: Floats, marked: Floats) -> bool:
    return bool(np.median(whole) >= 100 and 1000 * marked.min() < 3 * whole.max())


def _one_number(units: Floats, fractions: Floats) -> bool:
    """Whether the second column carries into the first, as the decimals of a number do."""
    if np.abs(units).max() >= 100 or (fractions < 0).any() or (fractions % 1).any():
        return False
    changes = np.flatnonzero(np.diff(units))
    if fractions.max() > 65535 or not len(changes):
        return bool(fractions.max() > 65535 or units[0] != 0)
    carries = np.diff(np.abs(units))[changes] * np.diff(fractions)[changes] < 0
    wide = np.abs(np.diff(fractions)[changes]) > 0.3 * fractions.max()
    return bool(np.mean(carries & wide) > 0.6)
