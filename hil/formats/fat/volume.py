"""Walks a volume's folders, checks every chain against its entry, and reads files."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from hil.errors import InputError
from hil.formats.fat import boot, directory
from hil.formats.fat.boot import Layout, Medium
from hil.formats.fat.directory import ENTRY_BYTES, Entry
from hil.formats.fat.finding import Finding, Findings, Wrecked, counted
from hil.formats.fat.table import Chain, Table

MAX_DEPTH = 64
MAX_ENTRIES = 200_000
_MAX_FOLDER_BYTES = 65536 * ENTRY_BYTES  # FAT's own limit
_MAX_ALL_FOLDERS_BYTES = 256 << 20


@dataclass(frozen=True, slots=True)
class File:
    """`size` is the directory's word; `extents` are the bytes of the medium that its chain has."""

    path: str
    size: int
    stamp: int
    extents: list[range]

    @property
    def allocated(self) -> int:
        return sum(map(len, self.extents))


@dataclass(frozen=True)
class Volume:
    """`layout` is None when the card is too wrecked to have one."""

    medium: Medium
    findings: list[Finding]
    layout: Layout | None = None
    files: list[File] = field(default_factory=list)
    _table: Table | None = None

    def read(self, file: File, start: int, stop: int, block_bytes: int) -> Iterator[bytes]:
        """Bytes `start` to `stop` of a chain, as far as it and the medium go."""
        return _read(self.medium, file.extents, start, stop, block_bytes)

    def take_lost_chains(self) -> Iterator[File]:
        """Each chain that no entry leads to, once, as a file of size 0."""
        if self.layout and self._table:
            for chain in self._table.lost_chains():
                name = f"cluster {chain.extents[0].start}"
                yield File(name, 0, 0, _extents(self.layout, chain))


def read_volume(medium: Medium) -> Volume:
    """Damage comes back as findings. Only another file system or a limit raises InputError."""
    findings = Findings()
    try:
        layout = boot.locate(medium, findings)
        table = Table(medium, layout, findings)
    except Wrecked as wreck:
        findings.add(wreck.args[0], "", wreck.args[1])
        return Volume(medium, findings.summary())
    files = _Walk(medium, layout, table, findings).files()
    if lost := int(table.lost().sum()):
        size = f"{counted(lost, 'cluster')} ({lost * layout.cluster_bytes:,} bytes)"
        findings.add("lost-clusters", "", f"{size} allocated, but in no file", lost)
    if layout.dirty or table.dirty:
        findings.add("dirty-flag", "", "the dirty flag is set: the card was not unmounted")
    if layout.bits == 32:
        boot.check_bookkeeping(medium, layout, table.free, findings)
    return Volume(medium, findings.summary(), layout, files, table)


@dataclass(frozen=True)
class _Folder:
    path: str
    extents: list[range]
    cluster: int = 0  # ".." calls the root 0, even on FAT32
    parent_cluster: int = 0
    depth: int = 0


