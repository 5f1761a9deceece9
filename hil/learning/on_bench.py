"""`hil learn --bench`: opens the bench, learns one part after another, and leaves it safe."""

import secrets
import tempfile
from contextlib import ExitStack
from pathlib import Path

from hil.bench.actions import Ask
from hil.bench.calibration import is_calibrated
from hil.bench.evidence import Evidence
from hil.bench.rig import Rig
from hil.config.bench import BenchFile
from hil.config.device import Device
from hil.errors import BenchError, Blocked, HilError, InputError
from hil.instruments.generator import is_simulated
from hil.learning.card import learn_card
from hil.learning.fields import learn_fields
from hil.learning.front_end import learn_front_end
from hil.learning.lesson import Lesson
from hil.learning.listen import Survey, survey_port
from hil.learning.overheard import learn_line
from hil.learning.receiver import learn_packets, learn_switching
from hil.learning.trials import Say, Trials
from hil.running.interrupts import Interrupts
from hil.running.options import Options
from hil.running.simulator import live_bench

_LISTEN_S = 3.0


class Stopped(Exception):
    """By a signal. The outputs are off."""

    def __init__(self, signal: int) -> None:
        self.exit_code = 128 + signal


def learn_on_bench(
    bench: BenchFile,
    path: Path,
    design: Device,
    options: Options,
    bauds: tuple[int, ...],
    say: Say,
    ask: Ask | None,
) -> Lesson:
    if design.family != "belt" or not (bench.virtual or bench.links):
        raise InputError(f"{path}: learning needs a belt, and a port in [links] to hear it on")
    interrupts = Interrupts()
    interrupts.install()
    try:
        with ExitStack() as opened:
            evidence = Evidence(Path(opened.enter_context(tempfile.TemporaryDirectory("-hil"))))
            evidence.folder.mkdir()
            live = opened.enter_context(live_bench(bench, path, design.family, options))
            # A real board must never get the same code twice, or an old log could pass for its own.
            code = (options.seed or 0) + (1 << 40) if bench.virtual else secrets.randbits(53)
            rig = Rig(live, path, design, evidence, code, ask)
            opened.callback(rig.close)
            opened.callback(interrupts.hold)
            rig.open()
            trials = Trials(rig, _new_lesson(rig, path), say)
            _learn(trials, _learn_lines(trials, bauds, path, ask))
            return trials.lesson
    except KeyboardInterrupt:
        raise Stopped(interrupts.caught or 2) from None
    except Blocked as cause:
        raise BenchError(f"The board cannot be learnt from: {cause}.") from None
    finally:
        interrupts.restore()


def _new_lesson(rig: Rig, path: Path) -> Lesson:
    identities = rig.player.identities
    virtual = any(map(is_simulated, identities.values()))
    lesson = Lesson(f"a {'simulated ' * virtual}board on the bench {path.name}", rig.device)
    lesson.calibrated = all(is_calibrated(rig.bench, identities, name) for name in rig.bench.inputs)
    if virtual:
        lesson.doubt("this was a VIRTUAL bench: no real board was measured")
    if lesson.calibrated:
        lesson.notes.append("the path to every input was calibrated")
    else:
        lesson.doubt(
            "the path was NOT CALIBRATED, so any error of a generator or the attenuator is in the"
            " learnt gains and motion threshold (`hil calibrate`)"
        )
    if rig.device.learnt and not rig.device.learnt.approved:
        lesson.doubt(f'the "design" here is {rig.device.name}, itself learnt and not approved')
    return lesson


def _learn_lines(trials: Trials, bauds: tuple[int, ...], path: Path, ask: Ask | None) -> float:
    """Opens each link that sends frames at its own baud rate. Returns the frames a second."""
    surveys: dict[str, Survey] = {}
    failures: dict[str, HilError] = {}
    for link, url in trials.release_ports().items():
        trials.say(f"finding the baud rate of the {link} link")
        try:
            surveys[link] = survey_port(url, _LISTEN_S, bauds, clock=trials.rig.clock)
        except HilError as error:
            failures[link] = error
    if not surveys:
        raise next(iter(failures.values()))
    for link in trials.lesson.design.links:
        if survey := surveys.get(link):
            learn_line(trials.lesson, [link], survey)
            trials.provisional[f"links.{link}.frame"] = survey.layout.template.text
            trials.provisional[f"links.{link}.checksum"] = survey.layout.checksum or "sum8"
        else:
            cause = failures.get(link, "the bench does not have it")
            trials.lesson.doubt(f"the {link} link is taken to be like the other: {cause}")
    trials.open_ports(list(surveys), path, ask)
    heard_hz = max(survey.rate_hz or 0.0 for survey in surveys.values())
    if not 10 <= heard_hz <= 2000:
        raise Blocked(f"{heard_hz:.1f} frames came a second, and a device may have 10 to 2000")
    return heard_hz


def _learn(trials: Trials, heard_hz: float) -> None:
    design = trials.lesson.design
    learn_fields(trials)
    learn_front_end(trials, heard_hz)
    corrected = [link for link in trials.links if design.links[link].corrected]
    if design.switching and corrected:
        learn_switching(trials, corrected[0])
    elif design.switching:
        trials.lesson.doubt("no receiver was heard, so the design's [switching] is kept")
    for link in trials.links:
        if design.links[link].samples_per_packet:
            learn_packets(trials, link)
    if design.card and trials.rig.bench.card:
        learn_card(trials)
    elif design.card:
        trials.lesson.doubt("the bench has no card reader, so the design's [card] is kept")
    _copy_to_unheard(trials.lesson, trials.links)


def _copy_to_unheard(lesson: Lesson, heard: list[str]) -> None:
    for link in [name for name in lesson.design.links if name not in heard]:
        for key in ("baud", "format", "frame", "counter_modulus", "checksum"):
            if value := lesson.values.get(f"links.{heard[0]}.{key}"):
                lesson.learn(f"links.{link}.{key}", value)
