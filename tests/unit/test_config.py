"""A wrong setting is named, with its file, its table and a suggestion."""

import contextlib
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.config.bench import BenchFile
from hil.config.device import Device, load_device
from hil.config.limits import expand, load_limits
from hil.config.loader import load, validate
from hil.config.plan import Plan
from hil.config.signal import Signal
from hil.errors import InputError
from hil.running.options import Options
from hil.running.setup import device_warnings, load_setup
from tests.runs import write
from tests.support import ROOT

BENCH = """
device = "belt"
[instruments.main]
resource = "TCPIP0::127.0.0.1::5025::SOCKET"
[instruments.second]
resource = "TCPIP0::127.0.0.1::5026::SOCKET"
trigger_from = "main"
[inputs]
ecg = { instrument = "main", channel = 1, attenuation = 100 }
accel_x = { instrument = "main", channel = 2 }
accel_y = { instrument = "second", channel = 1 }
[links]
usb = { port = "/dev/ttyUSB0" }
radio = { port = "/dev/ttyUSB1" }
[card]
path = "card.img"
handover = "none"
"""


def refusal(call, *args):
    with pytest.raises(InputError) as caught:
        call(*args)
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("attenuation", "atenuation", '"atenuation" in [inputs.ecg]; did you mean "attenuation"'),
        ("[card]", "[crad]", 'did you mean "card"'),
        ("= 100", "= 0", '"attenuation" in [inputs.ecg]: should be greater than 0'),
        ("= 100", "= nan", '"attenuation" in [inputs.ecg]'),
        ("= 100", '= "100"', '"attenuation" in [inputs.ecg]'),
        ('"second", channel', '"secnod", channel', 'did you mean "second"'),
        ('trigger_from = "main"', "", "would start apart"),
        ('trigger_from = "main"', 'trigger_from = "second"', "follows no other"),
        ("channel = 2", "channel = 1", "cannot share a channel"),
        ("usb =", "ubs =", 'did you mean "usb"'),
        ("ttyUSB1", "ttyUSB0", "same"),
        ('"none"', '"usbsdmux host"', "there is no shell"),
        ('"belt"', '"bolt"', 'did you mean "belt"'),
        ('"card.img"', '"C:\\Users\\card.img"', "single quotes"),
        ('"card.img"', "\u201ccard.img\u201d", "curly quotes"),
        ("device =", "format = 2\ndevice =", '"format"'),
    ],
)
def test_a_wrong_bench_file(tmp_path, old, new, said):
    path = write(tmp_path / "lab.toml", BENCH.replace(old, new))
    message = refusal(load_setup, Options(bench=str(path)))

    assert message.startswith(str(path))
    assert said in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp949"])
def test_a_bench_file_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "lab.toml"
    path.write_bytes(("# \uc2ec\uc804\ub3c4" + BENCH).replace("\n", "\r\n").encode(encoding))

    assert load(BenchFile, path) == BenchFile.model_validate(tomllib.loads(BENCH))


def test_an_unwired_axis_is_refused_before_the_bench_is_opened(tmp_path):
    path = write(tmp_path / "lab.toml", BENCH.replace("accel_y =", "# "))

    assert "drives accel_y" in refusal(load_setup, Options(bench=str(path)))


def test_faults_are_for_the_virtual_bench_only(tmp_path):
    path = write(tmp_path / "lab.toml", BENCH)

    assert "--fault is for" in refusal(load_setup, Options(bench=str(path), fault=("noisy",)))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("sampling.rate_hz = -200", '"rate_hz" in [sampling]'),
        ("sampling.rate = 200", 'did you mean "rate_hz"'),
        ('links.usb.frame = "{egc},{qrs}\\n"', 'did you mean "ecg"'),
        ("switching.level_threshold_code = 2000", "level_threshold_code"),
        ('inputs.ecg.filters = [{ kind = "notch", frequncy_hz = 50 }]', '"frequency_hz"'),
    ],
)
def test_a_wrong_device_file(tmp_path, change, said):
    path = write(tmp_path / "mine.toml", f'extends = "belt"\n{change}')

    assert said in refusal(load_device, str(path))


def test_a_file_that_extends_itself(tmp_path):
    path = write(tmp_path / "mine.toml", 'extends = "mine.toml"')

    assert "leads back" in refusal(load_device, str(path))
    assert "leads back" in refusal(load_limits, [str(path)], load_device("belt"))


def test_frames_that_cannot_fit_are_warned_of(tmp_path):
    path = write(tmp_path / "fast.toml", 'extends = "belt"\nsampling.rate_hz = 250')

    assert device_warnings(load_device("belt")) == []
    # 5760 bytes a second over 250 samples.
    assert (
        "28 bytes a sample at rest, with room for 23.0"
        in device_warnings(load_device(str(path)))[0]
    )


def test_limits_are_overridden_key_by_key_and_follow_the_device(tmp_path):
    path = write(tmp_path / "mine.toml", 'extends = "belt"\nlimits."analog.gain_error".high = 4')
    device = load_device(str(ROOT / "tests/benches/lossy.device.toml"))
    limits = load_limits([str(path)], device)

    assert (limits["analog.gain_error"].low, limits["analog.gain_error"].high) == (-10, 4)
    assert limits["radio.loss"].high == 7


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ('"analog.gain_eror".high = 4', 'did you mean "analog.gain_error"'),
        ('"analog.gain_error".hihg = 4', 'did you mean "high"'),
        ('"analog.gain_error".high = -40', "is above"),
        ('"radio.loss".high = "device.links.raido.max_loss_pct"', 'did you mean "radio"'),
        ('"radio.loss".high = "device.links.radio.max_los_pct"', 'did you mean "max_loss_pct"'),
    ],
)
def test_a_wrong_limits_file(tmp_path, entry, said):
    path = write(tmp_path / "mine.toml", f'extends = "belt"\nlimits.{entry}')

    assert said in refusal(load_limits, [str(path)], load_device("belt"))


def test_braces_expand():
    assert list(expand("a.{b,c}.{d, e}")) == ["a.b.d", "a.b.e", "a.c.d", "a.c.e"]


FILES = [
    (BenchFile, BENCH),
    (Device, (ROOT / "fixtures/devices/belt.toml").read_text()),
    (Plan, (ROOT / "fixtures/plans/belt/production.toml").read_text()),
    (Signal, (ROOT / "signals/switch-ramp-x.toml").read_text()),
]
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.mark.parametrize(("model", "text"), FILES, ids=lambda x: getattr(x, "__name__", ""))
@given(st.data())
def test_any_value_in_any_place_is_taken_or_refused_by_name(model, text, data):
    table = document = tomllib.loads(text)
    while True:
        key = data.draw(
            st.sampled_from(list(table) if isinstance(table, dict) else range(len(table)))
        )
        if not (table[key] and isinstance(table[key], dict | list) and data.draw(st.booleans())):
            break
        table = table[key]
    table[key] = data.draw(VALUES)
    try:
        assert isinstance(validate(model, document, "file.toml"), model)
    except InputError as error:
        assert str(error).startswith("file.toml: ")


@given(st.binary(max_size=40), st.integers(0, len(BENCH)))
def test_any_damage_to_a_file_is_taken_or_refused(tmp_path_factory, junk, at):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(BENCH.encode()[:at] + junk + BENCH.encode()[at:])
    with contextlib.suppress(InputError):
        assert load(BenchFile, path).inputs
