import contextlib
import shutil
from pathlib import Path

import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.formats.recordings import read_recording
from tests.support import shared


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")

    def read(text, labels=None, **options):
        (folder / "ecg.csv").write_text(text, encoding="utf-8")
        if labels:
            (folder / "beats.txt").write_text(labels)
        return read_recording(folder / "ecg.csv", labels=labels and folder / "beats.txt", **options)

    return read


def test_wfdb_with_its_labels_and_flutter():
    recording = read_recording(shared("data/mitdb") / "207", "v1")
    assert (recording.name, recording.rate_hz, len(recording.mv)) == ("207", 360, 650000)
    assert recording.mv[0] == pytest.approx((1043 - 1024) / 200)
    assert len(recording.beats_s) == len(recording.symbols) == 1860
    assert len(recording.vf_spans_s) == 6


def test_wfdb_without_labels_or_gain_and_with_other_labels():
    noise = read_recording(shared("data/nstdb/em.hea"))
    assert noise.beats_s is None and noise.mv[0] == pytest.approx(5 / 200)
    marked = read_recording(shared("data/qtdb/sel100.dat"), labels=shared("data/qtdb/sel100.q1c"))
    assert (marked.rate_hz, len(marked.beats_s)) == (250, 30)


def test_wfdb_in_an_oddly_named_folder_then_damaged(tmp_path):
    folder = tmp_path / "trial [1] é.v2"
    folder.mkdir()
    shutil.copyfile(shared("data/aami-ec13/aami3a.hea"), folder / "aami3a.hea")
    with pytest.raises(InputError, match=r"aami3a\.dat.*missing"):
        read_recording(folder / "aami3a")
    data = shared("data/aami-ec13/aami3a.dat").read_bytes()
    (folder / "aami3a.dat").write_bytes(data)
    assert len(read_recording(folder / "aami3a").mv) == 43081
    (folder / "aami3a.dat").write_bytes(data[:5000])
    with pytest.raises(InputError, match="cut short"):
        read_recording(folder / "aami3a")


@pytest.mark.parametrize(
    ("name", "header", "message"),
    [
        ("a", "nonsense", "not a WFDB header"),
        ("a", "a 1 360 9000000000\na.dat 16 200 12 0 0 0 0 ECG", "past the limit"),
        ("a::b", "a 1 360 10\na.dat 16", "cannot contain"),
    ],
)
def test_bad_wfdb_headers(tmp_path, name, header, message):
    (tmp_path / f"{name}.hea").write_text(header)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / name)


def test_a_url_is_refused():
    with pytest.raises(InputError, match="local files only"):
        read_recording(Path("memory://mitdb/100"))


def test_edf_with_annotations(tmp_path):
    path, uv = tmp_path / "night.edf", 1000 * np.sin(np.arange(2500) / 10)
    headers = pyedflib.highlevel.make_signal_headers(["EEG", "ECG"], "uV", 250, -2000, 2000)
    notes = [[1, -1, "N"], [2.5, -1, "PVC"], [3, -1, "Lights off"], [4, 30, "R"], [6, 2, "VF"]]
    pyedflib.highlevel.write_edf(str(path), [0 * uv, uv], headers, {"annotations": notes})
    recording = read_recording(path, "ECG")
    assert recording.mv == pytest.approx(uv / 1000, abs=1e-4)
    assert (recording.beats_s.tolist(), recording.symbols) == ([1, 2.5], ("N", "V"))
    assert (recording.rate_hz, recording.vf_spans_s) == (250, [(6, 8)])
    with pytest.raises(InputError, match='did you mean "ECG"'):
        read_recording(path, "ECG1")
    path.write_bytes(b"not an EDF file" * 100)
    with pytest.raises(InputError, match=r"night\.edf"):
        read_recording(path)


