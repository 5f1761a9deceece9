import uuid
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pytest

from hil.formats.aecg import write_aecg
from hil.formats.export.recording import Recording, Signal

HL7 = {"": "urn:hl7-org:v3"}
CODES = np.array([512.0, 562, 412, 512])


def written(tmp_path, signals, **rest):
    write_aecg(Recording(signals, 200, **rest), tmp_path / "ecg.xml")
    return ElementTree.parse(tmp_path / "ecg.xml").getroot()


def leads_uv(root):
    leads = {}
    for sequence in root.findall(".//sequence", HL7)[1:]:
        origin, scale, digits = sequence.find("value", HL7)
        assert origin.get("unit") == scale.get("unit") == "uV"
        leads[sequence.find("code", HL7).get("code")] = [
            float(origin.get("value")) + float(scale.get("value")) * int(digit)
            for digit in digits.text.split()
        ]
    return leads


def test_holds_the_voltages_times_and_beats(tmp_path):
    root = written(
        tmp_path,
        [Signal("ecg", CODES, "mV", 50, 512), Signal("x", CODES, "g")],
        marks=np.array([0, 0, 1, 1]),
        started_at=datetime(2024, 12, 31, 23, 59, 59, 995000),
    )
    tags = [child.tag.partition("}")[2] for child in root]
    assert tags == ["id", "code", "effectiveTime", "componentOf", "component"]
    assert uuid.UUID(root[0].get("root"))
    assert leads_uv(root) == {"MDC_ECG_LEAD_II": [0, 1000, -2000, 0]}
    assert root.find(".//head", HL7).get("value") == "20241231235959.995"
    assert root.find(".//increment", HL7).attrib == {"value": "0.005", "unit": "s"}
    beats = root.findall(".//annotation/support/supportingROI/component/boundary/value", HL7)
    assert [beat.get("value") for beat in beats] == ["20250101000000.005"]


def test_named_leads_keep_their_names_and_fractions(tmp_path):
    mv = np.array([0.0123, -1.5])
    leads = leads_uv(written(tmp_path, [Signal("V5", mv, "mV"), Signal("aVR", -mv, "mV")]))
    assert leads["MDC_ECG_LEAD_V5"] == pytest.approx([12.3, -1500], abs=0.05)
    assert leads["MDC_ECG_LEAD_AVR"] == pytest.approx([-12.3, 1500], abs=0.05)


def test_bare_codes_are_not_passed_off_as_volts(tmp_path):
    with pytest.raises(ValueError, match="give --device"):
        written(tmp_path, [Signal("ecg", CODES)])
