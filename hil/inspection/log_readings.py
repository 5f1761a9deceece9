"""The ways to read a log's text: by the device's frames, as a table, or by a layout worked out."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from hil.arrays import Bools, Floats, Ints
from hil.config.device import Device
from hil.errors import suggest
from hil.formats.frames import Checksum, decode
from hil.formats.layout.infer import Layout, infer_layout
from hil.formats.layout.roles import counter_modulus, guess_roles, role_of_label
from hil.formats.logtable import Table, read_table
from hil.formats.logtext import LogText, Progress, sample_of
from hil.formats.template import Template

_BOOKKEEPING = ("time", "counter", "checksum")


@dataclass(frozen=True)
class Reading:
    text: LogText
    description: str
    columns: dict[str, Floats]
    roles: dict[str, str]  # such as "ecg" or "counter", to the column's name
    start: Ints  # of each sample in the text's body
    stop: Ints
    template: Template | None = None  # None for a table
    header: bytes = b""
    clock_s: Floats | None = None
    counter_modulus: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def channels(self) -> dict[str, Floats]:
        aside = [self.roles.get(role) for role in _BOOKKEEPING]
        return {name: column for name, column in self.columns.items() if name not in aside}

    def only(self, kept: Bools) -> "Reading":
        if kept.all():
            return self
        return replace(
            self,
            columns={name: column[kept] for name, column in self.columns.items()},
            start=self.start[kept],
            stop=self.stop[kept],
            clock_s=None if self.clock_s is None else self.clock_s[kept],
        )


@dataclass(frozen=True)
class _Frame:
    template: Template
    checksum: Checksum = "sum8"
    counter_modulus: int = 0


def read_unknown(text: LogText, progress: Progress | None = None) -> Reading:
    """Raises ValueError if the text is neither a table nor frames."""
    sample = replace(text, body=sample_of(text.body))
    table = read_table(sample)
    try:
        layout = infer_layout(_unwrapped(sample.body) or sample.body)
    except ValueError:
        if table is None:
            raise
        layout = None
    if layout is None or (table and not _more_than_a_table(layout, table)):
        if whole := read_table(text, progress):
            return _from_table(text, whole)
        raise ValueError("found no rows of numbers")
    frame = _Frame(layout.full_template, layout.checksum or "sum8", layout.counter_modulus or 0)
    reading = _from_frames(*_best_fit(text, [frame])[:2])
    # A checksum of an unknown kind is no channel, though it has no say in which frames are good.
    roles = {role.name: f.name for role, f in zip(layout.roles, layout.fields, strict=True)}
    roles.pop("", None)
    guessed = [r.name for r in layout.roles if r.name and not r.sure]
    return replace(reading, roles=roles, notes=[*layout.doubts, *_guess_note(guessed)])


def read_known(
    text: LogText, device: Device, link: str | None = None, progress: Progress | None = None
) -> Reading:
    """Raises ValueError if the text is not this device's frames, nor a table of their fields."""
    frames = _frames_of(device, link)
    fitted, frame, share = _best_fit(text, frames)
    if share > 0.9:
        return _from_frames(fitted, frame)
    try:
        other = read_unknown(text, progress)
    except ValueError:
        if share > 0:
            return _from_frames(fitted, frame)
        raise
    if other.template is None and (named := _as_device(other, device, frames)):
        return named
    if share > 0.5 * (other.stop - other.start).sum() / len(text.body):
        return _from_frames(fitted, frame)
    raise ValueError(
        f"it holds {other.description}, where {device.name} sends {frames[0].template.text!r}; "
        "leave out --device, or write a device file with `hil learn`"
    )


def _frames_of(device: Device, link: str | None) -> list[_Frame]:
    frames = {
        name: _Frame(Template.parse(spec.frame), spec.checksum, spec.counter_modulus)
        for name, spec in device.links.items()
        if spec.protocol == "text" and spec.frame
    }
    if device.card:
        frames["card"] = _Frame(Template.parse(device.card.line))
    if not frames:
        raise ValueError(f"{device.name} sends no text frames")
    if link and link not in frames:
        raise ValueError(f'{device.name} has no text link "{link}"; {suggest(link, frames)}')
    return [frames[link]] if link else list(frames.values())