class _Walk:
    def __init__(self, medium: Medium, layout: Layout, table: Table, findings: Findings) -> None:
        self._medium, self._layout, self._table, self._findings = medium, layout, table, findings
        self._entries_seen = self._bytes_seen = 0

    def files(self) -> list[File]:
        found = []
        folders = deque([self._root()])
        while folders:
            folder = folders.popleft()
            for entry in self._entries(folder):
                path = f"{folder.path}/{entry.name}"
                if entry.is_folder:
                    folders.extend(self._subfolder(path, entry, folder))
                else:
                    chain = self._table.start(path, entry.cluster)
                    self._table.follow(chain, self._clusters_for(entry.size))
                    found.append((path, entry, chain))
        # Only now the surplus: a chain that runs on must not take what another file's size covers.
        files = [(entry, self._file(path, entry, chain)) for path, entry, chain in found]
        return [file for entry, file in files if file.size or not entry.is_label]

    def _clusters_for(self, size: int) -> int:
        return -(-size // self._layout.cluster_bytes)

    def _file(self, path: str, entry: Entry, chain: Chain) -> File:
        self._table.follow(chain)
        if surplus := chain.clusters - self._clusters_for(entry.size):
            kind = "chain-too-long" if surplus > 0 else "chain-too-short"
            held = chain.clusters * self._layout.cluster_bytes
            message = f"its size is {counted(entry.size, 'byte')}, but its chain holds {held:,}"
            self._findings.add(kind, path, message, abs(surplus))
        return File(path, entry.size, entry.stamp, _extents(self._layout, chain))

    def _root(self) -> _Folder:
        layout = self._layout
        if layout.root_cluster:
            return _Folder("", self._folder_extents("/", layout.root_cluster))
        end = layout.root_at + layout.root_entries * ENTRY_BYTES
        return _Folder("", [range(layout.root_at, end)])

    def _subfolder(self, path: str, entry: Entry, parent: _Folder) -> Iterator[_Folder]:
        if parent.depth >= MAX_DEPTH:
            raise InputError(f"folders are nested past the limit of {MAX_DEPTH} levels")
        if entry.size:
            self._findings.add("bad-folder", path, f"a folder with a size ({entry.size:,} bytes)")
        if not entry.cluster:
            self._findings.add("bad-folder", path, "a folder with no cluster")
        elif extents := self._folder_extents(path, entry.cluster):
            yield _Folder(path, extents, entry.cluster, parent.cluster, parent.depth + 1)

    def _folder_extents(self, path: str, cluster: int) -> list[range]:
        chain = self._table.start(path, cluster)
        self._table.follow(chain, self._clusters_for(_MAX_FOLDER_BYTES))
        if chain.next is not None:
            self._findings.add("bad-folder", path, "its chain is longer than a folder's can be")
        return _extents(self._layout, chain)

    def _entries(self, folder: _Folder) -> list[Entry]:
        bits, path = self._layout.bits, folder.path or "/"
        data = b"".join(_read(self._medium, folder.extents, 0, _MAX_FOLDER_BYTES, 1 << 20))
        if folder.depth:
            if not directory.has_dot_entries(data, bits, folder.cluster, folder.parent_cluster):
                self._findings.add("bad-folder", path, 'its "." or ".." entry is missing or wrong')
            data = data[2 * ENTRY_BYTES :]
        entries = list(directory.entries(data, bits, path, self._findings))
        if not folder.depth:
            self._check_label(entries)
        entries = self._check_names(folder, entries)
        self._entries_seen += len(entries)
        self._bytes_seen += len(data)
        if self._entries_seen > MAX_ENTRIES:
            raise InputError(f"the card is past the limit of {MAX_ENTRIES:,} files and folders")
        if self._bytes_seen > _MAX_ALL_FOLDERS_BYTES:
            raise InputError(f"its folders are past the limit of {_MAX_ALL_FOLDERS_BYTES:,} bytes")
        return entries

    def _check_names(self, folder: _Folder, entries: list[Entry]) -> list[Entry]:
        """The entries worth following: noise would claim the clusters of real files."""
        named = [entry for entry in entries if not entry.is_label]
        illegal = [entry for entry in named if not entry.has_legal_name]
        if len(illegal) > max(4, len(named) // 2):
            message = f"{len(illegal):,} of its {len(named):,} entries are noise"
            self._findings.add("bad-folder", folder.path or "/", message)
            return [entry for entry in named if entry.has_legal_name]
        for entry in illegal:
            message = "its short name is missing or has characters that FAT forbids"
            self._findings.add("bad-name", f"{folder.path}/{entry.name}", message)
        counts = Counter(entry.raw_name for entry in named)
        for entry in named:
            if (count := counts.pop(entry.raw_name, 0)) > 1:
                message = f"{count} entries have this name"
                self._findings.add("duplicate-name", f"{folder.path}/{entry.name}", message)
        return entries

    def _check_label(self, root: list[Entry]) -> None:
        entry = next((entry for entry in root if entry.is_label), None)
        label = entry.raw_name.rstrip(b" ") if entry else b""
        if entry and entry.cluster:
            message = "it is marked as the volume's label, so a PC does not show it"
            self._findings.add("bad-name", f"/{entry.name}", message)
        elif label != self._layout.label:
            in_root, in_boot = label.decode("cp437"), self._layout.label.decode("cp437")
            message = f'the label is "{in_root}" in the root but "{in_boot}" in the boot sector'
            self._findings.add("label-mismatch", "", message, note=True)


def _extents(layout: Layout, chain: Chain) -> list[range]:
    return [range(layout.cluster_at(e.start), layout.cluster_at(e.stop)) for e in chain.extents]


def _read(
    medium: Medium, extents: list[range], start: int, stop: int, block_bytes: int
) -> Iterator[bytes]:
    passed = 0
    for extent in extents:
        wanted = extent[max(0, start - passed) : max(0, stop - passed)]
        passed += len(extent)
        for offset in wanted[::block_bytes]:
            count = min(block_bytes, wanted.stop - offset)
            yield (block := medium.read(offset, count))
            if len(block) < count:
                return
