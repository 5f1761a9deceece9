"""Works out the template of frames that nobody has described."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hil.arrays import Ints
from hil.formats.frames import Checksum, Frames, decode
from hil.formats.layout.checksums import find_checksum
from hil.formats.layout.packed import cut_points
from hil.formats.layout.repeats import (
    NUMBERS,
    Column,
    find_columns,
    fold_labels,
    label_in,
    label_starts,
)
from hil.formats.layout.roles import Role, counter_modulus, guess_roles
from hil.formats.layout.widths import field_formats
from hil.formats.logtext import sample_of
from hil.formats.template import Field, Template

_MIN_FRAMES = 3
_MIN_COVERAGE = 0.4
_MARGIN = 0.02  # by which hexadecimal must explain more than decimal does
_DEVICE_FIELDS = ("ecg", "accel_x", "accel_y", "qrs", "counter", "checksum")


@dataclass(frozen=True)
class Layout:
    literals: tuple[bytes, ...]
    fields: tuple[Field, ...]  # named by role, or else `field3` and so on
    roles: tuple[Role, ...] = ()
    checksum: Checksum | None = None
    counter_modulus: int | None = None
    coverage: float = 0.0  # the share of the bytes that are good frames
    doubts: tuple[str, ...] = ()  # about the layout; each role says for itself whether it is sure

    @property
    def template(self) -> Template:
        """For a device file, which has no use for fields that the belt does not have."""
        return self.named([f.name if f.name in _DEVICE_FIELDS else "skip" for f in self.fields])

    @property
    def full_template(self) -> Template:
        """With every field under a name of its own."""
        return self.named([field.name for field in self.fields])

    def named(self, names: list[str]) -> Template:
        """The same frame with other names for its fields."""
        texts = [re.sub(r"[{}]", r"\g<0>\g<0>", text.decode("latin-1")) for text in self.literals]
        fields = [replace(f, name=name) for f, name in zip(self.fields, names, strict=True)]
        return Template.parse("".join(map("{}{}".format, texts, [*fields, ""])))


def infer_layout(data: bytes) -> Layout:
    """The layout that explains most of `data`. Raises ValueError if none explains enough."""
    data = sample_of(data)
    best = None
    for kind in NUMBERS:
        if best and best.coverage > 1 - _MARGIN:
            break
        try:
            layout = _layout(data, kind)
        except ValueError:  # the pieces made no valid template
            continue
        if layout and (not best or layout.coverage > best.coverage + _MARGIN):
            best = layout
    if not best or best.coverage < _MIN_COVERAGE:
        printable = sum(32 <= byte < 127 or byte in b"\t\r\n" for byte in data)
        if printable < 0.8 * len(data):
            raise ValueError("this is not text: the frames are binary, or the baud rate is wrong")
        raise ValueError(f"found no frame of numbers that repeats {_MIN_FRAMES} times or more")
    if b"." in best.literals[1:-1]:
        raise ValueError("the values have decimal points, and a template reads only whole numbers")
    return best


def _layout(data: bytes, kind: str) -> Layout | None:
    if not (columns := find_columns(data, kind)) or not (columns := fold_labels(columns)):
        return None
    boundary = columns[0].before
    labels = [boundary[split:] for split in label_starts(boundary, data)]
    checksum = find_checksum(columns, labels, kind)
    if checksum and checksum.width:
        last, cut = columns.pop(), -checksum.width
        columns.append(Column(last.before, [cell[:cut] for cell in last.cells]))
        columns.append(Column(b"", [cell[cut:] for cell in last.cells]))
    if not (columns := _unpack(columns, kind, keep_last=checksum is not None)):
        return None
    doubts: list[str] = []
    fields = field_formats(columns, kind, checksum is not None, doubts)
    split = label_starts(columns[0].before, data)[0]
    verified = None
    if checksum and checksum.start_label is not None:
        split, verified = len(boundary) - len(checksum.start_label), checksum.kind
        fields[-1] = replace(fields[-1], name="checksum")
    elif checksum:
        doubts.append("the last field is a checksum that leaves some bytes out, so it is skipped")
    first, *inner = (column.before for column in columns)
    literals = (first[split:], *inner, first[:split])
    if len(re.findall(rb"[^\t\r\n -~]", b"".join(literals))) > 2:
        return None  # steady frames at the wrong baud rate make steady garbage
    draft = Layout(literals, tuple(fields), checksum=verified)
    frames = decode(data, draft.full_template, verified or "sum8", starts_clean=True)
    if len(frames) < _MIN_FRAMES:
        return None
    draft = replace(draft, coverage=_coverage(frames, len(data)))
    return _with_roles(draft, list(frames.values.values()), checksum is not None, doubts)


def _coverage(frames: Frames, size: int) -> float:
    """A banner and a torn end count for little against a layout, unless they are long."""
    sizes = frames.stop - frames.start
    ends = frames.head_bytes + frames.tail_bytes
    excused = min(ends, 1024, 2 * int(sizes.sum()))
    return float(sizes.sum() / (size - excused) - 0.001 * min(ends / sizes.mean(), 20))


def _unpack(columns: list[Column], kind: str, keep_last: bool) -> list[Column]:
    """Cuts runs of digits that hold several fields."""
    result = []
    for column in columns:
        size = column.usual_length
        if not size or len(column.cells) < 10 or (keep_last and column is columns[-1]):
            result.append(column)
            continue
        cells = [cell for cell in column.cells if len(cell) == size]
        cuts = cut_points(cells, 10 if kind == "d" else 16)
        parts = [
            Column(b"", [cell[start:stop] for cell in cells]) for start, stop in pairwise(cuts)
        ]
        parts[0].before = column.before
        result += parts if len(parts) > 1 else [column]
    return fold_labels(result) if len(result) > len(columns) else result


def _with_roles(draft: Layout, values: list[Ints], has_checksum: bool, doubts: list[str]) -> Layout:
    count = len(values) - has_checksum
    roles = guess_roles([label_in(text) for text in draft.literals[:count]], values[:count])
    if has_checksum:
        roles.append(Role("checksum", "it matches the bytes before it", True))
    # Only a checksum that was verified may reject frames.
    names = [
        role.name if role.name not in ("", "checksum") else field.name
        for role, field in zip(roles, draft.fields, strict=True)
    ]
    fields = tuple(replace(f, name=name) for f, name in zip(draft.fields, names, strict=True))
    modulus = None
    if "counter" in names:
        counts, field = values[names.index("counter")], fields[names.index("counter")]
        if not (modulus := counter_modulus(counts)):
            modulus = _likely_modulus(int(np.percentile(counts, 99)), field)
            doubts.append(f"the counter was not seen to wrap, so {modulus} is a guess")
    return replace(
        draft, fields=fields, roles=tuple(roles), counter_modulus=modulus, doubts=tuple(doubts)
    )


def _likely_modulus(top: int, field: Field) -> int:
    room = int(len(field.digits) ** field.width) if field.width else 1 << 40
    if field.width and field.kind != "d":
        return room
    floor = room // 10 if field.width else 0  # a width is chosen to fit the largest count
    return next((m for m in (256, 1 << 16, 1 << 32) if max(top, floor) < m <= room), room)