def _best_fit(text: LogText, frames: list[_Frame]) -> tuple[LogText, _Frame, float]:
    """The frame that explains the greatest share of the text, with the line ends it has there."""
    sample = sample_of(text.body)
    options = []
    for frame in dict.fromkeys(frames):
        plain = re.sub(r"\r\n|\n\r|\r", "\n", frame.template.text)
        options.append((False, replace(frame, template=Template.parse(plain))))
        if "\n" not in plain:
            # A viewer may put each frame on a line of its own, and a terminal may wrap them.
            options.append((False, replace(frame, template=Template.parse(plain + "\n"))))
            options += [(True, options[-2][1])] * (_unwrapped(sample) is not None)

    def share(option: tuple[bool, _Frame]) -> float:
        joined, frame = option
        data = sample.replace(b"\n", b"") if joined else sample
        found = decode(data, frame.template, frame.checksum, starts_clean=True)
        # Line ends count for neither side, so they cannot tip the choice.
        ends = len(found) * frame.template.text.count("\n")
        return float((found.stop - found.start).sum() - ends) / len(
            sample.replace(b"\n", b"") or b" "
        )

    joined, frame = best = max(options, key=share)
    if joined:
        text = replace(text, body=text.body.replace(b"\n", b""), stamps_s=None)
    return text, frame, share(best)


def _unwrapped(sample: bytes) -> bytes | None:
    """Without line ends, if a terminal broke the lines at its own width."""
    lines = sample.split(b"\n")
    width, count = Counter(map(len, lines)).most_common(1)[0]
    if width < 60 or count < max(3, 0.8 * len(lines)):
        return None
    openings = Counter(re.sub(rb"\d", b"0", line[:4]) for line in lines)
    return b"".join(lines) if max(openings.values()) < 0.7 * len(lines) else None


def _from_frames(text: LogText, frame: _Frame) -> Reading:
    template = frame.template
    # The last line may be whole with no line end; `log_edges` decides.
    closing = b"\n" if template.end.endswith(b"\n") and not text.body.endswith(b"\n") else b""
    found = decode(text.body + closing, template, frame.checksum, starts_clean=True)
    if not len(found):
        raise ValueError(f"found no frame like {template.text!r}")
    return Reading(
        text,
        f"frames like {template.text!r}",
        {name: values.astype(np.float64) for name, values in found.values.items()},
        {name: name for name in found.values},
        found.start,
        np.minimum(found.stop, len(text.body)),
        template,
        counter_modulus=frame.counter_modulus,
    )


def _more_than_a_table(layout: Layout, table: Table) -> bool:
    """Digits that a table would take at face value may be packed, hexadecimal or a checksum."""
    if table.header or table.clock_s is not None:
        return False
    hexadecimal = any(field.kind != "d" for field in layout.fields)
    checked = layout.roles[-1].name == "checksum"
    return hexadecimal or checked or not all(layout.literals[1:-1])


def _from_table(text: LogText, table: Table) -> Reading:
    guesses = guess_roles(table.labels, table.columns)
    columns: dict[str, Floats] = {}
    roles: dict[str, str] = {}
    for index, (label, role) in enumerate(zip(table.labels, guesses, strict=True)):
        name = (label if table.header else role.name) or label or role.name or f"field{index + 1}"
        name += f"_{index + 1}" * (name in columns)
        columns[name] = table.columns[index]
        if role.name:
            roles[role.name] = name
    if role_of_label(roles["ecg"]) == "time":
        raise ValueError(f'it has no column of samples beside "{roles["ecg"]}"')
    notes = _guess_note([role.name for role in guesses if role.name and not role.sure])
    notes += [f'the column "{name}" holds text, and was left out' for name in table.ignored]
    modulus = counter_modulus(columns[roles["counter"]]) if "counter" in roles else 0
    return Reading(
        text,
        table.description,
        columns,
        roles,
        table.start,
        table.stop,
        header=table.header,
        clock_s=table.clock_s,
        counter_modulus=modulus or 0,
        notes=notes,
    )


def _guess_note(names: list[str]) -> list[str]:
    return [f"no label says which column is {', '.join(names)}: guessed"] if names else []


def _as_device(table: Reading, device: Device, frames: list[_Frame]) -> Reading | None:
    """A table under the device's names, if it holds the fields of one of its frames as codes."""
    if any(np.mean(column != np.round(column)) > 0.01 for column in table.channels.values()):
        return None
    labelled = {
        name: name if name in device.inputs else role_of_label(name) for name in table.channels
    }
    for frame in frames:
        fields = [name for name in frame.template.names if name not in (*_BOOKKEEPING, "skip")]
        known = [role if table.header else "" for role in labelled.values()]
        if "ecg" in known and len(set(known) & set(fields)) == len(known):
            names = labelled
        elif len(fields) == len(known) and all(map(_agrees, known, fields)):
            names = dict(zip(labelled, fields, strict=True))
        else:
            continue
        aside = {role: table.roles[role] for role in _BOOKKEEPING if role in table.roles}
        return replace(
            table,
            columns={names.get(name, name): column for name, column in table.columns.items()},
            roles={name: name for name in names.values()} | aside,
            notes=[
                f"read as a table of {', '.join(names.values())}, not as {device.name}'s frames"
            ],
        )
    return None


def _agrees(role: str, field_name: str) -> bool:
    return role in ("", field_name)
