"""`read_card`, and the virtual belt's image writer against fsck.fat and mtools."""

import os
import struct
from contextlib import closing

import pytest

from hil.errors import BenchError, InputError
from hil.links.card import LogTail, read_card
from hil.links.uncached import Reader
from hil.virtual.fat_image import write_image
from tests.cards import fsck, lines, mtools, patch

OLD, NEW = b"".join(lines(300)), b"".join(lines(600, first=300))
FILES = {"LOG10.TXT": NEW, "LOG9.TXT": OLD, "SETUP.INI": b"", "README": b"x"}
TAILS = [
    LogTail("LOG9.TXT", len(OLD), 0, OLD),
    LogTail("LOG10.TXT", len(NEW), len(NEW) - 5000, NEW[-5000:]),
]
MIB = 1 << 20


@pytest.fixture
def image(tmp_path):
    write_image(tmp_path / "card.img", FILES)
    return tmp_path / "card.img"


@pytest.mark.parametrize("mbr", [False, True])
@pytest.mark.parametrize("bits", [16, 32])
def test_a_written_image_is_sound_to_fsck_mtools_and_the_reader(image, tmp_path, bits, mbr):
    write_image(image, FILES, fat_bits=bits, mbr=mbr)
    before = image.stat().st_mtime_ns
    contents = read_card(image, "*.txt", 5000)
    assert (contents.findings, contents.cluster_bytes, contents.logs) == ([], 2048, TAILS)
    assert image.stat().st_mtime_ns == before
    mtools("mcopy", f"{image}@@{MIB * mbr}", "::LOG10.TXT", tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == NEW
    assert mbr or fsck(image).returncode == 0


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize(
    ("damage", "kind", "clusters", "fsck_says"),
    [
        ({"sizes": {"LOG10.TXT": 2049}}, "chain-too-long", 3, "chain length is >"),
        ({"crosslink": ("LOG10.TXT", "LOG9.TXT")}, "shared-clusters", 0, "chain length is >"),
        ({"lost_clusters": 3}, "lost-clusters", 3, "Reclaimed 3"),
        ({"dirty": True}, "dirty-flag", 0, "Dirty bit"),
        ({"fats_differ": True}, "fat-copies-differ", 1, "FATs differ"),
    ],
)
def test_planted_damage_is_seen_by_both(image, bits, damage, kind, clusters, fsck_says):
    write_image(image, FILES, fat_bits=bits, **damage)
    found = read_card(image, "*.TXT", 1).findings
    assert [(f.kind, f.clusters, f.note) for f in found] == [(kind, clusters, False)]
    assert fsck_says in fsck(image).stdout


def test_a_tail_stops_at_a_stale_size(image):
    write_image(image, FILES, sizes={"LOG10.TXT": 3000})
    newest = LogTail("LOG10.TXT", 3000, 2900, NEW[2900:3000])
    assert read_card(image, "LOG*", 100, max_files=1).logs == [newest]


def test_a_later_date_beats_a_later_name(image):
    patch(image, image.read_bytes().index(b"LOG9    TXT") + 24, struct.pack("<H", 40 << 9 | 33))
    assert [log.name for log in read_card(image, "*.TXT", 1).logs] == ["LOG10.TXT", "LOG9.TXT"]


def test_a_stale_free_count_is_not_the_board_s_fault(image):
    write_image(image, FILES, fat_bits=32)
    patch(image, 512 + 488, struct.pack("<I", 5))
    assert [(f.kind, f.note) for f in read_card(image, "*", 1).findings] == [("free-count", True)]


@pytest.mark.parametrize("table", ["gpt", "extended"])
def test_other_partition_tables(image, table):
    write_image(image, FILES, mbr=True)
    sectors = image.stat().st_size // 512 - 2048
    patch(image, 446, struct.pack("<4xB3xII", 0xEE if table == "gpt" else 0x0F, 1, sectors + 2047))
    if table == "gpt":
        patch(image, 512, struct.pack("<8s64xQ", b"EFI PART", 2))
        patch(image, 1024, struct.pack("<32xQQ", 2048, 2047 + sectors))
    else:
        patch(image, 512 + 446, struct.pack("<4xB3xII", 0x06, 2047, sectors))
    contents = read_card(image, "*.TXT", 5000)
    assert (contents.findings, contents.logs) == ([], TAILS)


def test_a_folder_gives_logs_but_not_a_pc_s_litter(tmp_path):
    for name, data in (FILES | {"._LOG9.TXT": b"", "$RECYCLE.BIN/LOG11.TXT": b""}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
        os.utime(tmp_path / name, (1e9, 1e9))
    contents = read_card(tmp_path, "*.txt", 5000)
    assert (contents.findings, contents.cluster_bytes, contents.logs) == (None, None, TAILS)


def test_a_missing_or_empty_reader_is_the_bench_s_fault(tmp_path):
    with pytest.raises(BenchError, match="nothing is mounted"):
        read_card(tmp_path, "*", 1)
    with pytest.raises(FileNotFoundError):
        read_card(tmp_path / "sdb", "*", 1)
    (tmp_path / "sdb").touch()
    with pytest.raises(BenchError, match="is there a card"):
        read_card(tmp_path / "sdb", "*", 1)


@pytest.mark.parametrize(
    ("offset", "data", "kind"), [(0, bytes(512), "no-file-system"), (13, b"\0", "boot-sector")]
)
def test_a_wrecked_card_is_the_board_s_fault(image, offset, data, kind):
    patch(image, offset, data)
    contents = read_card(image, "*", 1)
    assert ([f.kind for f in contents.findings], contents.logs) == ([kind], [])


@pytest.mark.parametrize("mbr", [False, True])
def test_exfat_is_refused(image, mbr):
    write_image(image, {}, mbr=mbr)
    patch(image, MIB * mbr, b"\xeb\x76\x90EXFAT   ".ljust(510, b"\0"))
    if mbr:
        patch(image, 450, b"\x07")
    with pytest.raises(InputError, match=r"card\.img: .*exFAT"):
        read_card(image, "*", 1)


def test_direct_reads_need_no_alignment(tmp_path):
    (tmp_path / "raw").write_bytes(NEW)
    try:
        reader = Reader(tmp_path / "raw", fresh=True, direct=True)
    except OSError:
        pytest.skip("this file system has no direct reads")
    with closing(reader):
        for offset, count in [(0, 1), (4095, 2), (77, 8000), (len(NEW) - 3, 99), (10**9, 1)]:
            assert reader.read(offset, count) == NEW[offset : offset + count]
