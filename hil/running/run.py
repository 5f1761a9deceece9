"""One run of a plan on one board. Whatever happens, outputs go off and a record is written."""

import os
import platform
import secrets
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

from hil import __version__
from hil.bench.actions import Ask
from hil.bench.bench import Bench
from hil.bench.calibration import Standing, standing
from hil.bench.evidence import RAW, Evidence, checksums
from hil.bench.player import Player
from hil.bench.rig import OnPlay, Rig
from hil.clock import HostClock
from hil.config.bench import BenchFile
from hil.errors import BenchError, HilError
from hil.instruments.generator import is_simulated
from hil.results.record import Check, Figure, Outcome, Record, Verdict
from hil.results.sheet import Sheet
from hil.results.store import new_run_folder, write_figures, write_record
from hil.results.verdict import decide
from hil.running.ci import begin_summary, publish_summary
from hil.running.flashing import flash
from hil.running.interrupts import Interrupts
from hil.running.options import Options
from hil.running.replay import load_replay
from hil.running.setup import Setup, device_warnings, load_setup
from hil.running.simulator import live_bench

_LIBRARIES = ("pytest", "pyvisa", "pyvisa-py", "pyserial", "numpy", "scipy")


@dataclass
class Listener:
    """How a run reaches whoever is watching it."""

    ask: Ask | None = None
    on_open: Callable[["Run"], None] | None = None
    on_play: OnPlay | None = None
    on_check: Callable[[Check], None] | None = None


