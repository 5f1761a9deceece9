"""The FAT reader against fsck.fat, on other people's images and on seeded damage."""

import csv
import random
import re
import struct
import subprocess
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.formats.fat import MAX_DEPTH, Findings, read_volume
from hil.links.card import open_card
from tests.cards import Anatomy, findings, fsck, lines, make_card, patch
from tests.support import shared, tool

LOG = b"".join(lines(400))
# Deleting the first file leaves a gap, so the next one is fragmented (not on FAT32).
HISTORY = [
    ("GONE.TXT", b"x" * 1500),
    ("FIRST.TXT", LOG[:1024]),
    ("GONE.TXT", None),
    ("SECOND.TXT", LOG),
    ("EMPTY.TXT", b""),
    ("DAYS/", None),
    ("DAYS/심전도 of a long night.txt", LOG[:3000]),
    ("DAYS/INNER/", None),
    ("DAYS/INNER/short.txt", LOG[:7]),
]
LABEL_ONLY = {"label-different.xxd", "encryption_with_invalid_83.xxd"}
CAUSES = {
    "Contains a free cluster": "free-cluster",
    "chain length is >": "chain-too-long",
    "Circular": "circular-chain",
    "Reclaimed": "lost-clusters",
    "Duplicate": "duplicate-name",
    "Bad short file name": "bad-name",
    "Dirty bit": "dirty-flag",
    "Both FATs": "fat-corrupt",
    "Failed to read": "volume-truncated",
    "olume label": "label-mismatch",
}


@pytest.fixture(scope="module", params=[12, 16, 32])
def card(request, tmp_path_factory):
    image = make_card(tmp_path_factory.mktemp("fat") / "card.img", request.param, HISTORY)
    return image, Anatomy(image, request.param)


def with_edits(image, edits, look):
    undo = [(offset, patch(image, offset, data)) for offset, data in edits]
    try:
        return look(image)
    finally:
        for offset, data in reversed(undo):
            patch(image, offset, data)


def test_every_dosfstools_sample_gets_fsck_s_answer_and_cause(tmp_path):
    rows = list(csv.DictReader(shared("samples/fat/expected.csv").read_text().splitlines()))
    assert len(rows) == 17
    for row in rows:
        image = tmp_path / row["file"]
        subprocess.run([tool("xxd"), "-r", shared(f"samples/fat/{row['file']}"), image], check=True)
        found = findings(image)
        damaged = row["fsck_exit"] == "1" and row["file"] not in LABEL_ONLY
        assert any(not finding.note for finding in found) == damaged, row["file"]
        causes = {kind for words, kind in CAUSES.items() if words in row["fsck_says"]}
        assert causes <= {finding.kind for finding in found}, row["file"]


def test_files_come_back_as_mtools_wrote_them(card):
    with open_card(card[0], fresh=False) as opened:
        assert opened.volume.findings == []
        assert opened.volume.layout.bits == card[1].bits
        read = {file.path: b"".join(file.read(0, file.size)) for file in opened.files}
    assert read == {f"/{path}": data for path, data in dict(HISTORY).items() if data is not None}


def only_the_label(result):
    """fsck.fat fails a card for its label alone, which is no failure here."""
    about_label = re.compile(r"label|backup|^ +\d+:../..|Not automatically", re.IGNORECASE)
    said = result.stdout.partition("\nLeaving")[0].split("\n")[1:]
    return not result.stderr and all(about_label.search(line) for line in said if line)


def random_damage(rng, anatomy):
    names = [
        b"FIRST   TXT",
        b"SECOND  TXT",
        b"EMPTY   TXT",
        b"DAYS    ",
        b"INNER   ",
        b"SHORT   TXT",
    ]
    entry = anatomy.entry(rng.choice(names))
    inner = anatomy.entry(b".          ")
    cluster, top = rng.randrange(40), anatomy.top
    value = rng.choice(
        [0, 1, cluster, rng.randrange(40), rng.randrange(top), top - rng.randrange(16)]
    )
    byte = bytes([rng.choice([0, 0xE5, 0xFF, rng.randrange(256), rng.randrange(256)])])
    size = rng.choice([0, 1, 512, 513, 1024, 1025, rng.randrange(8000), rng.randrange(2**32)])
    return rng.choice(
        [
            anatomy.link(cluster, value),
            anatomy.link(cluster, value),
            anatomy.link(cluster, value, copies=[rng.randrange(2)]),
            [(entry + 26, struct.pack("<H", value & 0xFFFF))],
            [(entry + 28, struct.pack("<I", size))],
            [(entry, rng.choice(names).ljust(11))],
            [(entry + rng.randrange(32), byte)],
            [(inner + rng.randrange(256), byte)],  # dot entries and a long name
            [(anatomy.root + rng.randrange(256), byte)],
            [(rng.randrange(11, 72), byte)],
            [(512 + rng.randrange(484, 512), byte)],  # FSInfo on FAT32, else the FAT
            [(rng.choice([*anatomy.fats, anatomy.root, inner]), byte * 512)],
            [(rng.choice([*anatomy.fats, anatomy.root, inner]), rng.randbytes(512))],
        ]
    )


