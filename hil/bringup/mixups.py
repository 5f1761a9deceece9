"""Finds ports, cards and power switches that the bench file gives to the wrong slot."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import combinations

from hil.arrays import Ints
from hil.bench.noise import fingerprint, same_board, tells
from hil.bringup.finding import Finding, failed, ok, unchecked
from hil.bringup.workbench import Workbench
from hil.config.bench import POWER_OFF, POWER_ON
from hil.errors import BenchError, HilError

_LISTEN_S = 3.0
_DYING_S = 1.5  # how long a board may run on after a cut, on its capacitors
_SILENCE_S = 0.5
_SUBJECT = "slots"
_CARD = "card"

Part = tuple[str, str]  # a slot, and one of its links or its card


def check_slots(benches: Mapping[str, Workbench]) -> Iterator[Finding]:
    """The benches share one clock. What is simply broken is left to each slot's own findings."""
    for bench in benches.values():
        _wake(bench)
    yield from _by_noise(benches)
    try:
        yield from _by_power(benches)
    except HilError as error:
        yield failed(_SUBJECT, error, "Mend the power switch, and run this again.")


def _wake(bench: Workbench) -> None:
    for step in (bench.slot.hand_back, bench.slot.switch_on):
        with suppress(HilError):
            step()
    bench.slot.close()
    bench.slot.captures.clear()
    for name in bench.file.links:
        with suppress(HilError):
            bench.slot.open_link(name)
    with suppress(HilError):
        bench.await_frames()


def _hear(benches: Mapping[str, Workbench], seconds: float) -> dict[Part, bytes]:
    """What every port says over the same stretch of time. One that fails says nothing."""

    def marks() -> dict[Part, int]:
        found = {}
        for slot, bench in benches.items():
            for link, capture in bench.slot.captures.items():
                with suppress(BenchError):
                    found[slot, link] = capture.mark().offset
        return found

    clock, starts = next(iter(benches.values())).clock, marks()
    stops, until_s = starts, clock.now() + seconds
    while clock.now() < until_s:
        clock.sleep(0.1)
        stops = marks()
    return {
        (slot, link): benches[slot].slot.evidence.read(f"{link}.bin", start, stops[slot, link])
        for (slot, link), start in starts.items()
        if (slot, link) in stops
    }


def _prints(benches: Mapping[str, Workbench]) -> dict[Part, Ints]:
    first = next(iter(benches.values()))
    device, since_s, prints = first.device, first.clock.now(), {}
    for (slot, link), data in _hear(benches, _LISTEN_S).items():
        if layout := device.links[link].frame:
            prints[slot, link] = fingerprint(data, layout, device)
    if design := device.card:
        _hear(benches, design.unsynced_tail_s)
        for slot, bench in benches.items():
            if reader := bench.file.card:
                with suppress(HilError):
                    try:
                        logs = bench.slot.take_card(reader, design, since_s).logs
                    finally:
                        bench.slot.hand_back()
                    data = b"".join(bench.slot.evidence.path(log.file).read_bytes() for log in logs)
                    prints[slot, _CARD] = fingerprint(data, design.line, device)
    return {part: found for part, found in prints.items() if tells(found)}


def _by_noise(benches: Mapping[str, Workbench]) -> Iterator[Finding]:
    prints = _prints(benches)
    pairs = [(a, b) for a, b in combinations(prints, 2) if same_board(prints[a], prints[b])]
    crossed: dict[tuple[str, str], list[str]] = {}
    for a, b in (sorted(pair) for pair in pairs if pair[0][0] != pair[1][0]):
        crossed.setdefault((a[0], b[0]), []).append(f"{a[0]}'s {a[1]} and {b[0]}'s {b[1]}")
    for (one, other), alike in crossed.items():
        yield Finding(
            "problem",
            f"slots {one}, {other}",
            "mixed-up",
            f"By its noise, one board is behind {'; one behind '.join(alike)}.",
            f"Swap those cables, or their lines in [slots.{one}] and [slots.{other}]. If a receiver"
            " hears its neighbour, give each slot's radio a channel or an address of its own.",
        )
    for slot in benches:
        if any(slot in pair for pair in crossed):
            continue
        parts = [part for part in prints if part[0] == slot]
        names = ", ".join(name for _, name in parts)
        if len(parts) < 2:
            why = f"it takes two of its links and card, with noise, and it has {names or 'none'}"
            yield unchecked(f"slot {slot}", why, "Take its board out: its ports must fall silent.")
        elif all(any(part in pair for pair in pairs) for part in parts):
            yield ok(f"slot {slot}", f"One board, and no other slot's, is behind its {names}.")
        else:
            message = f"Its {names} do not all carry one board's samples."
            remedy = f"Check that [slots.{slot}] names this slot's own ports and card."
            yield Finding("problem", f"slot {slot}", "mixed-up", message, remedy)


def _by_power(benches: Mapping[str, Workbench]) -> Iterator[Finding]:
    """Noise cannot show that all of a slot's ports lead to the wrong place. Its switch can."""
    for slot, bench in benches.items():
        subject = f"slot {slot} power"
        speaking = {part for part, data in _hear(benches, _SILENCE_S).items() if data}
        own = {part for part in speaking if part[0] == slot}
        if not bench.file.can(POWER_OFF) or not own:
            message = "Nothing shows that its ports lead to the place that is labelled so."
            remedy = "Take its board out: its ports, and no others, must fall silent."
            yield Finding("note", subject, "unconfirmed", message, remedy)
            continue
        try:
            bench.slot.act(POWER_OFF, "Cut the board's power")
            _hear(benches, _DYING_S)
            silenced = speaking - {p for p, data in _hear(benches, _SILENCE_S).items() if data}
        finally:
            bench.slot.act(POWER_ON, "Switch the board on")
        for other in sorted({part[0] for part in silenced}):
            _wake(benches[other])
        if silenced == own:
            yield ok(subject, "Its switch silences its own ports, and no others.")
        else:
            names = ", ".join(f"{s}'s {link}" for s, link in sorted(silenced)) or "nothing"
            remedy = f'Check "{POWER_OFF}" and the ports in [slots.{slot}], and the cables.'
            yield Finding("problem", subject, "mixed-up", f"Its switch silences {names}.", remedy)
