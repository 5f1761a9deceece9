"""`hil inspect card`, from planted faults to what the user reads."""

import json
import os
from itertools import accumulate
from pathlib import Path

import pytest

from hil.config.device import load_device
from hil.errors import InputError
from hil.inspection.card import inspect_card
from hil.virtual.fat_image import write_image
from tests.cards import Anatomy, lines, make_card, patch
from tests.support import hil

LINES = lines(1000)
LOG = b"".join(LINES)
ENDS = list(accumulate(map(len, LINES)))


@pytest.fixture
def inspect(tmp_path):
    """The JSON for a card that holds `files`, with `card` added to the device's [card] table."""

    def run(files, card="", recover=None, **damage):
        image, device = tmp_path / "card.img", tmp_path / "device.toml"
        if files is not None:
            write_image(image, files, **damage)
        device.write_text(f'format = 1\nextends = "belt"\n[card]\n{card}')
        return inspect_card(image, load_device(str(device)), recover, lambda *_: None).as_json()

    return run


def kinds(result, key="findings"):
    return [finding["kind"] for finding in result[key]]


def counted_lines(counts):
    return b"".join(b"%d,512\n" % count for count in counts)


def test_a_sound_card_as_an_image_and_as_a_folder(tmp_path):
    image = make_card(tmp_path / "card.img", 12, [("DAY/", None), ("DAY/First night.txt", LOG)])
    (tmp_path / "mounted").mkdir()
    (tmp_path / "mounted" / "log.txt").write_bytes(LOG)
    for path, file_system in [(image, "FAT12"), (tmp_path / "mounted", None)]:
        done = hil("inspect", "card", path, "--device", "belt", "--json")
        result = json.loads(done.stdout)
        assert (done.returncode, result["ok"], result["findings"]) == (0, True, [])
        assert (result["samples"], result["duration_s"]) == (1000, 5)
        assert result["channels"]["accel_x"] == {"min": 500, "max": 508}
        assert result["file_system"] == file_system


def test_damage_exits_1_and_names_stay_text(tmp_path):
    image = tmp_path / "card.img"
    write_image(image, {"LOG.TXT": LOG}, sizes={"LOG.TXT": 0})
    patch(image, image.read_bytes().index(b"LOG     TXT"), b"\x1b[2J[b]")
    done = hil("inspect", "card", image)
    assert done.returncode == 1
    assert "DAMAGED" in done.stdout and "--recover" in done.stdout
    assert r"/\x1b[2J[b].TXT" in done.stdout and "\x1b" not in done.stdout


def test_what_is_not_a_card_exits_2(tmp_path):
    (tmp_path / "log.txt").write_bytes(LOG)
    done = hil("inspect", "card", tmp_path / "log.txt")
    assert done.returncode == 2
    assert "log.txt: not a card image" in done.stderr


def test_other_unreadable_input_is_the_caller_s_error(tmp_path):
    (tmp_path / "empty").touch()
    os.mkfifo(tmp_path / "pipe")
    causes = {"absent": "No such file", "empty": "no bytes", "pipe": "not an image", "": "--device"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            inspect_card(tmp_path / name, None, None, lambda *_: None)


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        (b"512 51\r\n", "torn-line"),
        (b"512 5x2 512 0\r\n", "torn-line"),
        (b"\r\n", "torn-line"),
        (b"1024 512 512 0\r\n", "out-of-range"),
        (b"-1 512 512 0\r\n", "out-of-range"),
        (b"512 512 512 7\r\n", "out-of-range"),
    ],
)
@pytest.mark.parametrize("place", [0, 400, 1000])
def test_one_bad_line_is_located(inspect, line, kind, place):
    result = inspect({"LOG.TXT": b"".join([*LINES[:place], line, *LINES[place:]])})
    assert (kinds(result), result["samples"]) == ([kind], 1000)
    assert f"at byte {[0, *ENDS][place]:,}" in result["findings"][0]["message"]


def test_a_hole_has_a_size_and_a_sector(inspect):
    result = inspect({"LOG.TXT": LOG[:1540] + bytes(1024) + LOG[2564:]})
    assert kinds(result) == ["hole"]
    assert result["holes"] == [
        {"path": "/LOG.TXT", "bytes": 1024, "offset": 1540, "sector": 3, "sector_offset": 4}
    ]


