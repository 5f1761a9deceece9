"""The card's line and file names, found by looking for the samples that a link carried."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from glob import escape

import numpy as np

from hil.arrays import Floats, Ints
from hil.formats.frames import decode
from hil.formats.layout.infer import Layout, infer_layout
from hil.formats.layout.roles import Role, counter_modulus
from hil.learning.fields import with_roles
from hil.learning.front_end import SWEEP
from hil.learning.trials import Trials, take

_RUN = 24  # samples that must be equal in a row
_MIN_RUNS = 5
_AGREEMENT = 0.95
# Only sizes how much of each file is read, so it must be no shorter than a real line.
_LONG_LINE = "{ecg}" + " " * 80 + "\n"


def learn_card(trials: Trials) -> None:
    trials.say("reading the card")
    lesson, rig = trials.lesson, trials.rig
    assert lesson.design.card
    # Every field moved during the sweep, and no receiver had cause to change the ECG.
    fields = take(trials.shots(trials.signed), SWEEP).stream().values
    rig.device = trials.device({"card.files": "*", "card.line": _LONG_LINE})
    logs = {log.name: trials.evidence.path(log.file).read_bytes() for log in rig.take_card().logs}
    layouts = {}
    for name, data in logs.items():
        with suppress(ValueError):
            layouts[name] = infer_layout(data)
    ours = {n: found for n in layouts if (found := match_lines(logs[n], layouts[n], fields))}
    if not ours:
        listed = ", ".join(logs) or "it has none"
        lesson.doubt(
            f"the samples are in none of the card's newest files ({listed}),"
            " so the design's [card] is kept; is the logger sound?"
        )
        return
    layout = ours[max(ours, key=lambda name: len(logs[name]))]
    lesson.learn("card.line", layout.template.text)
    if layout.counter_modulus:
        lesson.learn("card.counter_modulus", layout.counter_modulus)
    for doubt in layout.doubts:
        lesson.doubt(f"on the card, {doubt}")
    for number, name in enumerate(layout.template.names, 1):
        if name == "skip":
            lesson.doubt(f"field {number} of the card's line is skipped: no link carries it")
    strangers = [name for name, data in logs.items() if len(decode(data, layout.template)) < 3]
    lesson.learn("card.files", file_pattern(list(ours), strangers, lesson.design.card.files))
    lesson.notes.append(f"the samples were found in {', '.join(ours)} on the card")


def match_lines(data: bytes, layout: Layout, sent: Mapping[str, Floats]) -> Layout | None:
    """The layout with each field named after the link's that it copies. None if none does."""
    columns = list(decode(data, layout.full_template, layout.checksum or "sum8").values.values())
    pairs = [_same_runs(column, values) for column in columns for values in sent.values()]
    logged, heard = max(pairs, key=lambda rows: len(rows[0]))
    if len(logged) < _MIN_RUNS * _RUN:
        return None
    found: dict[int, Role] = {}
    for place, column in enumerate(columns):
        agreement = {n: np.mean(column[logged] == values[heard]) for n, values in sent.items()}
        name = max(agreement, key=agreement.__getitem__)
        if agreement[name] > _AGREEMENT and name not in {r.name for r in found.values()}:
            found[place] = Role(name, "it copies the link's", True)
        elif layout.roles[place].name != "checksum" and counter_modulus(column) is None:
            found[place] = Role("", "no link carries it", False)
    return with_roles(layout, found)


def _same_runs(logged: Ints, heard: Floats) -> tuple[Ints, Ints]:
    """The rows, in each, of runs that both hold. Only a lively run can be told from chance."""
    blocks = heard[: len(heard) // _RUN * _RUN].astype(np.int64).reshape(-1, _RUN)
    lively = np.flatnonzero(np.count_nonzero(np.diff(blocks), axis=1) > 0.8 * _RUN)
    haystack, starts = logged.astype(np.int64).tobytes(), []
    for block in lively[:: len(lively) // 60 + 1].tolist():
        if (at := haystack.rfind(blocks[block].tobytes())) >= 0 and at % 8 == 0:
            starts.append((at // 8, block * _RUN))
    rows = np.array(starts, dtype=np.int64).reshape(-1, 2, 1) + np.arange(_RUN)
    return rows[:, 0].ravel(), rows[:, 1].ravel()


def file_pattern(ours: Sequence[str], strangers: Sequence[str], design: str) -> str:
    """The design's, or else the widest, that takes in our logs and no other kind of file."""
    ours, strangers = ([n.rpartition("/")[2].upper() for n in names] for names in (ours, strangers))
    _, dot, suffix = ours[0].rpartition(".")
    numbered = re.sub(r"\d+", "*", escape(ours[0]))
    for pattern in (design, f"*.{escape(suffix)}" if dot else "*", numbered):
        takes_ours = all(fnmatchcase(name, pattern.upper()) for name in ours)
        if takes_ours and not any(fnmatchcase(name, pattern.upper()) for name in strangers):
            return pattern
    return numbered
