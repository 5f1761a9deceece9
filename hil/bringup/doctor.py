"""Examines each part of a bench in turn. One part's failure does not hide the others'."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date

from hil.analysis.sensor import at_rest
from hil.bench.calibration import standing
from hil.bench.slot import SENSOR_LISTEN_S
from hil.bringup.finding import Finding, failed, ok, unchecked
from hil.bringup.wiring import check_wiring
from hil.bringup.workbench import Said, Workbench
from hil.config.bench import POWER_OFF, SENSOR_OFF, SENSOR_ON
from hil.errors import HilError
from hil.instruments.generator import is_simulated
from hil.links.adapters import plugged_in
from hil.running.setup import crowded_links

_LISTEN_S = 1.5
_RATE_SLACK = 0.1  # arrivals say no more than this in so short a time
_SENSOR_SLACK_MG = 500
_COMMAND = "Run its command by hand, in the bench file's folder."


def examine(bench: Workbench) -> Iterator[Finding]:
    yield from _instruments(bench)
    for message in crowded_links(bench.device):
        remedy = "`hil learn PORT` shows the frame and the baud rate that the board really uses."
        yield Finding("warning", "device file", "frames-do-not-fit", message, remedy)
    unsafe = list(_attempt("sensor relay", bench.slot.part_sensor))
    yield from _attempt("card", bench.slot.hand_back)
    unsafe += _attempt("power", bench.slot.switch_on)
    yield from unsafe
    links = list(_guarded("links", _links(bench), "Check its cable and hub."))
    yield from links
    if bench.player.failures or unsafe or not any(link.kind in ("ok", "rate") for link in links):
        why = "it takes every instrument, the sensor parted, and a board that sends text frames"
        yield unchecked("wiring", why, "Mend any problem above; or else check it with a meter.")
    else:
        remedy = 'Check the instrument, and its "channel" and "attenuation" in [inputs].'
        yield from _guarded("wiring", check_wiring(bench), remedy)
        yield from _guarded("sensor relay", _sensor(bench), _COMMAND)
    for name in bench.file.recorders:
        yield from _guarded(f"recorder {name}", _recorder(bench, name), _COMMAND)
    remedy = 'Check "path" and "handover" in [card], and that you may read that device.'
    yield from _guarded("card", _card(bench), remedy)
    yield from _guarded("power", _power(bench), _COMMAND)
    if not bench.player.failures:
        yield from _calibration(bench)


def _guarded(subject: str, findings: Iterator[Finding], remedy: str) -> Iterator[Finding]:
    try:
        yield from findings
    except (HilError, OSError) as error:
        yield failed(subject, error, remedy)


def _attempt(subject: str, action: Callable[[], None]) -> Iterator[Finding]:
    try:
        action()
    except HilError as error:
        yield failed(subject, error, _COMMAND)


def _instruments(bench: Workbench) -> Iterator[Finding]:
    player = bench.player
    with suppress(HilError):  # each is in `failures`
        player.open()
    for name in bench.file.instruments:
        subject = f"instrument {name}"
        if name in player.failures:
            remedy = f"Compare [instruments.{name}] with the instrument's own interface menu."
            yield failed(subject, player.failures[name], remedy)
            continue
        yield ok(subject, f"{player.generators[name].identity}. Its outputs are off.")
        earlier = [g.model for other, g in player.generators.items() if other < name]
        if player.generators[name].model not in earlier:
            for line in player.generators[name].unconfirmed:
                yield Finding("note", subject, "unconfirmed", line)


def _links(bench: Workbench) -> Iterator[Finding]:
    for name in bench.file.links:
        try:
            bench.slot.open_link(name)
        except HilError as error:
            remedy = f"Correct [links.{name}], or close the other program."
            listed = "" if (adapters := plugged_in()) in str(error) else f" {adapters}"
            yield failed(f"link {name}", error, remedy + listed)
    if bench.slot.captures:
        bench.await_frames()
        for name, said in bench.listen(_LISTEN_S).items():
            yield _traffic(bench, name, said)


def _traffic(bench: Workbench, name: str, said: Said) -> Finding:
    subject, link, url = f"link {name}", bench.device.links[name], bench.slot.captures[name].url
    if said.frames is None:
        message = f"{url} opens, and sent {len(said.data)} bytes; {link.protocol} is not read here."
        return Finding("note", subject, "not-text", message)
    if link.standby and not said.data:
        return Finding("note", subject, "standby", f"{url} opens, and is silent as it should be.")
    if not said.data:
        remedy = "Check the board's power, that its TX goes to the adapter's RX, and the ground."
        return Finding("problem", subject, "silent", f"{url} opens, but says nothing.", remedy)
    rate_hz, nominal_hz = len(said.frames) / _LISTEN_S, bench.device.sampling.rate_hz
    learn = f"`hil learn {url}` finds the baud rate and the frame, for the device file."
    if (said.frames.stop - said.frames.start).sum() < 0.8 * len(said.data):
        message = (
            f"{len(said.data)} bytes at {link.baud} baud hold only {len(said.frames)} frames like"
            f" {link.frame!r}. They begin {said.data[:40]!r}."
        )
        return Finding("problem", subject, "no-frames", message, learn)
    message = f"{url} sends about {rate_hz:.0f} frames a second"
    if abs(rate_hz / nominal_hz - 1) > _RATE_SLACK + link.max_loss_pct / 100:
        remedy = 'Check "rate_hz" in the device file; then the baud rate, and a radio\'s range.'
        return Finding("problem", subject, "rate", f"{message}, not {nominal_hz:g}.", remedy)
    return ok(subject, f"{message}.")


def _sensor(bench: Workbench) -> Iterator[Finding]:
    if not bench.file.can(SENSOR_ON):
        if bench.device.axes and not bench.file.can(SENSOR_OFF):
            message = (
                "There is none, so the accelerometer must be parted for good, and is untested."
            )
            yield Finding("note", "sensor relay", "absent", message)
        return
    bench.slot.connect_sensor(bench.player)
    try:
        heard = bench.listen(SENSOR_LISTEN_S).values()
    finally:
        bench.slot.part_sensor()
    readings = (at_rest(said.frames, bench.device) for said in heard if said.frames is not None)
    if not (axes := next(filter(None, readings), None)):
        yield unchecked("sensor relay", "no frames with the axes came", "Mend the links first.")
        return
    message = ", ".join(f"{name} reads {axis.offset_mg:+.0f} mg" for name, axis in axes.items())
    if any(abs(axis.offset_mg) > _SENSOR_SLACK_MG for axis in axes.values()):
        remedy = "Lay the board flat, and check that the relay switches. If so, the sensor is bad."
        yield Finding("problem", "sensor relay", "not-at-rest", f"{message}.", remedy)
    else:
        yield ok("sensor relay", f"From the board's own sensor, {message}.")


def _recorder(bench: Workbench, name: str) -> Iterator[Finding]:
    with bench.slot.recording(name, 0.25, bench.clock.sleep) as file:
        path = bench.slot.evidence.path(file)
    yield ok(f"recorder {name}", f"It wrote {path.stat().st_size} bytes.")


def _card(bench: Workbench) -> Iterator[Finding]:
    reader, design = bench.file.card, bench.device.card
    if design is None:
        return
    if reader is None:
        remedy = "Add [card]: the built-in production plan needs it."
        yield unchecked("card", "the bench file has no [card]", remedy)
        return
    try:
        card = bench.slot.take_card(reader, design, bench.clock.now())
    finally:
        bench.slot.hand_back()
    if not card.logs:
        remedy = "Check that this is the board's card, and \"files\" in the device file's [card]."
        yield Finding("problem", "card", "no-log", f"It holds no {design.files}.", remedy)
    else:
        yield ok("card", f"Readable; the newest log is {card.logs[-1].name}.")
    if card.findings is None:
        message = "A mounted folder does not show the file system's structure."
        remedy = 'Give the block device as "path" in [card].'
        yield Finding("warning", "card", "folder", message, remedy)
    elif damage := sorted({found.kind for found in card.findings if not found.note}):
        remedy = "Format it, or old damage will fail the next board. `hil inspect card` says more."
        yield Finding("warning", "card", "damaged", f"It has: {', '.join(damage)}.", remedy)


def _power(bench: Workbench) -> Iterator[Finding]:
    if not bench.file.can(POWER_OFF):
        return
    if not (before := _speaking(bench)):
        yield unchecked("power", "the board is silent even when on", "Mend the links first.")
        return
    links = list(bench.slot.captures)
    try:
        bench.slot.cut_power(bench.player)
    finally:
        bench.slot.switch_on()
    for name in links:
        bench.slot.open_link(name)
    bench.await_frames()
    if _speaking(bench) >= before:
        yield ok("power", "The board falls silent when it is cut, and starts again.")
    else:
        remedy = 'Check the "power_on" command, and "startup_s" in the device file.'
        yield Finding("problem", "power", "no-restart", "The board does not start again.", remedy)


def _speaking(bench: Workbench) -> set[str]:
    return {name for name, said in bench.listen(0.5).items() if said.data}


def _calibration(bench: Workbench) -> Iterator[Finding]:
    identities = bench.player.identities
    found = standing(bench.file, bench.device, identities, 0.0, date.today())
    real, remedy = not any(map(is_simulated, identities.values())), "Run `hil calibrate`."
    for kind, inputs in (
        ("expired", found.expired),
        ("missing", found.missing),
        ("due", found.due_soon),
    ):
        if inputs:
            message = f"{kind.capitalize()}: {', '.join(inputs)}."
            stops_runs = real and kind == "expired"
            yield Finding(
                "problem" if stops_runs else "warning", "calibration", kind, message, remedy
            )
    if not (found.expired or found.missing or found.due_soon):
        yield ok("calibration", "Every input is calibrated and in date.")
