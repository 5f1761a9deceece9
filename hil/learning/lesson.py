"""What was learnt about a board, as settings for its device file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.device import Device
from hil.errors import InputError
from hil.formats.frames import Frames, decode
from hil.formats.layout.infer import Layout, infer_layout
from hil.formats.logtext import unwrap
from hil.formats.template import Template
from hil.inspection.log import MAX_LOG_BYTES, read_log
from hil.learning.listen import Survey
from hil.text import read_bytes

# 204.8 and 102.4 Hz come from timers that count 1024 to the second.
_USUAL_RATES_HZ = (
    50,
    100,
    102.4,
    125,
    128,
    200,
    204.8,
    230,
    250,
    256,
    300,
    360,
    400,
    500,
    512,
    1000,
)


@dataclass
class Lesson:
    source: str
    layout: Layout
    values: dict[str, Any] = field(default_factory=dict)  # by dotted key, as "sampling.rate_hz"
    doubts: list[str] = field(default_factory=list)  # what the user should confirm
    calibrated: bool = False


def learn_port(url: str, survey: Survey, design: Device) -> Lesson:
    lesson = _from_frames(url, survey.layout, survey.frames, design)
    for link in design.links:
        if survey.baud_matters:
            lesson.values[f"links.{link}.baud"] = survey.baud
        lesson.values[f"links.{link}.format"] = survey.format
    if not survey.baud_matters:
        lesson.doubts.append("the port gives the same frames at any baud rate, so none was learnt")
    _learn_rate(lesson, survey.rate_hz, design)
    return lesson


def learn_file(path: Path, design: Device) -> Lesson:
    """From a raw capture, or a log with a terminal's time stamps."""
    try:
        text = unwrap(read_bytes(path, MAX_LOG_BYTES))
        data = text.body.replace(b"\n", text.line_end)
        layout = infer_layout(data)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    frames = decode(data, layout.template, layout.checksum or "sum8")
    lesson = _from_frames(path.name, layout, frames, design)
    if layout.template.end.endswith(text.line_end):
        lesson.doubts.append("the line end is the file's: a terminal may have added or changed it")
    lesson.doubts.append("a file does not show the baud rate, so the design's is kept")
    stamped = text.stamps_s is not None or "time" in layout.full_template.names
    timing = read_log(path).timing if stamped else None
    _learn_rate(lesson, timing.rate_hz if timing else None, design)
    return lesson


def _from_frames(source: str, layout: Layout, frames: Frames, design: Device) -> Lesson:
    lesson = Lesson(source, layout, doubts=list(layout.doubts))
    for link in design.links:
        lesson.values[f"links.{link}.frame"] = layout.template.text
        if layout.counter_modulus:
            lesson.values[f"links.{link}.counter_modulus"] = layout.counter_modulus
        if layout.checksum:
            lesson.values[f"links.{link}.checksum"] = layout.checksum
    for number, (name, role) in enumerate(zip(layout.template.names, layout.roles, strict=True), 1):
        if name == "skip" and role.name != "checksum":
            lesson.doubts.append(f"field {number} is skipped: {role.name or role.reason}")
        elif not role.sure:
            lesson.doubts.append(f"field {number} is taken as {name}: {role.reason}")
    for name in (*design.inputs, "qrs"):
        if name not in layout.template.names:
            lesson.doubts.append(
                f"the frame has no {name}, so nothing that needs it can be checked"
            )
    if frames.damage:
        lesson.doubts.append(
            f"stretches that fit no frame: {len(frames.damage):,}; is the board sound?"
        )
    _learn_bits(lesson, frames, design)
    return lesson


def _learn_bits(lesson: Lesson, frames: Frames, design: Device) -> None:
    """Only codes past the design's top prove anything: a quiet board never shows its range."""
    codes = [frames.values[name] for name in design.inputs if name in frames.values]
    low, high = np.percentile(np.concatenate(codes), [1, 99])
    if low < 0:
        lesson.doubts.append("some values are negative, and the checks expect ADC codes from 0 up")
    if high <= design.sampling.max_code:
        return
    bits = next((bits for bits in (12, 14, 16) if high < 1 << bits), 24)
    scale = 2 ** (bits - design.sampling.bits)
    lesson.values["sampling.bits"] = bits
    for name, channel in design.inputs.items():
        lesson.values[f"inputs.{name}.rest_code"] = round(channel.rest_code * scale)
    if design.switching:
        level = round(design.switching.level_threshold_code * scale)
        lesson.values["switching.level_threshold_code"] = level
    lesson.doubts.append(f"values reach {high:.0f}, so the ADC is taken to have {bits} bits")


def _learn_rate(lesson: Lesson, measured_hz: float | None, design: Device) -> None:
    """Takes the nominal rate that is near, so that this board's clock error is not the norm."""
    if measured_hz is None or not 10 <= measured_hz <= 2000:
        seen = "not measured" if measured_hz is None else f"an unlikely {measured_hz:.1f} Hz"
        lesson.doubts.append(f"the sample rate was {seen}, so the design's is kept")
        return
    rates_hz = (design.sampling.rate_hz, *_USUAL_RATES_HZ)
    rate_hz = min(rates_hz, key=lambda rate_hz: abs(rate_hz - measured_hz))
    if abs(measured_hz / rate_hz - 1) > 0.012:
        rate_hz = round(measured_hz, 1)
    lesson.values["sampling.rate_hz"] = rate_hz
    if rate_hz != design.sampling.rate_hz:
        lesson.doubts.append(f"frames came at {measured_hz:.1f} Hz, which is taken as {rate_hz:g}")


def capacity_warnings(device: Device) -> list[str]:
    """The links that cannot carry the device's frames, at rest or at full scale."""
    warnings = []
    for name, link in device.links.items():
        if link.frame is None:
            continue
        template, room = Template.parse(link.frame), link.bytes_per_s / device.sampling.rate_hz
        others = {"counter": link.counter_modulus - 1, "checksum": 255}
        resting = {key: round(channel.rest_code) for key, channel in device.inputs.items()}
        highest = dict.fromkeys(device.inputs, device.sampling.max_code)
        for codes, state in ((resting, "at rest"), (highest, "at full scale")):
            if (size := template.frame_bytes(others | codes)) > room:
                warnings.append(
                    f"{name}: a frame takes {size} bytes {state}, but {link.baud} baud carries "
                    f"{room:.1f} a sample at {device.sampling.rate_hz:g} Hz"
                )
                break
    return warnings
