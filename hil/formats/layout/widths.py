"""How each column of an unknown frame is printed: its base, its width and its padding."""

import re
from collections import Counter
from dataclasses import replace

from hil.formats.layout.repeats import HEX_LETTER, Column
from hil.formats.template import Field


def field_formats(
    columns: list[Column], kind: str, has_checksum: bool, doubts: list[str]
) -> list[Field]:
    """Each column's width and base. Moves spaces that are not padding into `before`."""
    padded = _settle_spaces(columns, doubts)
    lettered = [_has_letters(column) for column in columns]
    # A quiet hexadecimal channel may show no letter, but it shares its neighbours' base.
    all_hex = kind != "d" and any(lettered[: -1 if has_checksum else None])
    fields = []
    for index, column in enumerate(columns):
        letters = b"".join(HEX_LETTER.findall(b"".join(column.cells)))
        base = "d"
        if lettered[index] or (all_hex and column.usual_length != 1):
            base = kind if kind != "d" else "x" if letters.islower() else "X"
        zeros = Counter(len(cell) for cell in column.cells if re.match(rb"-?0.", cell))
        following = columns[(index + 1) % len(columns)].before
        packed = not column.before or not following or (base != "d" and HEX_LETTER.match(following))
        field = Field(f"field{index + 1}", base)
        if padded[index]:
            field = replace(field, width=column.usual_length)
        elif zeros.total() > 0.02 * len(column.cells):
            field = replace(field, width=zeros.most_common(1)[0][0], zero_padded=True)
        elif packed:
            field = replace(field, width=column.usual_length, zero_padded=column.usual_length > 1)
        fields.append(field)
    if not all(column.before for column in columns):
        doubts.append("fields run together, so their widths come from how the values move")
    return fields


def _has_letters(column: Column) -> bool:
    return sum(1 for cell in column.cells if HEX_LETTER.search(cell)) > 0.02 * len(column.cells)


def _settle_spaces(columns: list[Column], doubts: list[str]) -> list[bool]:
    """Whether each column is padded with spaces, as against parted from the last by them."""
    spaces = [Counter(len(c) - len(c.lstrip(b" ")) for c in column.cells) for column in columns]
    usual = [counts.most_common(1)[0][0] for counts in spaces]
    varies = [
        column.usual_length > 0 and counts[count] < 0.99 * counts.total()
        for column, counts, count in zip(columns, spaces, usual, strict=True)
    ]
    opens_padded = usual[0] > 0 and columns[0].before[-1:] not in (b"", b",", b";", b":", b"=")
    # A separator's space would follow every such separator alike.
    mark = columns[-1].before[-1:]
    alike = {n for column, n in zip(columns, usual, strict=True) if column.before[-1:] == mark}
    fixed = any(varies) or opens_padded or len(alike) > 1 or max(usual) > 1
    padded = []
    for index, column in enumerate(columns):
        size = column.usual_length
        # "%4d%4d" is as wide in every column; "%4d %4d" is wider by one after the first.
        abuts = index > 0 and opens_padded and size == columns[0].usual_length
        if fixed and size:
            literal = int(not column.before and usual[index] > 0 and not abuts)
        else:
            literal = usual[index]
        column.before += b" " * literal
        column.cells = [cell[literal:] for cell in column.cells]
        padded.append(bool(size) and (varies[index] or usual[index] > literal))
        if usual[index] and column.before.strip() and not any(varies) and not doubts:
            taken = "padding" if padded[-1] else "part of the separator"
            doubts.append(f"no value changed its length, so spaces were taken as {taken}")
    return padded