@pytest.mark.parametrize(
    ("files", "card", "findings", "notes", "samples"),
    [
        ({"L1.TXT": LOG[:-1]}, "", [], ["torn-tail"], 999),
        ({"L1.TXT": LOG[:-6]}, "unsynced_tail_s = 0", ["torn-tail"], [], 999),
        ({"L1.TXT": LOG + b"51?"}, "", ["torn-line"], [], 1000),
        ({"L1.TXT": LOG + bytes(512)}, "", ["hole"], [], 1000),
        ({"L1.TXT": LOG[:-6], "L2.TXT": LOG}, "", ["torn-tail"], [], 1999),
        ({"L10.TXT": LOG[4099:], "L9.TXT": LOG[:4099]}, "", [], [], 1000),
        ({"L1.TXT": LOG, "L3.TXT": LOG}, "", ["missing-file"], [], 2000),
        ({"080130.TXT": LOG, "080131.TXT": LOG, "080201.TXT": LOG}, "", [], [], 3000),
        ({"L1.TXT": LOG, "L2.TXT": b""}, "", ["empty-log"], [], 1000),
        ({"L1.CSV": LOG}, "", ["no-logs"], [], 0),
        ({"L1.TXT": b"ecg x y qrs\r\n" + LOG}, "", [], ["heading"], 1000),
        ({"L1.TXT": b"\xef\xbb\xbf" + LOG}, "", [], [], 1000),
        ({"L1.TXT": LOG.replace(b"\r", b"")}, "", ["no-samples"], [], 0),
        ({"L1.TXT": LOG.decode().encode("utf-16")}, "", ["no-samples"], [], 0),
        ({"L1.TXT": b"512\n1023\n"}, r'line = "{ecg}\n"', [], [], 2),
        (
            {"L1.TXT": b"2003FF\n000400\n"},
            r'line = "{ecg:03X}{accel_x:03X}\n"',
            ["out-of-range"],
            [],
            1,
        ),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict | list) else None,
)
def test_ends_joins_and_layouts(inspect, files, card, findings, notes, samples):
    result = inspect(files, card)
    assert (kinds(result), kinds(result, "notes"), result["samples"]) == (findings, notes, samples)


@pytest.mark.parametrize(
    ("first", "second", "findings", "words"),
    [
        ([n % 256 for n in range(600)], range(88, 99), [], ""),
        (range(50), range(50), [], ""),
        ([*range(20), *range(23, 50)], range(50, 60), ["counter-gap"], "3 samples missing"),
        ([*range(256), *range(128), 0], [1], ["counter-gap"], "from 127 to 0"),
        ([1, 2, 2, 3], [4], ["counter-gap"], "from 2 to 2"),
        (range(50), range(57, 60), ["discontinuity"], "7 samples missing"),
    ],
)
def test_a_counter_shows_lost_lines(inspect, first, second, findings, words):
    files = {"L1.TXT": counted_lines(first), "L2.TXT": counted_lines(second)}
    result = inspect(files, r'line = "{counter},{ecg}\n"')
    assert kinds(result) == findings
    assert all(words in finding["message"] for finding in result["findings"])


def test_a_device_may_be_known_to_set_the_dirty_flag(inspect):
    assert kinds(inspect({"L.TXT": LOG}, dirty=True)) == ["dirty-flag"]
    assert inspect({"L.TXT": LOG}, "sets_dirty_flag = true", dirty=True)["ok"]


@pytest.mark.parametrize("size", [0, 5000, ENDS[500], len(LOG) - 100])
def test_recovery_completes_a_stale_file_and_overwrites_nothing(inspect, tmp_path, size):
    counted = sum(end <= size for end in ENDS)
    for _ in range(2):
        result = inspect({"L.TXT": LOG}, recover=tmp_path / "saved", sizes={"L.TXT": size})
        assert [saved["samples"] for saved in result["recovered"]] == [1000 - counted]
    saved = [path.read_bytes() for path in (tmp_path / "saved").iterdir()]
    assert saved == [b"".join(LINES[counted:])] * 2


@pytest.mark.parametrize(("cut", "first_line"), [(ENDS[19], 20), (ENDS[19] + 1, 21)])
def test_recovery_of_a_lost_chain_never_invents_a_sample(inspect, tmp_path, cut, first_line):
    """Line 20 starts with 740, which cannot be the end of a longer code; 40 could."""
    image = make_card(tmp_path / "card.img", 16, [("L.TXT", LOG), ("LOST.TXT", LOG[cut:])])
    patch(image, Anatomy(image, 16).entry(b"LOST    TXT"), b"\xe5")
    before = image.read_bytes()
    result = inspect(None, recover=tmp_path / "saved")
    assert kinds(result) == ["lost-clusters"]
    (saved,) = result["recovered"]
    assert Path(saved["file"]).read_bytes() == b"".join(LINES[first_line:])
    assert image.read_bytes() == before


def test_recovery_without_a_device_saves_raw_bytes(tmp_path):
    write_image(tmp_path / "card.img", {"L.TXT": LOG}, sizes={"L.TXT": 5000})
    (saved,) = inspect_card(tmp_path / "card.img", None, tmp_path, lambda *_: None).recovered
    assert Path(saved.file).read_bytes().rstrip(b"\0") == LOG[5000:]


def test_a_sound_card_has_nothing_to_recover(inspect, tmp_path):
    assert inspect({"L.TXT": LOG}, recover=tmp_path / "saved")["recovered"] == []
    assert not (tmp_path / "saved").exists()
