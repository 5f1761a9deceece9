"""Cards made by mkfs.fat and mtools, and ways to damage them. Nothing here uses hil's reader."""

import os
import struct
import subprocess

from hil.links.card import open_card
from tests.support import tool

SIZES_KIB = {12: 1024, 16: 8192, 32: 34000}


def lines(count, first=0):
    """The belt's lines, with values of every width."""
    return [
        b"%d %d 512 %d\r\n" % (n * 37 % 1024, 500 + n % 9, n % 2)
        for n in range(first, first + count)
    ]


def mtools(name, image, *args):
    env = os.environ | {"MTOOLS_SKIP_CHECK": "1", "LC_ALL": "C.UTF-8"}
    subprocess.run([tool(name), "-i", image, *args], check=True, env=env, capture_output=True)


def make_card(image, bits, files):
    """`files` maps paths to contents, in the order of writing; None deletes the file again."""
    mkfs = [tool("mkfs.fat"), "-C", "--invariant", "-F", str(bits), "-s", "1", image]
    subprocess.run([*mkfs, str(SIZES_KIB[bits])], check=True, capture_output=True)
    source = image.with_suffix(".source")
    for path, data in files:
        if path.endswith("/"):
            mtools("mmd", image, f"::{path.rstrip('/')}")
        elif data is None:
            mtools("mdel", image, f"::{path}")
        else:
            source.write_bytes(data)
            os.utime(source, (1e9, 1e9))
            mtools("mcopy", image, "-m", source, f"::{path}")
    return image


def fsck(image):
    command = [tool("fsck.fat"), "-n", image]
    return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=60)


def findings(image):
    with open_card(image, fresh=False) as card:
        return card.volume.findings


def patch(image, offset, data):
    """Returns what was there."""
    with image.open("r+b") as file:
        file.seek(offset)
        old = file.read(len(data))
        file.seek(offset)
        file.write(data)
    return old


class Anatomy:
    """Where things are on a card from `make_card`, and edits to it as (offset, bytes)."""

    def __init__(self, image, bits):
        self.bits, self.data = bits, image.read_bytes()[: 1 << 20]
        reserved, _, root_entries, _, _, fat_sectors = struct.unpack_from("<HBHHBH", self.data, 14)
        fat_sectors = fat_sectors or struct.unpack_from("<I", self.data, 36)[0]
        self.fats = [512 * reserved, 512 * (reserved + fat_sectors)]
        self.root = 512 * (reserved + 2 * fat_sectors)
        self.data_at = self.root + 32 * root_entries
        self.top = (1 << min(bits, 28)) - 1

    def entry(self, short_name):
        return self.data.index(short_name, self.root)

    def link(self, cluster, value, copies=(0, 1)):
        at, size = cluster * self.bits // 8, 4 if self.bits == 32 else 2
        if self.bits == 12:
            shift = 4 * (cluster % 2)
            old = int.from_bytes(self.data[self.fats[0] + at :][:2], "little")
            value = old & ~(0xFFF << shift) | value << shift
        return [(self.fats[copy] + at, value.to_bytes(size, "little")) for copy in copies]
