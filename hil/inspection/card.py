"""`hil inspect card`: the file system, then the logs, then what can be saved."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hil.config.device import Device
from hil.errors import BenchError, InputError
from hil.formats.fat import Finding, Findings
from hil.inspection.card_logs import (
    LogJudge,
    LogsReport,
    Progress,
    in_recording_order,
    line_format,
)
from hil.inspection.card_recovery import Recovered, check_destination, recover
from hil.links.card import BOOKKEEPING, Card, as_notes, open_card


@dataclass(frozen=True)
class CardReport:
    """What was not looked at is None."""

    file_system: str | None
    cluster_bytes: int | None
    files: int
    findings: list[Finding]
    not_observed: list[str]
    logs: LogsReport | None
    duration_s: float | None
    recovered: list[Recovered] | None

    @property
    def ok(self) -> bool:
        return all(finding.note for finding in self.findings)

    @property
    def is_recoverable(self) -> bool:
        return any(found.kind in ("chain-too-long", "lost-clusters") for found in self.findings)

    def as_json(self) -> dict[str, Any]:
        """`findings` is empty exactly when the card is sound, so the notes stand apart."""
        result = {
            "ok": self.ok,
            "findings": [_finding_json(found) for found in self.findings if not found.note],
            "notes": [_finding_json(found) for found in self.findings if found.note],
            "not_observed": self.not_observed,
            "file_system": self.file_system,
            "cluster_bytes": self.cluster_bytes,
            "files": self.files,
        }
        if self.logs:
            result |= {"samples": self.logs.samples, "duration_s": self.duration_s}
            result |= asdict(self.logs)
        if self.recovered is not None:
            result["recovered"] = [asdict(saved) for saved in self.recovered]
        return result


def inspect_card(
    path: Path, device: Device | None, recover_to: Path | None, progress: Progress
) -> CardReport:
    """With no bench to blame, anything that cannot be read or written raises InputError."""
    if device and not device.card:
        raise InputError(f'the device "{device.name}" has no [card] table, so its logs are unknown')
    if path.is_dir() and not device:
        raise InputError(f"{path}: a folder hides the file system; add --device to check its logs")
    try:
        if recover_to:
            check_destination(path, recover_to)
        with open_card(path, fresh=False) as card:
            return _inspect(path, card, device, recover_to, progress)
    except BenchError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from None


def _inspect(
    path: Path, card: Card, device: Device | None, recover_to: Path | None, progress: Progress
) -> CardReport:
    findings = card.volume.findings if card.volume else []
    layout = card.volume.layout if card.volume else None
    if findings and findings[0].kind == "no-file-system":
        raise InputError(f"{path}: not a card image: {findings[0].message}")
    not_observed = [] if card.volume else ["The file system: a folder hides it."]
    files, line, logs, duration_s = card.files, None, None, None
    if device and device.card:
        files = in_recording_order(card.logs(device.card.files))
        line = line_format(device, device.card)
        in_logs = Findings()
        logs = LogJudge(device, device.card, in_logs).judge(files, progress)
        duration_s = logs.samples / device.sampling.rate_hz
        expected = BOOKKEEPING | ({"dirty-flag"} if device.card.sets_dirty_flag else set())
        findings = as_notes(findings, expected) + in_logs.summary()
        if "counter" not in line.template.names:
            not_observed.append("Whole lines lost or repeated: the line has no counter.")
        if "checksum" not in line.template.names:
            not_observed.append("A changed digit that stays in range: the line has no checksum.")
    else:
        not_observed.append("The logs: no --device was given.")
    return CardReport(
        file_system=f"FAT{layout.bits}" if layout else None,
        cluster_bytes=layout.cluster_bytes if layout else None,
        files=len(card.files),
        findings=findings,
        not_observed=not_observed,
        logs=logs,
        duration_s=duration_s,
        recovered=recover(card, files, line, recover_to, progress) if recover_to else None,
    )


def _finding_json(finding: Finding) -> dict[str, Any]:
    return {key: value for key, value in asdict(finding).items() if key != "note"}
