import csv
import json

import numpy as np
import pyedflib
import pytest
import wfdb

from hil.cli.export import command
from hil.config.device import load_device
from hil.errors import InputError
from tests.serial_logs import BELT, column, samples, stream
from tests.support import shared

ROWS = samples(1000)
CODES = np.array(column(ROWS, "ecg"))
MILLIVOLTS = (CODES - 512) * 3300 / 1024 / 203.8
BEATS = list(range(56, 1000, 160))


def export(*args):
    return command.main([*map(str, args)], standalone_mode=False)


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my log.txt").write_bytes(stream(BELT, ROWS))
    return tmp_path / "my log.txt"


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, float).T, strict=True))


def test_csv(log, tmp_path):
    export(log, "--format", "csv", "--device", "belt")
    table = read_csv(tmp_path / "my_log_export.csv")
    assert list(table) == ["time_s", "ecg_mV", "accel_x_g", "accel_y_g", "qrs"]
    assert table["ecg_mV"] == pytest.approx(MILLIVOLTS)
    assert table["accel_x_g"][0] == pytest.approx((ROWS[0]["accel_x"] - 512) * 3.3 / 1024 / 0.8)
    assert table["time_s"][200] == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_wfdb(log, tmp_path, sign):
    inverted = str(sign < 0).lower()
    (tmp_path / "d.toml").write_text(f'extends = "belt"\n[inputs.ecg]\ninverted = {inverted}\n')
    export(log, "--format", "wfdb", "--device", "d.toml", "--out", "new/rec")
    record = wfdb.rdrecord("new/rec")
    assert (record.fs, record.units) == (200, ["mV", "g", "g"])
    assert record.p_signal[:, 0] == pytest.approx(sign * MILLIVOLTS)
    assert wfdb.rdann("new/rec", "qrs").sample.tolist() == BEATS


@pytest.mark.parametrize("rate_hz", [200, 204.8, 191.652, 1000])
def test_edf(log, rate_hz):
    export(log, "--format", "edf", "--device", "belt", "--rate", rate_hz, "--out", "a.edf")
    with pyedflib.EdfReader("a.edf") as file:
        assert file.getSampleFrequency(0) == pytest.approx(rate_hz, rel=3e-6)
        assert (file.getLabel(0), file.getPhysicalDimension(0)) == ("ecg", "mV")
        assert file.readSignal(0)[:1000] == pytest.approx(MILLIVOLTS, abs=1e-4)
        onsets_s, _, texts = file.readAnnotations()
        padded = file.getNSamples()[0] > 1000
    marks = dict(zip(np.round(onsets_s * rate_hz).tolist(), texts, strict=True))
    assert marks == dict.fromkeys(BEATS, "QRS") | ({1000: "Recording ends"} if padded else {})
    assert not (padded and rate_hz in (200, 1000))


def test_a_real_log_in_volts():
    path = shared("samples/serial-logs/ehealth_device_time_1.csv")
    volts = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1]
    export(path, "--format", "wfdb", "--out", "v")
    export(path, "--format", "edf", "--out", "v")
    record = wfdb.rdrecord("v")
    assert record.fs == pytest.approx(256.309, abs=1e-3)
    assert record.p_signal[:, 0] == pytest.approx(volts, abs=1e-8)
    with pyedflib.EdfReader("v.edf") as file:
        assert file.readSignal(0)[: len(volts)] == pytest.approx(volts, abs=1e-4)


def test_a_run_folder(tmp_path, capsys):
    (tmp_path / "run/raw").mkdir(parents=True)
    settings = {"device": load_device("belt").model_dump(mode="json")}
    (tmp_path / "run/record.json").write_text(json.dumps({"settings": settings, "virtual": True}))
    (tmp_path / "run/raw/usb.bin").write_bytes(b"2#" + stream(BELT, ROWS))
    (tmp_path / "run/raw/radio.bin").write_bytes(stream(BELT, ROWS[:10]))
    export("run", "--format", "csv", "--out", "usb.csv")
    assert read_csv(tmp_path / "usb.csv")["ecg_mV"] == pytest.approx(MILLIVOLTS)
    assert "virtual bench" in capsys.readouterr().err
    export("run", "--format", "csv", "--out", "radio.csv", "--link", "radio")
    assert len(read_csv(tmp_path / "radio.csv")["qrs"]) == 10
    with pytest.raises(InputError, match='did you mean "radio"'):
        export("run", "--format", "csv", "--link", "raido")


def test_nothing_is_replaced_unasked(log, tmp_path):
    (tmp_path / "a.dat").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        export(log, "--format", "wfdb", "--rate", 200, "--out", "a")
    with pytest.raises(InputError, match="the source"):
        export(log, "--format", "csv", "--out", log, "--force")
    assert (tmp_path / "a.dat").read_text() == "mine"
    export(log, "--format", "wfdb", "--rate", 200, "--out", "a", "--force")
    assert wfdb.rdrecord("a").p_signal[:, 0].tolist() == CODES.tolist()


def test_a_rate_is_never_made_up(log, tmp_path):
    with pytest.raises(InputError, match="--rate"):
        export(log, "--format", "edf")
    export(log, "--format", "csv", "--out", "a.csv")
    assert next(iter(read_csv(tmp_path / "a.csv"))) == "sample"


def test_a_column_name_is_not_a_formula(log, tmp_path):
    log.write_bytes(b"ecg,=SUM(A1)\n" + stream("{ecg},{accel_x}\n", ROWS))
    export(log, "--format", "csv", "--out", "a.csv")
    assert list(read_csv(tmp_path / "a.csv")) == ["sample", "ecg", "'=SUM(A1)"]
