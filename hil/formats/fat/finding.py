"""What can be wrong with a card."""

from collections import Counter
from dataclasses import dataclass

_LISTED_PER_KIND = 50


@dataclass(frozen=True)
class Finding:
    """One defect. `path` is empty for the volume as a whole; a `note` does not bear on data."""

    kind: str
    path: str
    message: str
    clusters: int = 0
    note: bool = False


class Wrecked(Exception):
    """Damage that leaves nothing more to read. Its arguments are a kind and a message."""


class Findings:
    """Lists the first few of each kind and sums up the rest, as a wrecked card has millions."""

    def __init__(self) -> None:
        self._listed: list[Finding] = []
        self._counts: Counter[tuple[str, bool]] = Counter()
        self._unlisted_clusters: Counter[tuple[str, bool]] = Counter()

    def add(
        self, kind: str, path: str, message: str, clusters: int = 0, note: bool = False
    ) -> None:
        self._counts[kind, note] += 1
        if self._counts[kind, note] <= _LISTED_PER_KIND:
            self._listed.append(Finding(kind, path, message, clusters, note))
        else:
            self._unlisted_clusters[kind, note] += clusters

    def summary(self) -> list[Finding]:
        rest = [
            Finding(kind, "", f"and {more:,} more of this kind", clusters, note)
            for (kind, note), clusters in self._unlisted_clusters.items()
            if (more := self._counts[kind, note] - _LISTED_PER_KIND)
        ]
        return self._listed + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
