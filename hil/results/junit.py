"""`junit.xml`: a case for each measurement, and one for the verdict."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from hil.results import wording
from hil.results.record import Outcome, Record, Verdict
from hil.results.store import write_atomic
from hil.results.wording import printable

_VERDICT_TAGS = {Verdict.FAIL: "failure", Verdict.ERROR: "error", Verdict.ABORTED: "error"}
_OUTCOME_TAGS = {
    Outcome.MISSING: "error",
    Outcome.BLOCKED: "skipped",
    Outcome.NOT_OBSERVED: "skipped",
    Outcome.MISSES: "skipped",
}


def write_junit(folder: Path, record: Record) -> None:
    write_atomic(folder / "junit.xml", junit(record))


def junit(record: Record) -> bytes:
    name = "belt-hil (VIRTUAL BENCH)" if record.virtual else "belt-hil"
    root = Element("testsuites", name=name)
    started = record.started_at.replace(tzinfo=None).isoformat(timespec="seconds")
    suite = SubElement(root, "testsuite", name=name, timestamp=started)
    properties = SubElement(suite, "properties")
    known = {
        "verdict": record.verdict,
        "virtual": str(record.virtual).lower(),
        "run": record.run_id,
    }
    for key, value in (known | wording.facts(record)).items():
        SubElement(properties, "property", name=key.lower(), value=printable(value))

    # CI pages show class names, and seldom the suite's name or its properties.
    prefix = "hil.virtual" if record.virtual else "hil"
    tag = _VERDICT_TAGS.get(record.verdict)
    lines = [f"{record.verdict}: {record.reason}", *wording.notices(record), *record.errors]
    lines += [f"Warning: {line}" for line in record.warnings]
    lines += [f"Not tested: {line}" for line in record.not_tested]
    _case(suite, prefix, "verdict", tag, lines).set("time", f"{record.duration_s:.3f}")
    # A value out of limits on a faulty bench is an error, not the board's failure.
    tags = _OUTCOME_TAGS | {Outcome.FAIL: tag or "failure"}
    for m in record.measurements:
        _case(suite, f"{prefix}.{m.family}", m.name, tags.get(m.verdict), wording.explain(m))

    for element in (root, suite):
        element.set("tests", str(len(suite.findall("testcase"))))
        element.set("time", f"{record.duration_s:.3f}")
        for total, kind in (("failures", "failure"), ("errors", "error")):
            element.set(total, str(len(suite.findall(f"testcase/{kind}"))))
    suite.set("skipped", str(len(suite.findall("testcase/skipped"))))
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return document + b"\n"


def _case(suite: Element, group: str, name: str, tag: str | None, lines: list[str]) -> Element:
    case = SubElement(suite, "testcase", classname=printable(group), name=printable(name), time="0")
    body = SubElement(case, tag, message=printable(lines[0])) if tag else None
    (SubElement(case, "system-out") if body is None else body).text = "\n".join(
        map(printable, lines)
    )
    return case
