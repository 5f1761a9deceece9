"""Writes HL7 annotated ECG (aECG): the ECG leads, and a beat for each QRS mark."""

import uuid
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from hil.formats.recording_parts import MV_PER_UNIT

if TYPE_CHECKING:  # that package imports this module
    from hil.formats.export.recording import Recording, Signal

_NAMESPACES = {"xmlns": "urn:hl7-org:v3", "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance"}
_CPT, _ACT, _MDC = (f"2.16.840.1.113883.{system}" for system in ("6.12", "5.4", "6.24"))
_LEADS = ("I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6")
_UNKNOWN_START = datetime(1970, 1, 1)


def write_aecg(recording: "Recording", path: Path) -> None:
    """Signals that are not voltages are left out. Raises ValueError if that is all of them."""
    rate_hz, start = recording.rate_hz, recording.started_at or _UNKNOWN_START
    assert rate_hz
    signals = [signal for signal in recording.signals if signal.unit.casefold() in MV_PER_UNIT]
    if not signals:
        raise ValueError("aECG holds an ECG in volts, and no channel has a unit; give --device")

    def stamp(sample: int) -> str:
        return (start + timedelta(seconds=sample / rate_hz)).strftime("%Y%m%d%H%M%S.%f")[:-3]

    def add_period(parent: Element) -> None:
        period = _add(parent, "effectiveTime")
        _add(period, "low", value=stamp(0))
        _add(period, "high", value=stamp(len(recording)))

    root = Element("AnnotatedECG", _NAMESPACES)
    _add(root, "id", root=str(uuid.uuid4()))
    _add(root, "code", code="93000", codeSystem=_CPT)
    add_period(root)
    # The schema demands a subject and a trial, though a bench has neither.
    assignment = _add(root, "componentOf/timepointEvent/componentOf/subjectAssignment")
    _add(assignment, "subject/trialSubject/id", root=str(uuid.uuid4()))
    _add(assignment, "componentOf/clinicalTrial/id", root=str(uuid.uuid4()))

    series = _add(root, "component/series")
    _add(series, "code", code="RHYTHM", codeSystem=_ACT)
    add_period(series)
    sequences = _add(series, "component/sequenceSet")
    times = _coded(sequences, "component/sequence", "TIME_ABSOLUTE", _ACT, "GLIST_TS")
    _add(times, "head", value=stamp(0))
    _add(times, "increment", value=_decimal(1 / rate_hz), unit="s")
    for lead, signal in zip(_lead_names(signals), signals, strict=True):
        code = f"MDC_ECG_LEAD_{lead}"
        _add_samples(_coded(sequences, "component/sequence", code, _MDC, "SLIST_PQ"), signal)

    if beats := recording.beats.tolist():
        annotations = _add(series, "subjectOf/annotationSet")
        for sample in beats:
            _add_beat(_add(annotations, "component/annotation"), stamp(sample))
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _lead_names(signals: "list[Signal]") -> list[str]:
    """Viewers show only leads that they know, so other names become II alone, or I, II, III..."""
    names = [signal.name.upper() for signal in signals]
    if set(names) <= set(_LEADS) and len(set(names)) == len(names):
        return names
    if len(names) > len(_LEADS):
        raise ValueError(f"{len(names)} ECG channels is past the limit of {len(_LEADS)} for aECG")
    return ["II"] if len(names) == 1 else list(_LEADS[: len(names)])


def _add_samples(value: Element, signal: "Signal") -> None:
    """ADC codes are kept as they are; anything else is rounded to a 30,000th of its peak."""
    digits = signal.codes - signal.zero_code
    step = 1.0 if signal.whole else float(np.abs(digits).max()) / 30_000
    scale_uv = step / signal.codes_per_unit * MV_PER_UNIT[signal.unit.casefold()] * 1000
    _add(value, "origin", value="0", unit="uV")
    _add(value, "scale", value=_decimal(scale_uv), unit="uV")
    _add(value, "digits").text = " ".join(map(str, np.rint(digits / step).astype(int).tolist()))


def _add_beat(annotation: Element, time: str) -> None:
    _add(annotation, "code", code="MDC_ECG_BEAT", codeSystem=_MDC)
    region = _add(annotation, "support/supportingROI")
    _add(region, "code", code="ROIPS", codeSystem=_ACT)  # bounded in time alone: on every lead
    _coded(region, "component/boundary", "TIME_ABSOLUTE", _ACT, "TS").set("value", time)


def _coded(parent: Element, path: str, code: str, system: str, value_type: str) -> Element:
    """Adds an element that holds a code and a typed value, and returns the value."""
    element = _add(parent, path)
    _add(element, "code", code=code, codeSystem=system)
    return SubElement(element, "value", {"xsi:type": value_type})


def _add(parent: Element, path: str, **attributes: str) -> Element:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.attrib.update(attributes)
    return parent


def _decimal(value: float) -> str:
    return np.format_float_positional(value, precision=12, fractional=False, trim="-")