@pytest.mark.parametrize(
    "text",
    [
        "time_s,ecg_mv\n0,0.1\n0.004,-0.25\n0.008,1\n",
        "Subject 7\nZeit [ms];EKG [µV]\n0;100,0\n4;-250,0\n8;1000,0\n",
        "'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n'0:00.000',.1\n'0:00.004',-.25\n'0:00.008',1",
        ",t,II (V)\n0,5,1e-4\n1,5.004,-2.5e-4\n2,5.008,1e-3\n",
        "# saved by numpy\n# time_s,ecg_mv\n0,0.1\n0.004,-0.25\n0.008,1\n",
        "Sample rate,250\ntime,ecg_mv\ns,-\n0,0.1\n0.004,-0.25\n0.008,1\n",
        "time ecg\n0   0.1\n0.004  -0.25\n0.008   1\n",
        "time,mV\n2024-01-31T23:59:59.996,.1\n2024-02-01T00:00:00,-.25\n2024-02-01T00:00:00.004,1",
    ],
)
def test_csv_as_people_save_it(read, text):
    recording = read(text)
    assert (recording.rate_hz, recording.beats_s) == (250, None)
    assert recording.mv == pytest.approx([0.1, -0.25, 1])


def test_a_bare_column_needs_a_rate_and_says_what_was_assumed(read):
    assert "taken to be in mV" in read("0.1\n0.2\n1\n", rate_hz=200).notes[0]
    with pytest.raises(InputError, match="give the rate"):
        read("0.1\n0.2\n1\n")


@given(st.sampled_from([128, 200, 250, 360, 500, 720, 800]), st.integers(300, 400))
def test_times_rounded_to_milliseconds_give_the_true_rate(read, rate_hz, count):
    recording = read("time,ecg_mv\n" + "".join(f"{i / rate_hz:.3f},{i}\n" for i in range(count)))
    assert recording.mv.tolist() == list(range(count))
    assert recording.rate_hz == rate_hz


def test_gaps_are_bridged_and_their_beats_left_out(read):
    rows = [f"{i / 100},{'NaN' if i == 50 else i}" for i in range(100) if not 20 <= i < 30]
    recording = read("\n".join(["time_s,ecg_mv", *rows]), labels="10\n25\n70\n")
    assert recording.mv == pytest.approx(np.arange(100))
    assert recording.gaps_s == [(0.2, 0.3), (0.5, 0.51)]
    assert recording.beats_s.tolist() == [0.1, 0.7]


@pytest.mark.parametrize(
    "labels",
    [None, "10,N\n40,+\n70,V", "time_ms,label\n5700,V\n5100,N", "5.1 N\n5.7 V", "sample\n10\n70"],
)
def test_labels_from_a_column_or_a_file(read, labels):
    marks = {10: "N", 40: "+", 70: "V"}
    rows = [f"{5 + i / 100},0,{marks.get(i, '')}" for i in range(100)]
    recording = read("\n".join(["time_s,ecg_mv,label", *rows]), labels)
    assert recording.beats_s == pytest.approx([0.1, 0.7])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,ecg_mv\n0,1\n0.01,x\n", {}, "line 3: 'x' is not a number"),
        ("time,ecg_mv\n0,1\n0.01,1\n0.01,1\n", {}, "line 4: the time does not advance"),
        ("time,ecg_mv\n#REF!,1\n0.01,1\n0.02,1\n", {}, "line 2: '#REF!'"),
        ("time,ecg_mv\nzero,1\n0.01,1\n0.02,1\n", {}, "'zero' is not a number"),
        ("time,ecg_mv\n0,1\n4,1\n8,1\n", {}, "unit of time"),
        ("time,ecg_mv\n0,1\n0.01,1\n", {"rate_hz": 360}, "100 Hz, not the 360"),
        ("time,ecg_mv\n0,1\n0.01,1\n0.02,1\n1e9,1", {}, "past the limit"),
        ("time,ecg\n0,995\n0.01,1200\n", {}, "no unit"),
        ("time,bp (mmHg)\n0,80\n0.01,81\n", {}, "mmHg"),
        ("time,ecg_mv\n0,\n0.01,\n", {}, "no samples"),
        ("0,1\n0.01,2\n", {}, "no heading"),
        ("time,ecg_mv,label\n0,1,Z\n0.01,1,\n", {}, "line 2: 'Z'"),
        ("time,ecg_mv,qrs\n0,1,1\n0.01,1,1\n", {}, "each beat once"),
        ("time,ecg_mv\n0,1\n0.01,1\n", {"labels": "500"}, "outside the recording"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


cells = st.sampled_from(["0", "0.01", "0.02", "-1", "", "N", "nan", "1e308", "0:00.01", '"'])


@given(st.lists(st.lists(cells, max_size=4).map(",".join), max_size=5))
def test_any_table_is_read_or_refused(read, rows):
    with contextlib.suppress(InputError):
        assert np.isfinite(read("\n".join(["time,ecg_v,label", *rows])).mv).all()