@pytest.mark.parametrize(
    "seeds", [range(120), pytest.param(range(120, 2000), marks=pytest.mark.slow)], ids=str
)
def test_seeded_damage_gets_the_same_answer_as_fsck(card, seeds):
    image, anatomy = card
    answers, differences = set(), []
    for seed in seeds:
        rng = random.Random(seed)
        edits = [edit for _ in range(rng.choice([1, 1, 2])) for edit in random_damage(rng, anatomy)]
        theirs, ours = with_edits(image, edits, lambda image: (fsck(image), findings(image)))
        damaged = any(not finding.note for finding in ours)
        answers.add(damaged)
        if damaged != bool(theirs.returncode) and (damaged or not only_the_label(theirs)):
            differences.append((seed, [(at, data[:11]) for at, data in edits], theirs.stdout, ours))
    assert not differences, "\n".join(map(str, differences))
    assert answers == {True, False}


def test_each_kind_of_chain_damage_is_named(card):
    image, anatomy = card
    first, second = (anatomy.entry(name) for name in (b"FIRST   TXT", b"SECOND  TXT"))
    start, other = (struct.unpack_from("<H", anatomy.data, at + 26)[0] for at in (first, second))
    cases = [
        ([(second + 28, struct.pack("<I", 513))], "chain-too-long", -(-len(LOG) // 512) - 2),
        ([(first + 28, struct.pack("<I", 2049))], "chain-too-short", 3),
        ([(first, b"\xe5")], "lost-clusters", 2),
        (anatomy.link(start + 1, other), "shared-clusters", 0),
        (anatomy.link(start + 1, start), "circular-chain", 0),
        (anatomy.link(start + 1, 1), "cluster-out-of-range", 0),
        ([(first + 11, b"\x08")], "bad-name", 0),  # a file turned into the volume's label
        (anatomy.link(900, 7, copies=[1]), "fat-copies-differ", 1),
    ]
    for edits, kind, clusters in cases:
        found = [finding for finding in with_edits(image, edits, findings) if not finding.note]
        assert [(finding.kind, finding.clusters) for finding in found] == [(kind, clusters)]


class Memory:
    def __init__(self, data):
        self.data, self.size = data, len(data)

    def read(self, offset, count):
        return bytes(self.data[offset : offset + count])


@pytest.fixture(scope="module")
def small_card(tmp_path_factory):
    return make_card(tmp_path_factory.mktemp("fat") / "card.img", 12, HISTORY).read_bytes()


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 600) | st.integers(0, 40000), st.binary(max_size=40))),
    st.integers(1, 60000) | st.none(),
)
def test_no_bytes_crash_the_reader_or_give_a_cluster_twice(small_card, edits, length):
    data = bytearray(small_card[:length])
    for offset, noise in edits:
        data[offset : offset + len(noise)] = noise
    volume = read_volume(Memory(data))
    files = [*volume.files, *volume.take_lost_chains()]
    extents = sorted((extent.start, extent.stop) for file in files for extent in file.extents)
    assert all(a[1] <= b[0] for a, b in pairwise(extents))
    assert length is None or volume.findings


def test_folders_nested_past_the_limit_are_refused(tmp_path):
    folders = [("D/" * depth, None) for depth in range(1, MAX_DEPTH + 2)]
    with pytest.raises(InputError, match=f"card.img: .* {MAX_DEPTH} levels"):
        findings(make_card(tmp_path / "card.img", 12, folders))


def test_a_flood_of_findings_is_summed_up():
    flood = Findings()
    for _ in range(1050):
        flood.add("chain-too-long", "/A", "", clusters=2)
    assert len(flood.summary()) == 51
    assert flood.summary()[-1].message == "and 1,000 more of this kind"
    assert sum(finding.clusters for finding in flood.summary()) == 2100