class Run:
    def __init__(self, options: Options | Setup, listener: Listener | None = None) -> None:
        """Raises InputError for a wrong call or file, having touched nothing."""
        self._began_s, started_at = time.monotonic(), datetime.now().astimezone()
        self.listener = listener or Listener()
        self._replayed: tuple[Record, Path] | None = None
        if isinstance(options, Setup):
            self.setup = options
        elif options.replay:
            self.setup, stored, stored_folder = load_replay(options, Path(options.replay))
            self._replayed = stored, stored_folder
        else:
            self.setup = load_setup(options)
            if self.setup.bench.virtual and options.seed is None:
                seeded = replace(options, seed=secrets.randbelow(1_000_000))
                self.setup = replace(self.setup, options=seeded)
        self.sheet = Sheet(self.setup.limits)
        self.checks: list[Check] = []
        self.errors: list[str] = []
        self.warnings = device_warnings(self.setup.device)
        self.interrupts = Interrupts()
        self.record = self._unfinished_record(started_at)
        self.folder: Path | None = None
        self.bench: Bench | None = None
        self._rig: Rig | None = None
        self._opened = ExitStack()

    def start(self) -> None:
        """Opens the bench. A bench that fails is noted, for `finish` to turn into ERROR."""
        begin_summary(self.record, self.setup.options.summary)
        self.interrupts.install()
        setup = self.setup
        try:
            if self._replayed:
                evidence = Evidence(self._make_folder())
                bench = Bench(setup.bench, setup.device, setup.plan.signals, evidence, None)
            else:
                bench = self._open_bench()
            self.record.instruments = bench.opened.instruments
            self._note_instruments()
            self._heed_calibration(bench.file)
            self.bench = bench
        except (BenchError, OSError) as error:
            self.errors.append(str(error))
        self._note_instruments()
        if self.listener.on_open:
            self.listener.on_open(self)

    def note_check(self, check: Check) -> None:
        self.checks.append(check)
        if self.listener.on_check:
            self.listener.on_check(check)

    def finish(self, reports: bool = True) -> Record:
        """Leaves the bench safe, decides the verdict and writes the record."""
        self.interrupts.hold()
        try:
            try:
                self._opened.close()
            except BenchError as error:
                self.errors.append(str(error))
            self._complete_record()
            self._write(self.folder or self._make_folder(), reports)
            if reports:
                publish_summary(self.record, self.setup.options.summary)
        finally:
            self.interrupts.restore()
        return self.record

    def abandon(self, cause: Exception) -> None:
        """After a wrong call that showed only once the bench was being opened."""
        self.errors.append(str(cause))
        if self.folder:
            self.finish()
        else:
            self._opened.close()
            self.interrupts.restore()

    @property
    def exit_code(self) -> int:
        if self.record.verdict == Verdict.ABORTED and self.interrupts.caught:
            return 128 + self.interrupts.caught
        return {Verdict.PASS: 0, Verdict.FAIL: 1}.get(self.record.verdict, 3)

    def _open_bench(self) -> Bench:
        setup, options, device = self.setup, self.setup.options, self.setup.device
        file = self._opened.enter_context(
            live_bench(setup.bench, setup.bench_path, device.family, options)
        )
        # A virtual run repeats from its seed; a real one must never repeat its code.
        code = secrets.randbits(53) if options.seed is None else options.seed
        self.record.settings |= {"code": code, "bench": file.model_dump(mode="json")}
        try:
            evidence = Evidence(self._make_folder())
            ask, on_play = self.listener.ask, self.listener.on_play
            self._rig = Rig(file, setup.bench_path, device, evidence, code, ask, on_play)
        except (HilError, OSError):
            # A full disk must not keep on the outputs that a killed run left.
            with suppress(HilError), closing(Player(file, device, HostClock())) as player:
                player.open()
            raise
        self._opened.callback(self._rig.close)
        self._flash(file, evidence)
        return Bench(file, device, setup.plan.signals, evidence, self._rig)

    def _flash(self, file: BenchFile, evidence: Evidence) -> None:
        setup, ask = self.setup, self.listener.ask
        if image := setup.options.flash:
            self.record.firmware_sha256 = flash(
                image, file, setup.bench_path, setup.device, ask, evidence.folder
            )

    def _heed_calibration(self, file: BenchFile) -> None:
        record = self.record
        if self._rig:
            ppm, today = self._rig.player.timebase_ppm, record.started_at.date()
            found = standing(file, self.setup.device, record.instruments, ppm, today)
        else:
            assert self._replayed
            found = Standing(**self._replayed[0].settings.get("calibration", {}))
        record.settings["calibration"] = asdict(found)
        self.warnings += found.warnings(record.virtual)
        if found.expired and not record.virtual:
            raise BenchError(found.expiry)
        if file.calibration.guard_bands:
            self.sheet.guard(found.uncertainties)

    def _unfinished_record(self, started_at: datetime) -> Record:
        setup, options = self.setup, self.setup.options
        record = Record(
            run_id="",
            verdict=Verdict.ERROR,
            reason="The run did not finish: it is still going, or it was killed.",
            finished=False,
            virtual=setup.bench.virtual is not None,
            serial=options.serial,
            started_at=started_at,
            duration_s=0.0,
            stimulus_s=0.0,
            device=setup.device.name,
            plan=setup.plan_name,
            station=platform.node(),
            operator=options.operator,
            lot=options.lot,
            firmware=options.firmware,
            slot=setup.slot,
            software={"belt-hil": __version__, "python": platform.python_version()}
            | {name: version(name) for name in _LIBRARIES},
            settings=setup.settings(),
        )
        if self._replayed:
            stored = self._replayed[0]
            record.replay_of = stored.run_id
            for key in (
                "virtual",
                "serial",
                "lot",
                "firmware",
                "firmware_sha256",
                "slot",
                "stimulus_s",
            ):
                setattr(record, key, getattr(record, key) or getattr(stored, key))
        return record

    def _make_folder(self) -> Path:
        record = self.record
        self.folder = self._new_folder()
        record.run_id = self.folder.name
        write_record(self.folder, record)  # all that a killed run leaves, and it is no PASS
        (self.folder / RAW).mkdir()
        if self._replayed:
            stored, stored_folder = self._replayed
            for name in stored.captures:
                _link_or_copy(stored_folder / name, self.folder / RAW / Path(name).name)
        return self.folder

    def _new_folder(self) -> Path:
        record = self.record
        return new_run_folder(Path(self.setup.options.out), record.serial, record.started_at)

    def _heed_doubt(self) -> None:
        """Samples that may be a neighbour's never pass. If the card shows it, they can fail."""
        if self.bench and (doubt := self.bench.doubt):
            failed = any(m.verdict == Outcome.FAIL for m in self.sheet.measurements)
            (self.warnings if failed and self.bench.has_read_card else self.errors).append(doubt)

    def _note_instruments(self) -> None:
        if self._rig:
            self.record.instruments = self._rig.player.identities
        self.record.virtual |= any(map(is_simulated, self.record.instruments.values()))

    def _complete_record(self) -> None:
        caught, record = self.interrupts.caught, self.record
        self._note_instruments()
        self._heed_doubt()
        self.errors = list(dict.fromkeys(self.errors))
        decision = decide(
            self.sheet, self.checks, self.errors, self.setup.plan, caught.name if caught else ""
        )
        record.verdict, record.reason = decision.verdict, decision.reason
        record.measurements, record.checks = decision.measurements, self.checks
        record.errors, record.warnings, record.finished = self.errors, self.warnings, True
        measured = {m.name for m in record.measurements if m.verdict != Outcome.MISSING}
        unmeasured = [name for name in self.sheet.limits.matching(["*"]) if name not in measured]
        record.not_tested = list(self.setup.device.not_tested)
        if left_out := set(unmeasured) - set(self.sheet.limits.matching(self.setup.plan.required)):
            families = sorted({name.partition(".")[0] for name in left_out})
            record.not_tested.append(
                f"{len(left_out)} measurements outside this plan, in: {', '.join(families)}."
            )
        record.stimulus_s = round(self._rig.played_s if self._rig else record.stimulus_s, 3)
        record.duration_s = round(time.monotonic() - self._began_s, 3)

    def _write(self, folder: Path, reports: bool) -> None:
        """The record goes last: if anything else cannot be saved, it must not read as PASS."""
        try:
            self.record.captures = checksums(folder)
            if reports:
                write_reports(folder, self.record, self.sheet.figures)
            write_record(folder, self.record)
        except Exception as error:
            self.record.verdict = Verdict.ERROR
            self.record.reason = f"The run could not be saved in {folder}: {error}"
            self.record.errors.append(self.record.reason)
            with suppress(OSError, BenchError):
                for name in ("report.html", "junit.xml"):
                    (folder / name).unlink(missing_ok=True)
                write_record(folder, self.record)


def write_reports(folder: Path, record: Record, figures: Sequence[Figure]) -> None:
    from hil.results.html import write_report
    from hil.results.junit import write_junit

    write_figures(folder, figures)
    write_report(folder, record, figures)
    write_junit(folder, record)


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
