"""What a board's frames teach with no bench: from a port, or from a saved capture."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hil.config.device import Device
from hil.errors import InputError
from hil.formats.frames import Frames, decode
from hil.formats.layout.infer import Layout, infer_layout
from hil.formats.logtext import unwrap
from hil.inspection.log import MAX_LOG_BYTES, read_log
from hil.learning.lesson import USUAL_RATES_HZ, Lesson
from hil.learning.listen import Survey
from hil.text import read_bytes


def learn_port(url: str, survey: Survey, design: Device) -> Lesson:
    lesson = Lesson(url, design)
    learn_frames(lesson, design.links, survey.layout, survey.frames)
    learn_line(lesson, design.links, survey)
    _learn_rate(lesson, survey.rate_hz)
    return lesson


def learn_file(path: Path, design: Device) -> Lesson:
    """From a raw capture, or a log with a terminal's time stamps."""
    try:
        text = unwrap(read_bytes(path, MAX_LOG_BYTES))
        data = text.body.replace(b"\n", text.line_end)
        layout = infer_layout(data)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    lesson, frames = (
        Lesson(path.name, design),
        decode(data, layout.template, layout.checksum or "sum8"),
    )
    learn_frames(lesson, design.links, layout, frames)
    if layout.template.end.endswith(text.line_end):
        lesson.doubt("the line end is the file's: a terminal may have added or changed it")
    lesson.doubt("a file does not show the baud rate, so the design's is kept")
    stamped = text.stamps_s is not None or "time" in layout.full_template.names
    timing = read_log(path).timing if stamped else None
    _learn_rate(lesson, timing.rate_hz if timing else None)
    return lesson


def compare_capture(lesson: Lesson, saved: Lesson) -> None:
    """Says whether a saved capture has the frames that the bench heard."""
    heard, seen = (
        {link.frame for link in each.device().links.values()} for each in (lesson, saved)
    )
    if heard & seen:
        lesson.notes.append(f"{saved.source} holds the same frames")
    else:
        lesson.doubt(f"{saved.source} reads as {seen.pop()!r}, unlike the frames on the bench")


def learn_line(lesson: Lesson, links: Iterable[str], survey: Survey) -> None:
    for link in links:
        if survey.baud_matters:
            lesson.learn(f"links.{link}.baud", survey.baud)
        lesson.learn(f"links.{link}.format", survey.format)
    if not survey.baud_matters:
        lesson.doubt("the port gives the same frames at any baud rate, so none was learnt")


def learn_frames(lesson: Lesson, links: Iterable[str], layout: Layout, frames: Frames) -> None:
    for link in links:
        lesson.learn(f"links.{link}.frame", layout.template.text)
        if layout.counter_modulus:
            lesson.learn(f"links.{link}.counter_modulus", layout.counter_modulus)
        if layout.checksum:
            lesson.learn(f"links.{link}.checksum", layout.checksum)
    for doubt in layout.doubts:
        lesson.doubt(doubt)
    for number, (name, role) in enumerate(zip(layout.template.names, layout.roles, strict=True), 1):
        if name == "skip" and role.name != "checksum":
            lesson.doubt(f"field {number} is skipped: {role.name or role.reason}")
        elif not role.sure:
            lesson.doubt(f"field {number} is taken as {name}: {role.reason}")
    for name in (*lesson.design.inputs, "qrs"):
        if name not in layout.template.names:
            lesson.doubt(f"the frame has no {name}, so nothing that needs it can be checked")
    if frames.damage:
        lesson.doubt(f"stretches that fit no frame: {len(frames.damage):,}; is the board sound?")
    _learn_bits(lesson, frames)


def _learn_bits(lesson: Lesson, frames: Frames) -> None:
    """Only codes past the design's top prove anything: a quiet board never shows its range."""
    design = lesson.design
    codes = [frames.values[name] for name in design.inputs if name in frames.values]
    low, high = np.percentile(np.concatenate(codes), [1, 99])
    if low < 0:
        lesson.doubt("some values are negative, and the checks expect ADC codes from 0 up")
    if high <= lesson.device().sampling.max_code:
        return
    bits = next((bits for bits in (12, 14, 16) if high < 1 << bits), 24)
    scale = 2 ** (bits - design.sampling.bits)
    lesson.learn("sampling.bits", bits)
    for name, channel in design.inputs.items():
        lesson.learn(f"inputs.{name}.rest_code", round(channel.rest_code * scale))
    if design.switching:
        level = round(design.switching.level_threshold_code * scale)
        lesson.learn("switching.level_threshold_code", level)
    lesson.doubt(f"values reach {high:.0f}, so the ADC is taken to have {bits} bits")


def _learn_rate(lesson: Lesson, measured_hz: float | None) -> None:
    """Takes the nominal rate that is near, so that this board's clock error is not the norm."""
    if measured_hz is None or not 10 <= measured_hz <= 2000:
        seen = "not measured" if measured_hz is None else f"an unlikely {measured_hz:.1f} Hz"
        lesson.doubt(f"the sample rate was {seen}, so the design's is kept")
        return
    within_hz = 0.012 * measured_hz  # all that the host's clock can tell
    rate_hz = lesson.settle("sampling.rate_hz", measured_hz, within_hz, 0.1, USUAL_RATES_HZ)
    if rate_hz != lesson.design.sampling.rate_hz:
        lesson.doubt(f"frames came at {measured_hz:.1f} Hz, which is taken as {rate_hz:g}")
